"""The checks of every solver's answers and certificates. They share no code with any solver."""

import math
from typing import Any

import numpy as np

from qpgym import QP, Status
from qpgym.problems.families.planted import Arrays

EPS = 1e-6


def error_ratio(
    qp: QP | Arrays, x: np.ndarray, y: np.ndarray, eps_abs: float = EPS, eps_rel: float = EPS
) -> float:
    """The worst of both residuals and the gap, over its tolerance. At most 1 passes."""
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return math.inf
    bound = np.where(y > 0, qp.u, qp.l)
    y = np.where(np.isfinite(bound), y, 0)  # Some solvers leave noise on absent bounds.
    Ax, Px, Aty = qp.A @ x, qp.P @ x, qp.A.T @ y
    z = Ax.clip(qp.l, qp.u)
    gap_terms = (x @ Px, qp.q @ x, bound[y != 0] @ y[y != 0])
    ratios = [
        _norm(sum(terms)) / (eps_abs + eps_rel * max(map(_norm, terms)))
        for terms in ((Ax, -z), (Px, qp.q, Aty), gap_terms)
    ]
    return math.inf if any(map(math.isnan, ratios)) else max(ratios)


def certifies(qp: QP | Arrays, verdict: Status, ray: np.ndarray) -> bool:
    """Whether a ray proves the verdict, with each sum held to 1e-12 of its terms."""

    def rounding(matrix: Any) -> np.ndarray:
        return 1e-12 * (abs(matrix) @ abs(ray))

    if verdict is Status.PRIMAL_INFEASIBLE and len(ray) == len(qp.l):
        support = np.where(ray > 0, qp.u, qp.l)[ray != 0] @ ray[ray != 0]
        return bool(support < 0 and (abs(qp.A.T @ ray) <= rounding(qp.A.T)).all())
    if verdict is Status.DUAL_INFEASIBLE and len(ray) == len(qp.q):
        change = qp.A @ ray
        pushes = np.isfinite(np.where(change > 0, qp.u, qp.l)) & (abs(change) > rounding(qp.A))
        return bool(
            qp.q @ ray < 0 and (abs(qp.P @ ray) <= rounding(qp.P)).all() and not pushes.any()
        )
    return False


def _norm(values: Any) -> float:
    return float(np.abs(values).max(initial=0))
