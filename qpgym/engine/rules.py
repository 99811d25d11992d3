"""Hand-made rules for ρ. Each writes the next log10 ρ over the current one."""

import numpy as np

from qpgym.engine.arrays import clip
from qpgym.engine.iteration import is_active
from qpgym.engine.jit import Floats, kernel
from qpgym.engine.workspace import Workspace

OSQP_LOG_RHO = -1.0
OSQP_EQUALITY_BOOST = 3.0


@kernel
def spread_like_osqp(ws: Workspace, level: float, log_rho: Floats) -> None:
    """One ρ for inequalities, 1000 times that for equalities, and the least for free rows."""
    l, u, low, high = ws.problem.l, ws.problem.u, ws.settings.log_rho_min, ws.settings.log_rho_max
    for i in range(len(l)):
        free = l[i] == -np.inf and u[i] == np.inf
        log_rho[i] = low if free else clip(level + OSQP_EQUALITY_BOOST * (l[i] == u[i]), low, high)


@kernel
def osqp(ws: Workspace, log_rho: Floats) -> None:
    """OSQP's rule: scale ρ by the root of the ratio of the relative residuals."""
    spread_like_osqp(ws, _osqp_level(ws, log_rho) + imbalance(ws), log_rho)


@kernel
def imbalance(ws: Workspace) -> float:
    """log10 of that root, and 0 before the first iteration."""
    progress = ws.progress[0]
    primal = progress.scaled_primal / (progress.primal_scale + 1e-10)
    dual = progress.scaled_dual / (progress.dual_scale + 1e-10)
    change = clip(np.log10((primal + 1e-10) / (dual + 1e-10)) / 2, -6.0, 6.0)
    return change if progress.iterations > 0 else 0.0


@kernel
def _osqp_level(ws: Workspace, log_rho: Floats) -> float:
    """The inequalities' shared log10 ρ, read back from the rows."""
    l, u, level = ws.problem.l, ws.problem.u, OSQP_LOG_RHO
    for i in range(len(l)):
        if l[i] == u[i]:
            level = log_rho[i] - OSQP_EQUALITY_BOOST
        elif l[i] > -np.inf or u[i] < np.inf:
            return log_rho[i]
    return level


@kernel
def active_set(ws: Workspace, step: float, reach: float, log_rho: Floats) -> None:
    """SuperADMM's idea: raise ρ where z is on a bound and lower it elsewhere, within ±`reach`."""
    z, l, u, settings = ws.iterate.z, ws.problem.l, ws.problem.u, ws.settings
    for i in range(len(z)):
        moved = log_rho[i] + (step if is_active(z[i], l[i], u[i]) else -step)
        log_rho[i] = clip(clip(moved, -reach, reach), settings.log_rho_min, settings.log_rho_max)
