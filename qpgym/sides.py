"""Which bound each row is on at the solution: what an agent would most like to know."""

import numpy as np

from qpgym.core import ADMM
from qpgym.core.views import Data
from qpgym.policy import DEFAULT_POLICY, load_policy
from qpgym.problem import QP
from qpgym.protocol import FAST
from qpgym.result import Status


def true_sides(problem: QP | Data) -> np.ndarray:
    """−1 for the lower bound, 1 for the upper and 0 for neither, or if there is no solution.

    An equality has its multiplier's sign. Where the solution is not unique, this is one of them.
    """
    return sides_at(*solved(problem))


def solved(problem: QP | Data) -> tuple[ADMM, Status]:
    """By the default policy, with the safeguard."""
    P, q, A, l, u = problem.P, problem.q, problem.A, problem.l, problem.u
    if isinstance(problem, Data):
        P, A = problem.P.by_columns(len(q)), problem.A.by_columns(len(l))
    admm = ADMM(P, q, A, l, u, FAST)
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
