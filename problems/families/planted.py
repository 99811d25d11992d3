"""Problems built around their answer: changing their units, and whether x is well determined."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qpgym.result import Status

TEST_TOLERANCE = 1e-6
X_TOLERANCE = 1e-3
"""How far x may be from the planted one, as a share of its largest entry in the original units."""
REGULARIZATION = 1e-13
"""Lets dependent rows through an inverse, and makes a direction that nothing holds stand out."""


class Arrays(NamedTuple):
    """A problem's parts. Dense ones are much quicker to make and check than a `QP`."""

    P: np.ndarray
    q: np.ndarray
    A: np.ndarray
    l: np.ndarray
    u: np.ndarray


class Units(NamedTuple):
    """Factors on the cost, on each variable's column and on each row."""

    cost: float
    variables: np.ndarray
    rows: np.ndarray

    def restate(self, problem: Arrays) -> Arrays:
        (cost, D, E), (P, q, A, l, u) = self, problem
        return Arrays(cost * np.outer(D, D) * P, cost * D * q, np.outer(E, D) * A, E * l, E * u)


class Optimum(NamedTuple):
    """What a user reads off an answer, such as a loss, and what that has to be."""

    of: Callable[[np.ndarray], float]
    value: float
    tolerance: float


class Planted(NamedTuple):
    problem: Arrays
    verdict: Status
    """The only right one. A problem without a feasible point is infeasible, ray or no ray."""
    x: np.ndarray | None = None
    """The answer in the original units, if it is unique and well-conditioned."""
    variable_units: np.ndarray | float = 1.0
    """What takes an x of `problem` to the original units. A 0 leaves that variable out."""
    earlier: Arrays | None = None
    """A problem to solve first, and then to update to this one."""
    optimum: Optimum | None = None

    def x_error(self, x: np.ndarray) -> float:
        """An answer's distance from the planted one, as `X_TOLERANCE` measures it."""
        if self.x is None:
            return np.nan
        return float(abs(self.variable_units * x - self.x).max() / abs(self.x).max())


def if_well_determined(problem: Arrays, x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
    """The solution x, if passing the usual test in these units keeps an answer near it; else None.

    The bound is to first order. It adds up what each residual's tolerance can move, and the most
    that the gap's can: it lets one held row go slack, or one slack row carry a multiplier.
    So a solver is never blamed for an error that its tolerance allows in well-chosen units.
    """
    (P, q, A, l, u), n = problem, len(x)
    Ax, Px = A @ x, P @ x
    held = (y != 0) | (l == u)
    slack = np.minimum(Ax - l, u - Ax)[~held]
    if (slack < TEST_TOLERANCE).any():
        return None  # On a bound with no multiplier, x is known only to the gap's square root.
    size = n + int(held.sum())
    kkt = np.zeros((size, size))
    kkt[:n, :n], kkt[n:, :n], kkt[:n, n:] = P, A[held], A[held].T
    kkt.flat[:: size + 1] += np.where(np.arange(size) < n, REGULARIZATION, -REGULARIZATION)
    try:
        response = np.linalg.solve(kkt, np.eye(size, n)).T
    except np.linalg.LinAlgError:
        return None
    to_force, to_shift = response[:, :n], abs(response[:, n:])
    primal, dual, gap = (
        TEST_TOLERANCE * (1 + abs(np.hstack(terms)).max())
        for terms in ((Ax,), (Px, q, A.T @ y), (x @ Px, q @ x, y @ Ax))
    )
    one_sided = (l != u)[held]
    per_gap = np.hstack(
        [to_shift[:, one_sided] / abs(y[held][one_sided]), abs(to_force @ A[~held].T) / slack]
    )
    moved = dual * abs(to_force).sum(1) + primal * to_shift.sum(1) + gap * per_gap.max(1, initial=0)
    return x if moved.max() < X_TOLERANCE * abs(x).max() else None
