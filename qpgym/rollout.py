"""One solve driven from Python, an action at a time."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qpgym.core import ADMM
from qpgym.errors import PolicyError, ProblemError
from qpgym.observation import Capacity, GraphObserver, Observer
from qpgym.policy import MAX_CHANGE, Policy
from qpgym.problem import QP
from qpgym.protocol import Protocol
from qpgym.result import Status

_SINGLE = np.dtype(np.float32)
ONE_ITERATION = 1e-3
"""A budget of work that any iteration uses up."""
VERDICTS = (Status.SOLVED, Status.PRIMAL_INFEASIBLE, Status.DUAL_INFEASIBLE)


class Cost(NamedTuple):
    """What a solve, or a step of one, took. The status is None if it goes on."""

    status: Status | None
    iterations: int
    factorizations: int
    work: float

    @classmethod
    def of(cls, admm: ADMM, status: Status | None) -> "Cost":
        return cls(status, admm.iterations, admm.factorizations, admm.work)

    @property
    def decided(self) -> bool:
        return self.status in VERDICTS


def set_up(problem: QP, protocol: Protocol, v0_verdicts: bool = False) -> ADMM:
    """With no safeguard."""
    unguarded = protocol.replace(safeguard=False) if protocol.safeguard else protocol
    parts = problem.P, problem.q, problem.A, problem.l, problem.u
    soft, quadratic = problem.soft, problem.soft_quadratic
    return ADMM(*parts, unguarded, v0_verdicts=v0_verdicts, soft=soft, soft_quadratic=quadratic)


def view_for(policy: Policy, needed: Capacity) -> tuple[Observer, Capacity]:
    """Reset a policy for a solve, and return the observer and the padding that it wants."""
    capacity = policy.capacity or needed
    if not capacity.holds(needed):
        raise ProblemError(f"the policy takes problems up to {capacity}; this needs {needed}")
    policy.reset()
    return policy.observer or GraphObserver(policy.history), capacity


class Rollout:
    """Joins ADMM to an observer. The environment and `solve` both act through it."""

    def __init__(
        self,
        problem: QP | ADMM,
        protocol: Protocol,
        observation: Observer | None = None,
        capacity: Capacity | None = None,
        v0_verdicts: bool = False,
    ) -> None:
        """A QP starts afresh, with no safeguard; an ADMM goes on from where it is."""
        if isinstance(problem, QP):
            problem = set_up(problem, protocol, v0_verdicts)
            problem.begin()
        self.admm = problem
        self.capacity = capacity or Capacity.of(problem.data)
        self._action_shape = (self.capacity.rows,)
        self._observer = observation or GraphObserver()
        self._observer.reset(self.admm, self.capacity)

    def observe(self) -> Any:
        """Call it once before each action."""
        return self._observer.observe(self.admm)

    def act(self, action: ArrayLike) -> Status | None:
        """Run `interval` iterations with the action's ρ. The status is None until the end."""
        self.apply(action)
        return self.admm.run()

    def apply(self, action: ArrayLike, meant_for: Protocol | None = None) -> None:
        """Set ρ without iterating. Actions beyond [−1, 1] are clipped, and padding is ignored.

        `meant_for` has the action's range of ρ, if that is not the solve's own.
        """
        meant_for = meant_for or self.admm.protocol
        self.admm.act(self._checked(action), meant_for.log_rho_min, meant_for.log_rho_max)

    def change(self, action: ArrayLike) -> None:
        """Move each row's ρ by up to MAX_CHANGE decades, without iterating. 0 keeps it exactly."""
        values, log_rho = self._checked(action), self.admm.log_rho
        if (undefined := np.isnan(values)).any():
            raise PolicyError(f"action[{undefined.argmax()}] is NaN")
        self.admm.set_log_rho(log_rho + MAX_CHANGE * values[: len(log_rho)].clip(-1, 1))

    def _checked(self, action: ArrayLike) -> np.ndarray:
        try:
            is_usual = type(action) is np.ndarray and action.dtype is _SINGLE
            values: Any = action if is_usual else np.asarray(action, np.float64)
        except (TypeError, ValueError) as error:
            raise PolicyError(f"an action must be an array of numbers: {error}") from error
        if values.shape != self._action_shape:
            raise PolicyError(
                f"an action must have shape {self._action_shape}, one entry for each row "
                f"including padding, got shape {values.shape}"
            )
        return values
