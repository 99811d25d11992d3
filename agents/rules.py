"""The hand-made policies. `solve` runs them compiled; called, they are ordinary agents."""

import dataclasses
import functools
import math
from typing import Self

import numpy as np

from qpgym.engine import loop, row_features, rules
from qpgym.engine.admm import NO_WEIGHTS
from qpgym.engine.graph_features import SIGNED_LOG_LIMIT
from qpgym.errors import PolicyError
from qpgym.policy import Observation
from qpgym.protocol import FAST, Protocol

__all__ = ["ActiveSetRule", "OSQPRule"]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class CompiledPolicy:
    """A policy that the solve loop can run without Python, through its `chooser`."""

    protocol: Protocol = FAST

    def under(self, protocol: Protocol) -> Self:
        """The same policy, acting in an environment with another range of ρ."""
        return dataclasses.replace(self, protocol=protocol)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ActiveSetRule(CompiledPolicy):
    """Multiply ρ by `factor` on rows that are on a bound, and divide it elsewhere.

    The idea is SuperADMM's (arXiv:2506.11608).
    """

    factor: float = 30.0

    def __post_init__(self) -> None:
        if not 1 <= self.factor < math.inf:
            raise PolicyError(f"factor must be finite and at least 1, got {self.factor!r}")

    @functools.cached_property
    def chooser(self) -> loop.Chooser:
        return loop.ACTIVE_SET, math.log10(self.factor), NO_WEIGHTS, NO_WEIGHTS

    def __call__(self, observation: Observation) -> np.ndarray:
        direction = observation["row_features"][:, row_features.ACTIVE]
        moved = observation["log_rho"] + math.log10(self.factor) * direction
        return self.protocol.to_action(moved.clip(-rules.RULE_REACH, rules.RULE_REACH))


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class OSQPRule(CompiledPolicy):
    """OSQP's rule: one ρ that balances the relative residuals, and 1000 times it on equalities."""

    chooser = (loop.OSQP, 0.0, NO_WEIGHTS, NO_WEIGHTS)

    def __call__(self, observation: Observation) -> np.ndarray:
        log_rho, dual = observation["log_rho"], observation["dual"]
        equality = dual[:, 5] > 0
        bounded = (dual[:, 6] > 0) & (dual[:, 4] < SIGNED_LOG_LIMIT)
        if bounded.any():
            level = log_rho[bounded][0]
        else:
            level = log_rho[equality].max(initial=-np.inf) - rules.OSQP_EQUALITY_BOOST
        level += observation["imbalance"][0]
        spread = np.where(equality, level + rules.OSQP_EQUALITY_BOOST, level)
        return self.protocol.to_action(np.where(equality | bounded, spread, -np.inf))
