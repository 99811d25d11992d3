"""Which bound each row is on at the solution: what an agent would most like to know."""

from typing import Any

import numpy as np

from qpgym.core import ADMM
from qpgym.policy import DEFAULT_POLICY, load_policy
from qpgym.problem import QP
from qpgym.protocol import FAST
from qpgym.result import Status


def true_sides(problem: QP | ADMM) -> np.ndarray:
    """−1 for the lower bound, 1 for the upper and 0 for neither, or if there is no solution.

    An equality has its multiplier's sign. Where the solution is not unique, this is one of them.
    """
    return sides_at(*solved(problem))


def solved(problem: QP | ADMM) -> tuple[ADMM, Status]:
    """By the default policy, with the safeguard."""
    if isinstance(problem, QP):
        parts: tuple[Any, Any, Any, Any, Any] = (
            problem.P,
            problem.q,
            problem.A,
            problem.l,
            problem.u,
        )
        soft, quadratic = problem.soft, problem.soft_quadratic
    else:
        (P, q, A, l, u), (soft, quadratic) = problem.data, problem.weights
        parts = P.by_columns(len(q)), q, A.by_columns(len(l)), l, u
    admm = ADMM(*parts, FAST, soft=soft, soft_quadratic=quadratic)
    native = load_policy(DEFAULT_POLICY).native
    assert native is not None
    return admm, admm.solve(native).status


def sides_at(admm: ADMM, status: Status) -> np.ndarray:
    (_, z, y), scaled = admm.state.iterate, admm.scaled
    if status is not Status.SOLVED:
        return np.zeros(len(z), np.int8)
    side = np.where(y < 0, -1, 1)
    # An interior point has a little of both multiplier and slack, so the larger decides.
    slack = np.where(y < 0, z - scaled.l, scaled.u - z)
    return np.where((abs(y) > slack) | (scaled.l == scaled.u), side, 0).astype(np.int8)
