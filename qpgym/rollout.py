"""One solve driven from Python, an action at a time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpgym.core import ADMM
from qpgym.errors import PolicyError
from qpgym.observation import Capacity, GraphObserver, Observer
from qpgym.problem import QP
from qpgym.protocol import Protocol
from qpgym.result import Status

_SINGLE = np.dtype(np.float32)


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
            unguarded = protocol.replace(safeguard=False) if protocol.safeguard else protocol
            parts = problem.P, problem.q, problem.A, problem.l, problem.u
            problem = ADMM(*parts, unguarded, v0_verdicts=v0_verdicts)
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
        meant_for = meant_for or self.admm.protocol
        self.admm.act(values, meant_for.log_rho_min, meant_for.log_rho_max)
