"""One solve driven from Python, an action at a time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpgym.engine.admm import ADMM
from qpgym.env.observation import Capacity, GraphObserver, Observer
from qpgym.errors import PolicyError
from qpgym.problem import QP
from qpgym.protocol import Protocol
from qpgym.result import Status
from qpgym.validation import as_arrays


class Rollout:
    """Joins ADMM to an observer. The environment and `solve` both act through it."""

    def __init__(
        self,
        problem: QP | ADMM,
        protocol: Protocol,
        observation: Observer | None = None,
        capacity: Capacity | None = None,
    ) -> None:
        """A QP starts afresh, with no safeguard; an ADMM goes on from where it is."""
        if isinstance(problem, QP):
            unguarded = protocol.replace(safeguard=False) if protocol.safeguard else protocol
            arrays = as_arrays(problem.P, problem.q, problem.A, problem.l, problem.u)
            problem = ADMM(arrays, unguarded)
            problem.begin()
        self.admm = problem
        self.capacity = capacity or Capacity.of(problem.data)
        self._observer = observation or GraphObserver()
        self._observer.reset(self.admm, self.capacity)

    def observe(self) -> Any:
        """Call it once before each action."""
        return self._observer.observe(self.admm)

    def act(self, action: ArrayLike) -> Status | None:
        """Run `interval` iterations with the action's ρ. The status is None until the end."""
        self.apply(action)
        return self.admm.run()

    def apply(self, action: ArrayLike) -> None:
        """Set ρ without iterating. Actions beyond [−1, 1] are clipped, and padding is ignored."""
        try:
            values = np.asarray(action, np.float64)
        except (TypeError, ValueError) as error:
            raise PolicyError(f"an action must be an array of numbers: {error}") from error
        if values.shape != (self.capacity.rows,):
            raise PolicyError(
                f"an action must have shape {(self.capacity.rows,)}, one entry for each row "
                f"including padding, got shape {values.shape}"
            )
        if (undefined := np.isnan(values)).any():
            raise PolicyError(f"action[{undefined.argmax()}] is NaN")
        real = np.minimum(np.maximum(values[: len(self.admm.log_rho)], -1), 1)
        self.admm.set_log_rho(self.admm.protocol.to_log_rho(real))
