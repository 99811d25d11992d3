"""One iteration of ADMM in OSQP's form (Stellato et al., 2020), with a ρ per row.

The linear system is solved for the step rather than for the new point. That is the same
iteration in exact arithmetic, and each one repairs the rounding error of the one before.
"""

import numpy as np

from qpgym.engine import kkt
from qpgym.engine.arrays import clip, column_products, copy, fill, largest
from qpgym.engine.jit import Floats, kernel
from qpgym.engine.workspace import Iterate, Workspace

MEMORY_DECAY = 0.7
REFINE_ABOVE = 12.0
"""Digits lost in a pivot, above which a solve is refined."""
OVERFLOW = 1e150


@kernel
def iterate(ws: Workspace) -> bool:
    """Take one step with `ws.log_rho`. If it would overflow, stay and return False."""
    _refactor_if_needed(ws)
    dx, dnu, residuals = ws.dx, ws.dnu, ws.residuals
    for j in range(len(dx)):
        dx[j] = -residuals.dual[j]
    for i in range(len(dnu)):
        dnu[i] = -residuals.primal[i]
    kkt.solve(ws.system, ws.problem, ws.rho, dx, dnu)
    if ws.lost_digits > REFINE_ABOVE:
        _refine(ws)
    progress = ws.progress[0]
    progress.iterations += 1
    progress.work += ws.system.solve_work + _product_work(ws)
    if not (_bounded(dx) and _bounded(dnu)):
        return False
    x, alpha = ws.iterate.x, ws.settings.alpha
    for j in range(len(x)):
        x[j] += alpha * dx[j]
    _project(ws)
    return True


@kernel
def _product_work(ws: Workspace) -> float:
    problem = ws.problem
    return len(problem.P.value) + 4.0 * len(problem.A.value) + 40.0 * len(problem.l)


@kernel
def _bounded(vector: Floats) -> bool:
    total = 0.0
    for i in range(len(vector)):
        total += abs(vector[i])
    return total < OVERFLOW


@kernel
def factorize_aside(ws: Workspace) -> None:
    """Factor with `ws.sigma` and `ws.rho` as they are, for something other than an iteration."""
    kkt.factorize(ws.system, ws.problem, ws.sigma, ws.rho)
    fill(ws.factored_log_rho, np.nan)
    ws.progress[0].work += ws.system.factor_work


@kernel
def _refactor_if_needed(ws: Workspace) -> None:
    log_rho, factored, rho = ws.log_rho, ws.factored_log_rho, ws.rho
    # The extra last entry tells a stale factorization even when there are no rows.
    stale, factored[len(rho)] = factored[len(rho)] != 0, 0.0
    for i in range(len(rho)):
        if log_rho[i] != factored[i]:
            rho[i], factored[i], stale = np.exp(np.log(10.0) * log_rho[i]), log_rho[i], True
    if stale:
        fill(ws.sigma, ws.settings.sigma)
        kkt.factorize(ws.system, ws.problem, ws.sigma, rho)
        ws.lost_digits = np.log10(kkt.cancellation(ws.system))
        progress = ws.progress[0]
        progress.factorizations += 1
        progress.work += ws.system.factor_work


@kernel
def _refine(ws: Workspace) -> None:
    """One step of iterative refinement."""
    problem, residuals, dx, dnu, rho = ws.problem, ws.residuals, ws.dx, ws.dnu, ws.rho
    error_x, error_nu, product = ws.spare.x, ws.spare.y, ws.other_spare.x
    column_products(problem.P, dx, error_x)
    column_products(problem.A, dnu, product)
    column_products(problem.At, dx, error_nu)
    for j in range(len(dx)):
        error_x[j] = -(residuals.dual[j] + error_x[j] + product[j] + ws.settings.sigma * dx[j])
    for i in range(len(dnu)):
        error_nu[i] = dnu[i] / rho[i] - error_nu[i] - residuals.primal[i]
    kkt.solve(ws.system, problem, rho, error_x, error_nu)
    ws.progress[0].work += ws.system.solve_work + _product_work(ws)
    if largest(error_x) < largest(dx):
        for j in range(len(dx)):
            dx[j] += error_x[j]
        for i in range(len(dnu)):
            dnu[i] += error_nu[i]


@kernel
def _project(ws: Workspace) -> None:
    """z ← Π(z + w/ρ) and y ← w + ρ(z − z⁺) for w = y + αΔν, arranged so that no ρ swamps w."""
    (_, z, y), l, u, rho, dnu = ws.iterate, ws.problem.l, ws.problem.u, ws.rho, ws.dnu
    alpha, memory = ws.settings.alpha, ws.memory
    for i in range(len(z)):
        w = y[i] + alpha * dnu[i]
        past_upper, past_lower = w + rho[i] * (z[i] - u[i]), w + rho[i] * (z[i] - l[i])
        if past_upper >= 0:
            new_z, new_y = u[i], past_upper
        elif past_lower <= 0:
            new_z, new_y = l[i], past_lower
        else:
            new_z, new_y = clip(z[i] + w / rho[i], l[i], u[i]), 0.0
        before, now = is_active(z[i], l[i], u[i]), is_active(new_z, l[i], u[i])
        memory.z_change[i], memory.y_change[i] = new_z - z[i], new_y - y[i]
        memory.was_active[i] = before
        memory.activity[i] += (1 - MEMORY_DECAY) * (now - memory.activity[i])
        memory.flipping[i] += (1 - MEMORY_DECAY) * ((now != before) - memory.flipping[i])
        z[i], y[i] = new_z, new_y


@kernel
def is_active(z: float, l: float, u: float) -> bool:
    return (z == l) | (z == u)


@kernel
def copy_iterate(source: Iterate, target: Iterate) -> None:
    copy(source.x, target.x)
    copy(source.z, target.z)
    copy(source.y, target.y)
