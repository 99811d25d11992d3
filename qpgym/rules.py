"""The hand-made policies. `solve` runs them compiled; called, they are ordinary agents."""

import dataclasses
import functools
import math
from typing import Self

import numpy as np

from qpgym.core import NativePolicy, features
from qpgym.errors import PolicyError
from qpgym.policy import Observation, Policy
from qpgym.protocol import FAST, Protocol

__all__ = ["ActiveSetRule", "OSQPRule"]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class CompiledPolicy(Policy):
    """A policy that the solve loop can run without Python."""

    protocol: Protocol = FAST
    hands_over: bool = False
    """Let the safeguard take over as soon as that looks faster, and not only after a stall."""
    opens: bool = False
    """First try a ρ of 0 or ∞ for each row, wherever that looks cheaper than an iteration's."""

    def under(self, protocol: Protocol) -> Self:
        return dataclasses.replace(self, protocol=protocol)

    @property
    def chooser(self) -> NativePolicy | None:
        """The released name of `native`."""
        return self.native


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ActiveSetRule(CompiledPolicy):
    """Multiply ρ by `factor` on rows that are on a bound, and divide it elsewhere.

    The idea is SuperADMM's (arXiv:2506.11608). With `hands_over=True` the safeguard may take over
    before the rule stalls, as it does from a compact policy.
    """

    factor: float = 30.0

    def __post_init__(self) -> None:
        if not 1 <= self.factor < math.inf:
            raise PolicyError(f"factor must be finite and at least 1, got {self.factor!r}")

    @functools.cached_property
    def native(self) -> NativePolicy:
        return NativePolicy(
            "active-set", math.log10(self.factor), hands_over=self.hands_over, opens=self.opens
        )

    def act(self, observation: Observation) -> np.ndarray:
        direction = observation["row_features"][:, features.ACTIVE]
        moved = observation["log_rho"] + math.log10(self.factor) * direction
        return self.protocol.to_action(moved.clip(-features.RULE_REACH, features.RULE_REACH))


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class OSQPRule(CompiledPolicy):
    """OSQP's rule: one ρ that balances the relative residuals, and 1000 times it on equalities."""

    @functools.cached_property
    def native(self) -> NativePolicy:
        return NativePolicy("osqp", hands_over=self.hands_over, opens=self.opens)

    def act(self, observation: Observation) -> np.ndarray:
        log_rho, dual = observation["log_rho"], observation["dual"]
        equality = dual[:, 5] > 0
        bounded = (dual[:, 6] > 0) & (dual[:, 4] < features.SIGNED_LOG_LIMIT)
        if bounded.any():
            level = log_rho[bounded][0]
        else:
            level = log_rho[equality].max(initial=-np.inf) - features.OSQP_EQUALITY_BOOST
        level += observation["imbalance"][0]
        spread = np.where(equality, level + features.OSQP_EQUALITY_BOOST, level)
        return self.protocol.to_action(np.where(equality | bounded, spread, -np.inf))
