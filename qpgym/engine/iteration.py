"""One iteration of ADMM in OSQP's form (Stellato et al., 2020), with a ρ per row.

The linear system is solved for the step rather than for the new point. That is the same
iteration in exact arithmetic, and each one repairs the rounding error of the one before.
"""

import numpy as np

from qpgym.engine import barrier, kkt
from qpgym.engine.arrays import clip, copy, fill
from qpgym.engine.jit import Floats, inlined, kernel
from qpgym.engine.workspace import Iterate, Workspace

MEMORY_DECAY = 0.7
OVERFLOW = 1e150


@kernel
def iterate(ws: Workspace) -> bool:
    """Take one step with `ws.log_rho`. If it would overflow, stay and return False."""
    refactor_if_needed(ws)
    dx, dnu, residuals = ws.dx, ws.dnu, ws.residuals
    for j in range(len(dx)):
        dx[j] = -residuals.dual[j]
    for i in range(len(dnu)):
        dnu[i] = -residuals.primal[i]
    kkt.solve(ws.system, ws.problem, ws.rho, dx, dnu)
    progress = ws.progress[0]
    progress.iterations += 1
    progress.work += ws.system.solve_work + _product_work(ws)
    if not (_bounded(dx) and _bounded(dnu)):
        return False
    x, alpha = ws.iterate.x, barrier.RELAXATION if progress.barrier > 0 else ws.settings.alpha
    for j in range(len(x)):
        x[j] += alpha * dx[j]
    if progress.barrier > 0:
        barrier.project(ws)
    else:
        _project(ws)
        _remember(ws)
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


@inlined
def factorize_aside(ws: Workspace) -> None:
    """Factor with `ws.sigma` and `ws.rho` as they are, for something other than an iteration."""
    kkt.factorize(ws.system, ws.problem, ws.sigma, ws.rho)
    fill(ws.factored_log_rho, np.nan)
    ws.progress[0].work += ws.system.factor_work


@inlined
def refactor_if_needed(ws: Workspace) -> None:
    log_rho, factored, rho = ws.log_rho, ws.factored_log_rho, ws.rho
    # The extra last entry tells a stale factorization even when there are no rows.
    stale, factored[len(rho)] = factored[len(rho)] != 0, 0.0
    for i in range(len(rho)):
        if log_rho[i] != factored[i]:
            rho[i], factored[i], stale = np.exp(np.log(10.0) * log_rho[i]), log_rho[i], True
    if stale:
        fill(ws.sigma, ws.settings.sigma)
        kkt.factorize(ws.system, ws.problem, ws.sigma, rho)
        progress = ws.progress[0]
        progress.cancellation = kkt.cancellation(ws.system)
        progress.factorizations += 1
        progress.work += ws.system.factor_work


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
        memory.was_active[i] = is_active(z[i], l[i], u[i])
        memory.z_change[i], memory.y_change[i] = new_z - z[i], new_y - y[i]
        z[i], y[i] = new_z, new_y


@kernel
def _remember(ws: Workspace) -> None:
    z, l, u, log_rho, memory = ws.iterate.z, ws.problem.l, ws.problem.u, ws.log_rho, ws.memory
    for i in range(len(z)):
        active = is_active(z[i], l[i], u[i])
        flipped, step = active != memory.was_active[i], log_rho[i] - memory.last_log_rho[i]
        memory.activity[i] += (1 - MEMORY_DECAY) * (active - memory.activity[i])
        memory.flipping[i] += (1 - MEMORY_DECAY) * (flipped - memory.flipping[i])
        memory.last_log_rho[i], memory.last_step[i] = log_rho[i], step
        memory.since_flip[i] = (memory.since_flip[i] + step) * (1 - flipped)


@kernel
def is_active(z: float, l: float, u: float) -> bool:
    return (z == l) | (z == u)


@kernel
def copy_iterate(source: Iterate, target: Iterate) -> None:
    copy(source.x, target.x)
    copy(source.z, target.z)
    copy(source.y, target.y)
