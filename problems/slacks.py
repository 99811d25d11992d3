"""Soft rows stated with slack variables, as for a solver that has only hard ones."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qpgym.errors import ProblemError
from qpgym.problem import QP


class _Soft(NamedTuple):
    rows: np.ndarray
    linear: np.ndarray
    quadratic: np.ndarray


def with_slacks(qp: QP, soft: Any = None, soft_quadratic: Any = None) -> QP:
    """The problem whose cost gains wd + ½w₂d², where d is a row's distance from its bounds.

    Each weight is a scalar or a value for each row, and w = ∞ is hard. With only `soft_quadratic`,
    the rows where it is positive are soft. The variables are x, and then each soft row's d. The
    rows are the given ones, of which a soft one keeps its upper side; the soft ones' lower sides;
    and d ≥ 0. A weight that is not given is the problem's own.
    """
    rows, linear, quadratic = _soft_rows(qp, soft, soft_quadratic)
    k, one = len(rows), sp.identity(len(rows))
    relief = sp.csc_matrix((-np.ones(k), (rows, np.arange(k))), (qp.m, k))
    A = sp.bmat([[qp.A, relief], [qp.A.tocsr()[rows], one], [None, one]], "csc")
    P = sp.block_diag([qp.P, sp.diags(quadratic, shape=(k, k))], "csc")
    l, u = np.concatenate([qp.l, qp.l[rows], np.zeros(k)]), np.append(qp.u, np.full(2 * k, np.inf))
    l[rows] = -np.inf
    return QP(P, np.append(qp.q, linear), A, l, u, qp.r, qp.name, qp.maximize)


def slack_answer(
    qp: QP, x: np.ndarray, y: np.ndarray, soft: Any = None, soft_quadratic: Any = None
) -> tuple[np.ndarray, np.ndarray]:
    """The x and y of `with_slacks`, which are optimal if and only if the soft problem's are."""
    rows, linear, quadratic = _soft_rows(qp, soft, soft_quadratic)
    Ax, upper = qp.A @ x, y.copy()
    distance = abs(Ax - Ax.clip(qp.l, qp.u))[rows]
    # A row that its multiplier shows to be held is judged as a hard one, with that tolerance.
    distance[abs(y[rows]) < 0.999 * linear] = 0
    upper[rows] = y[rows].clip(0)
    unspent = (linear + quadratic * distance - abs(y[rows])).clip(0)
    return np.append(x, distance), np.concatenate([upper, y[rows].clip(None, 0), -unspent])


def _soft_rows(qp: QP, soft: Any, soft_quadratic: Any) -> _Soft:
    m, soft = qp.m, qp.soft if soft is None else soft
    soft_quadratic = qp.soft_quadratic if soft_quadratic is None else soft_quadratic
    quadratic = _weights("soft_quadratic", 0 if soft_quadratic is None else soft_quadratic, m)
    linear = np.where(quadratic > 0, 0, np.inf) if soft is None else _weights("soft", soft, m)
    rows = np.flatnonzero(np.isfinite(linear) & np.isfinite(quadratic))
    return _Soft(rows, linear[rows], quadratic[rows])


def _weights(name: str, given: Any, m: int) -> np.ndarray:
    try:
        weights = np.asarray(given, float)
    except (TypeError, ValueError):
        raise ProblemError(f"{name} must hold numbers, got {given!r}") from None
    if weights.shape not in ((), (m,)):
        raise ProblemError(
            f"{name} must be a scalar or have {m} entries, got shape {weights.shape}"
        )
    if not (weights >= 0).all():
        raise ProblemError(f"{name} must not be negative or NaN")
    return np.broadcast_to(weights, m)
