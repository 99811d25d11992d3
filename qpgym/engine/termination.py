"""Residuals, and the protocol's test of them."""

import numpy as np

from qpgym.engine.arrays import column_product, column_products, largest, length
from qpgym.engine.jit import Floats, kernel
from qpgym.engine.workspace import Iterate, Workspace

ROUNDING = 1.1e-16
TINY = 1e-300
UNNOTICED = 1e-10
"""A residual below this share of its scale is taken for rounding in the data."""
LEAST_VIOLATION = 1e-12
"""And so is a bound that is missed by less than this."""
WILD_SPREAD = 1e3
CONVINCING = 10.0
"""How many times the tolerance a convincing answer's residuals may be, relative to the data."""


@kernel
def measure(ws: Workspace) -> None:
    """Compute the iterate's residuals, and summarize them in `ws.progress`.

    `primal`, `dual`, `gap` and `objective` are in the user's units; the `scaled_` norms and the
    `_scale`s that they are relative to are in the scaled problem's. Each `_excess` is a ratio to
    the protocol's tolerance, and `error` is the largest: at most 1 when the test passes.
    """
    problem, (x, _, y), residuals = ws.problem, ws.iterate, ws.residuals
    settings, progress = ws.settings, ws.progress[0]
    column_products(problem.P, x, residuals.Px)
    column_products(problem.A, y, residuals.Aty)
    column_products(problem.At, x, residuals.Ax)
    progress.previous_primal, progress.previous_dual = progress.scaled_primal, progress.scaled_dual
    progress.scaled_primal, progress.primal_scale, progress.primal, primal_scale = _primal(ws)
    progress.scaled_dual, progress.dual_scale, progress.dual, dual_scale = _dual(ws)

    curvature = slope = 0.0
    q, cost = problem.q, problem.scaling.cost[0]
    for j in range(len(x)):
        curvature += x[j] * residuals.Px[j]
        slope += x[j] * q[j]
    support, _ = bound_support(y, problem.l, problem.u)
    gap, gap_scale = abs(curvature + slope + support), max(abs(curvature), abs(slope), abs(support))
    progress.gap, progress.objective = gap / cost, (curvature / 2 + slope) / cost

    if settings.scaled_termination:
        progress.primal_excess = _excess(ws, progress.scaled_primal, progress.primal_scale)
        progress.dual_excess = _excess(ws, progress.scaled_dual, progress.dual_scale)
        progress.gap_excess = _excess(ws, gap, gap_scale)
    else:
        progress.primal_excess = _excess(ws, progress.primal, primal_scale)
        progress.dual_excess = _excess(ws, progress.dual, dual_scale)
        progress.gap_excess = _excess(ws, gap / cost, gap_scale / cost)
    progress.error = max(progress.primal_excess, progress.dual_excess)
    if settings.check_gap:
        progress.error = max(progress.error, progress.gap_excess)


@kernel
def _excess(ws: Workspace, residual: float, scale: float) -> float:
    excess = residual / (ws.settings.eps_abs + ws.settings.eps_rel * scale + TINY)
    return excess if excess < np.inf else np.inf


@kernel
def _primal(ws: Workspace) -> tuple[float, float, float, float]:
    """Fill in Ax − z. Return its norm and scale, scaled and then in the user's units."""
    Ax, z, residual, rows = (
        ws.residuals.Ax,
        ws.iterate.z,
        ws.residuals.primal,
        ws.problem.scaling.rows,
    )
    norm = scale = user_norm = user_scale = 0.0
    for i in range(len(z)):
        residual[i] = Ax[i] - z[i]
        size, unscale = max(abs(Ax[i]), abs(z[i])), 1 / rows[i]
        norm, user_norm = max(norm, abs(residual[i])), max(user_norm, abs(residual[i]) * unscale)
        scale, user_scale = max(scale, size), max(user_scale, size * unscale)
    return norm, scale, user_norm, user_scale


@kernel
def _dual(ws: Workspace) -> tuple[float, float, float, float]:
    """Fill in Px + q + Aᵀy. Return its norm and scale, scaled and then in the user's units."""
    (Px, Aty, residual, _, _), q, (variables, _, cost) = (
        ws.residuals,
        ws.problem.q,
        ws.problem.scaling,
    )
    norm = scale = user_norm = user_scale = 0.0
    for j in range(len(q)):
        residual[j] = Px[j] + q[j] + Aty[j]
        size, unscale = max(abs(Px[j]), abs(q[j]), abs(Aty[j])), 1 / (cost[0] * variables[j])
        norm, user_norm = max(norm, abs(residual[j])), max(user_norm, abs(residual[j]) * unscale)
        scale, user_scale = max(scale, size), max(user_scale, size * unscale)
    return norm, scale, user_norm, user_scale


@kernel
def bound_support(y: Floats, l: Floats, u: Floats) -> tuple[float, float]:
    """uᵀy₊ + lᵀy₋, and the sum of its terms' magnitudes."""
    total = magnitude = 0.0
    for i in range(len(y)):
        term = y[i] * (u[i] if y[i] > 0 else l[i] if y[i] < 0 else 0.0)
        total += term
        magnitude += abs(term)
    return total, magnitude


@kernel
def unscale(ws: Workspace, scaled: Iterate, out: Iterate) -> None:
    variables, rows, cost = ws.problem.scaling
    for j in range(len(variables)):
        out.x[j] = scaled.x[j] * variables[j]
    for i in range(len(rows)):
        out.y[i] = scaled.y[i] * rows[i] / cost[0]


@kernel
def passes_on_users_data(ws: Workspace) -> bool:
    """Repeat the test on the x and y that would be returned, counting rounding against them."""
    (P, q, A, l, u), (x, Ax, y), spread = ws.problem.original, ws.spare, ws.other_spare.z
    unscale(ws, ws.iterate, ws.spare)
    for i in range(len(y)):
        Ax[i] = spread[i] = 0.0
    dual = dual_scale = curvature = slope = gap_spread = 0.0
    for j in range(len(x)):
        Px, P_spread = column_product(P, j, x)
        Aty, A_spread = column_product(A, j, y)
        dual = max(dual, abs(Px + q[j] + Aty) + ROUNDING * (P_spread + A_spread))
        dual_scale = max(dual_scale, abs(Px), abs(q[j]), abs(Aty))
        curvature += x[j] * Px
        slope += x[j] * q[j]
        gap_spread += abs(x[j]) * (P_spread + abs(q[j]))
        for p in range(A.start[j], A.start[j + 1]):
            Ax[A.index[p]] += A.value[p] * x[j]
            spread[A.index[p]] += abs(A.value[p] * x[j])
    primal = 0.0
    for i in range(len(y)):
        primal = max(primal, max(l[i] - Ax[i], Ax[i] - u[i]) + ROUNDING * spread[i])
    support, support_spread = bound_support(y, l, u)
    gap = abs(curvature + slope + support) + ROUNDING * (gap_spread + support_spread)
    gap_scale = max(abs(curvature), abs(slope), abs(support))
    return (
        _excess(ws, primal, largest(Ax)) <= 1
        and _excess(ws, dual, dual_scale) <= 1
        and (not ws.settings.check_gap or _excess(ws, gap, gap_scale) <= 1)
    )


@kernel
def _spread(factors: Floats) -> float:
    least = np.inf
    for factor in factors:
        least = min(least, factor)
    return largest(factors) / least


@kernel
def violates_empty_row(ws: Workspace) -> bool:
    """Such a row has no scale of its own, so the other rows' sizes must not excuse it."""
    start, l, u, worst = ws.problem.At.start, ws.problem.l, ws.problem.u, 0.0
    for i in range(len(l)):
        if length(start, i) == 0:
            worst = max(worst, l[i], -u[i])
    return worst > LEAST_VIOLATION


@kernel
def is_convincing(ws: Workspace) -> bool:
    """Whether the scaled residuals are small beside the data.

    In tiny units, even an infeasible or unbounded problem passes an absolute tolerance. Only
    bounds that exclude 0 can be infeasible, and only a nonzero q can be unbounded, so those set
    the scale here. The iterate does not, since it may be diverging.
    """
    (variables, rows, _), l, u = ws.problem.scaling, ws.problem.l, ws.problem.u
    distance, slope, progress = 0.0, largest(ws.problem.q), ws.progress[0]
    for i in range(len(l)):
        distance = max(distance, l[i], -u[i])
    if violates_empty_row(ws):
        return False
    tolerance = CONVINCING * max(ws.settings.eps_abs, ws.settings.eps_rel)
    if max(_spread(variables), _spread(rows)) > WILD_SPREAD:
        tolerance /= 1000  # Equilibration only roughly undoes such units.
    primal_limit = max(tolerance * distance, UNNOTICED * progress.primal_scale)
    dual_limit = max(tolerance * slope, UNNOTICED * progress.dual_scale)
    return (distance == 0 or progress.scaled_primal <= primal_limit) and (
        slope == 0 or progress.scaled_dual <= dual_limit
    )
