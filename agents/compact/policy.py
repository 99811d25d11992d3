"""The compact policy: compiled inside `solve`, and an ordinary agent when called."""

import dataclasses
import functools

import numpy as np

from qpgym.agents.rules import CompiledPolicy
from qpgym.engine import loop, network, row_features
from qpgym.engine.row_features import ACTIVE, COUNT, EQUALITY
from qpgym.errors import PolicyError
from qpgym.policy import Observation
from qpgym.policy_file import PolicyFile

KIND = "compact"


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class CompactPolicy(CompiledPolicy):
    """See `qpgym.engine.network` for the architecture."""

    hidden: np.ndarray
    heads: np.ndarray

    def __post_init__(self) -> None:
        width = len(self.hidden) if self.hidden.ndim == 2 else 0
        shapes = (self.hidden.shape, self.heads.shape)
        if shapes != ((width, COUNT), (network.HEADS, COUNT + width)) or not (
            1 <= width <= network.MAX_HIDDEN
        ):
            raise PolicyError(
                f"a compact policy's weights must have shapes (H, {COUNT}) and "
                f"({network.HEADS}, {COUNT} + H) with H up to {network.MAX_HIDDEN}, got {shapes}"
            )

    @functools.cached_property
    def chooser(self) -> loop.Chooser:
        hidden, heads = (np.array(w, np.float32, order="C") for w in (self.hidden, self.heads))
        return loop.COMPACT, 0.0, hidden, heads

    def __call__(self, observation: Observation) -> np.ndarray:
        features = observation["row_features"]
        inputs = np.hstack([features, np.maximum(features @ self.hidden.T, 0)])
        head = (features[:, ACTIVE] > 0).astype(int) + (features[:, EQUALITY] > 0)
        step = np.einsum("ij,ij->i", inputs, self.heads[head])
        return self.protocol.to_action(observation["log_rho"] + step)

    def to_file(self, command: str, seed: int) -> PolicyFile:
        weights = {"hidden": self.chooser[2], "heads": self.chooser[3]}
        return PolicyFile(KIND, self.protocol, weights, {}, command, seed)


def from_file(file: PolicyFile) -> CompactPolicy:
    if file.weights.keys() != {"hidden", "heads"}:
        raise PolicyError(f"a compact policy has `hidden` and `heads`, got {sorted(file.weights)}")
    return CompactPolicy(protocol=file.protocol, **file.weights)


def untrained(rng: np.random.Generator, width: int) -> CompactPolicy:
    """Where training starts: an active-set rule whose step grows with the row's depth.

    A step of two decades per decade of depth makes ρ an interior-point method's weight, y²/μ or
    μ/slack². This takes half of that.
    """
    heads = np.zeros((network.HEADS, COUNT + width))
    heads[:, row_features.ONE] = (-0.2, 0.2, 1.5)
    heads[:, row_features.DEPTH] = (-3.0, 3.0, 0.0)
    heads[:, row_features.LOG_RHO] = (-0.5, -0.5, -1.2)
    return CompactPolicy(hidden=rng.standard_normal((width, COUNT)) / COUNT**0.5, heads=heads)
