"""The compact policy: compiled inside `solve`, and an ordinary agent when called."""

import dataclasses
import functools

import numpy as np

from qpgym.core import NativePolicy
from qpgym.core.features import ACTIVE, EQUALITY
from qpgym.errors import PolicyError
from qpgym.policy import Observation
from qpgym.policy_file import PolicyFile
from qpgym.rules import CompiledPolicy

KIND = "compact"


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class CompactPolicy(CompiledPolicy):
    """See core/policy/network.h for the architecture."""

    hidden: np.ndarray
    heads: np.ndarray
    hands_over: bool = True

    def __post_init__(self) -> None:
        NativePolicy(KIND, 0.0, self.hidden, self.heads)  # It checks their shapes.

    @functools.cached_property
    def native(self) -> NativePolicy:
        return NativePolicy(KIND, 0.0, self.hidden, self.heads, self.hands_over)

    def act(self, observation: Observation) -> np.ndarray:
        features = observation["row_features"]
        inputs = np.hstack([features, np.maximum(features @ self.hidden.T, 0)])
        head = (features[:, ACTIVE] > 0).astype(int) + (features[:, EQUALITY] > 0)
        step = np.einsum("ij,ij->i", inputs, self.heads[head])
        return self.protocol.to_action(observation["log_rho"] + step)

    def to_file(self, command: str, seed: int) -> PolicyFile:
        weights = {"hidden": self.hidden.astype("f4"), "heads": self.heads.astype("f4")}
        return PolicyFile(KIND, self.protocol, weights, {}, command, seed)


def from_file(file: PolicyFile) -> CompactPolicy:
    if file.weights.keys() != {"hidden", "heads"}:
        raise PolicyError(f"a compact policy has `hidden` and `heads`, got {sorted(file.weights)}")
    hidden, heads = file.weights["hidden"], file.weights["heads"]
    return CompactPolicy(protocol=file.protocol, hidden=hidden, heads=heads)
