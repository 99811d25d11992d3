"""What a solve returns."""

import dataclasses
import enum

import numpy as np
from numpy.typing import NDArray


class Status(enum.StrEnum):
    """How a solve ended. Members compare equal to their names in lower case."""

    SOLVED = "solved"
    """x and y pass the protocol's test, and under `fast` the one that holds in any units."""
    PRIMAL_INFEASIBLE = "primal_infeasible"
    """No x meets the constraints. The certificate's nonzeros name the rows in conflict."""
    DUAL_INFEASIBLE = "dual_infeasible"
    """x is feasible, and the objective falls without end along the certificate. Add a bound."""
    MAX_ITER = "max_iter"
    """x and y are the best iterate. Solve again, or raise `max_iter`."""
    TIME_LIMIT = "time_limit"
    """x and y are the best iterate. Solve again, or raise `time_limit`."""
    NUMERICAL_ERROR = "numerical_error"
    """An iteration overflowed, and x and y are the best before it. Rescale the problem."""


@dataclasses.dataclass(eq=False)
class Result:
    """A solve's outcome, in the units of the user's own problem."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    """Multipliers with OSQP's signs: positive on an upper bound, negative on a lower one."""
    status: Status
    objective: float
    """½xᵀPx + qᵀx + r and any soft penalty; +∞ if primal infeasible and −∞ if dual infeasible."""
    iterations: int
    factorizations: int
    primal_residual: float
    """‖Ax − z‖∞, where z is within the bounds."""
    dual_residual: float
    """‖Px + q + Aᵀy‖∞."""
    gap: float
    """|xᵀPx + qᵀx + uᵀy₊ + lᵀy₋|."""
    setup_time: float
    """Seconds spent on set-up and updates since the previous solve."""
    solve_time: float
    certificate: NDArray[np.float64] | None
    """A ray of y if primal infeasible, a ray of x if dual infeasible; its largest entry is ±1."""
    stage: str = "policy"
    """`policy`, or the fallback that ended the solve: `barrier`, `crossover` or `fixed`."""
    violation: NDArray[np.float64] = dataclasses.field(default_factory=lambda: np.zeros(0))
    """Each row's distance from its bounds. That of a solved hard row is within the tolerance."""
