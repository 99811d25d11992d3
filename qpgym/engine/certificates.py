"""Proofs of infeasibility.

When a problem has no solution, ADMM's steps tend to a ray that proves it (Banjac et al., 2019).
A step that looks like one is sharpened with the KKT factorization, and counts only if it then
holds on the user's own data. That test compares each sum with its own terms, so no scaling of
rows, columns or cost changes its outcome.
"""

import numpy as np

from qpgym.engine import kkt
from qpgym.engine.arrays import column_product, column_products, copy, fill, largest
from qpgym.engine.iteration import factorize_aside
from qpgym.engine.jit import Floats, inlined, kernel
from qpgym.engine.termination import (
    LEAST_VIOLATION,
    UNNOTICED,
    bound_support,
    unscale,
    violates_empty_row,
)
from qpgym.engine.workspace import DUAL_INFEASIBLE, PRIMAL_INFEASIBLE, RUNNING, Workspace

EXACT = 1e-13
"""A sum that must vanish may be this share of its terms: a few hundred roundings."""
MARGIN = 1e-10
"""A sum that must be negative has to be this share of its terms."""
SUSPICIOUS = 1e-3
NEGLIGIBLE = (1e-15, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6)
"""Entries of a ray below this share of the largest are taken for zeros, in each round."""
SOLVES = 3
STIFF, LOOSE = 1e7, 1e-16


@inlined
def search(ws: Workspace) -> int:
    """A verdict or RUNNING. With a verdict, the ray is in `ws.other_spare`, in the user's units."""
    progress, (ray_x, _, ray_y) = ws.progress[0], ws.spare
    progress.next_proof = progress.iterations + 2
    copy(ws.memory.y_change, ray_y)
    if _looks_infeasible(ws):
        progress.next_proof += progress.iterations // 4
        if _sharpen_y(ws):
            return PRIMAL_INFEASIBLE
    copy(ws.dx, ray_x)
    if _looks_unbounded(ws):
        progress.next_proof += progress.iterations // 4
        if _sharpen_x(ws):
            return DUAL_INFEASIBLE
    return RUNNING


@kernel
def _normalize(ray: Floats, negligible: float) -> bool:
    size = largest(ray)
    if not 0 < size < np.inf:
        return False
    for i in range(len(ray)):
        ray[i] = 0.0 if abs(ray[i]) < negligible * size else ray[i] / size
    return True


@kernel
def _clean_y(ws: Workspace, negligible: float) -> bool:
    """Drop what pushes on an infinite bound."""
    ray, l, u = ws.spare.y, ws.problem.l, ws.problem.u
    for i in range(len(ray)):
        if (u[i] if ray[i] > 0 else -l[i]) == np.inf:
            ray[i] = 0.0
    return _normalize(ray, negligible)


@kernel
def _looks_infeasible(ws: Workspace) -> bool:
    problem, x, (product, _, ray) = ws.problem, ws.iterate.x, ws.spare
    if not _clean_y(ws, NEGLIGIBLE[0]):
        return False
    support, magnitude = bound_support(ray, problem.l, problem.u)
    if not support < -MARGIN * magnitude:
        return False
    column_products(problem.A, ray, product)
    # At a feasible x, the support is at least xᵀAᵀray.
    explained = 0.0
    for j in range(len(x)):
        explained += product[j] * x[j]
    return largest(product) < SUSPICIOUS and support < -2 * abs(explained)


@inlined
def _sharpen_y(ws: Workspace) -> bool:
    """Project the ray's nonzeros on the null space of Aᵀ, dropping those that change sign."""
    problem, rho, (step_x, step_y, ray) = ws.problem, ws.rho, ws.spare
    for negligible in NEGLIGIBLE:
        for i in range(len(ray)):
            rho[i] = STIFF if ray[i] != 0 else LOOSE
        fill(ws.sigma, 1e-6)
        factorize_aside(ws)
        for _ in range(SOLVES):
            column_products(problem.A, ray, step_x)
            fill(step_y, 0.0)
            kkt.solve(ws.system, problem, rho, step_x, step_y)
            for i in range(len(ray)):
                ray[i] -= step_y[i] if rho[i] == STIFF else 0.0
        if not (largest(ray) > SUSPICIOUS and _clean_y(ws, negligible)):
            return False
        unscale(ws, ws.spare, ws.other_spare)
        if _proves_infeasible(ws):
            return True
    return False


@kernel
def _proves_infeasible(ws: Workspace) -> bool:
    """Aᵀy = 0 and uᵀy₊ + lᵀy₋ < 0."""
    data, ray = ws.problem.original, ws.other_spare.y
    if not _normalize(ray, 0.0):
        return False
    for j in range(len(data.q)):
        total, magnitude = column_product(data.A, j, ray)
        if not abs(total) <= EXACT * magnitude:
            return False
    support, magnitude = bound_support(ray, data.l, data.u)
    scaled_support, _ = bound_support(ws.spare.y, ws.problem.l, ws.problem.u)
    share = scaled_support / ws.progress[0].primal_scale
    matters = _matters(ws, support, share) or violates_empty_row(ws)
    return support < -MARGIN * magnitude and matters


@kernel
def _matters(ws: Workspace, violation: float, share: float) -> bool:
    """Data with rounding in it, such as 0·x ≤ −1e-17, is infeasible only to a pedant."""
    return violation < -max(ws.settings.eps_abs, LEAST_VIOLATION) or share < -UNNOTICED


@kernel
def _overshoot(change: float, l: float, u: float) -> float:
    """How far a row's change heads for a finite bound."""
    return abs(change) if (u if change > 0 else -l) < np.inf else 0.0


@kernel
def _slope(ray: Floats, q: Floats) -> float:
    """qᵀray, or 0 if rounding could explain it."""
    slope = magnitude = 0.0
    for j in range(len(q)):
        slope += q[j] * ray[j]
        magnitude += abs(q[j] * ray[j])
    return slope if abs(slope) > MARGIN * magnitude else 0.0


@kernel
def _looks_unbounded(ws: Workspace) -> bool:
    problem, ray, (curvature, change, _) = ws.problem, ws.spare.x, ws.other_spare
    if not (_normalize(ray, 0.0) and _slope(ray, problem.q) < 0):
        return False
    column_products(problem.P, ray, curvature)
    if not largest(curvature) < SUSPICIOUS:
        return False
    column_products(problem.At, ray, change)
    l, u, worst = problem.l, problem.u, 0.0
    for i in range(len(l)):
        worst = max(worst, _overshoot(change[i], l[i], u[i]))
    return worst < SUSPICIOUS


@inlined
def _sharpen_x(ws: Workspace) -> bool:
    """Project the ray on the null space of P and of the rows that it has been seen to push on."""
    problem, rho, (ray, step_y, _), step_x = ws.problem, ws.rho, ws.spare, ws.other_spare.x
    l, u, sigma = problem.l, problem.u, ws.sigma
    fill(rho, LOOSE)
    for negligible in NEGLIGIBLE:
        column_products(problem.At, ray, step_y)
        for i in range(len(l)):
            if u[i] - l[i] < np.inf or _overshoot(step_y[i], l[i], u[i]) > 0:
                rho[i] = 1.0
        for j in range(len(ray)):
            # The finer σ tells smaller curvatures from none, and lets in more rounding.
            sigma[j] = 1 / LOOSE if ray[j] == 0 else 1e-10 if negligible < 1e-14 else 1e-13
        factorize_aside(ws)
        for _ in range(SOLVES):
            column_products(problem.P, ray, step_x)
            column_products(problem.At, ray, step_y)
            kkt.solve(ws.system, problem, rho, step_x, step_y)
            for j in range(len(ray)):
                ray[j] -= step_x[j] if sigma[j] < 1 else 0.0
        if not (
            largest(ray) > SUSPICIOUS and _normalize(ray, negligible) and _slope(ray, problem.q) < 0
        ):
            return False
        unscale(ws, ws.spare, ws.other_spare)
        if _proves_unbounded(ws):
            return True
    return False


@kernel
def _proves_unbounded(ws: Workspace) -> bool:
    """Px = 0, qᵀx < 0, and Ax heads for no finite bound."""
    (P, q, A, l, u), (ray, change, spread) = ws.problem.original, ws.other_spare
    share = _slope(ws.spare.x, ws.problem.q) / ws.progress[0].dual_scale
    if not (_normalize(ray, 0.0) and _slope(ray, q) < 0 and _matters(ws, _slope(ray, q), share)):
        return False
    fill(change, 0.0)
    fill(spread, 0.0)
    for j in range(len(q)):
        total, magnitude = column_product(P, j, ray)
        if not abs(total) <= EXACT * magnitude:
            return False
        for p in range(A.start[j], A.start[j + 1]):
            change[A.index[p]] += A.value[p] * ray[j]
            spread[A.index[p]] += abs(A.value[p] * ray[j])
    for i in range(len(l)):  # noqa: SIM110
        if not _overshoot(change[i], l[i], u[i]) <= EXACT * spread[i]:
            return False
    return True
