"""The compact policy: compiled inside `solve`, and an ordinary agent when called."""

import dataclasses
import functools
from typing import Any

import numpy as np

from qpgym.core import NativePolicy
from qpgym.core.features import ACTIVE, EQUALITY
from qpgym.errors import PolicyError
from qpgym.policy import Observation
from qpgym.policy_file import PolicyFile
from qpgym.rules import CompiledPolicy

KIND = "compact"
_FIRST, _SECOND = ("hidden", "heads"), ("resolve_hidden", "resolve_heads")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class CompactPolicy(CompiledPolicy):
    """See core/policy/network.h for the architecture."""

    hidden: np.ndarray
    heads: np.ndarray
    resolve_hidden: np.ndarray | None = None
    """With `resolve_heads`, a second network for solves that start from an earlier answer."""
    resolve_heads: np.ndarray | None = None
    hands_over: bool = True

    def __post_init__(self) -> None:
        second = self.resolve_hidden
        if second is not None and np.shape(second) != np.shape(self.hidden):
            # `dataclasses.replace` has put in a first network that the second does not belong to.
            vars(self).update(dict.fromkeys(_SECOND))
        self._compile()  # It checks their shapes.

    @functools.cached_property
    def native(self) -> NativePolicy:
        return self._compile()

    def _compile(self) -> NativePolicy:
        first, second = (self.hidden, self.heads), (self.resolve_hidden, self.resolve_heads)
        return NativePolicy(KIND, 0.0, *first, self.hands_over, self.opens, *second)

    def act(self, observation: Observation) -> np.ndarray:
        features = observation["row_features"]
        inputs = np.hstack([features, np.maximum(features @ self.hidden.T, 0)])
        head = (features[:, ACTIVE] > 0).astype(int) + (features[:, EQUALITY] > 0)
        step = np.einsum("ij,ij->i", inputs, self.heads[head])
        return self.protocol.to_action(observation["log_rho"] + step)

    def to_file(self, command: str, seed: int) -> PolicyFile:
        parts = {name: getattr(self, name) for name in (*_FIRST, *_SECOND)}
        weights = {name: part.astype("f4") for name, part in parts.items() if part is not None}
        config = {"opens": True} if self.opens else {}
        return PolicyFile(KIND, self.protocol, weights, config, command, seed)


def from_file(file: PolicyFile) -> CompactPolicy:
    if file.weights.keys() not in ({*_FIRST}, {*_FIRST, *_SECOND}):
        raise PolicyError(f"a compact policy has `hidden` and `heads`, got {sorted(file.weights)}")
    weights: dict[str, Any] = file.weights
    if weights.get("resolve_hidden", weights["hidden"]).shape != weights["hidden"].shape:
        raise PolicyError("a compact policy's two networks must have one width")
    return CompactPolicy(protocol=file.protocol, opens=file.config.get("opens") is True, **weights)
