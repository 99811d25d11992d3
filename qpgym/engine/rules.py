"""Hand-made rules for ρ. Each writes the next log10 ρ over the current one."""

import numpy as np

from qpgym.engine.arrays import clip
from qpgym.engine.iteration import is_active
from qpgym.engine.jit import kernel
from qpgym.engine.workspace import Workspace

OSQP_LOG_RHO = -1.0
OSQP_EQUALITY_BOOST = 3.0
RULE_REACH = 8.0
"""Decades of ρ either side of 1. Beyond them a blind rule loses more to rounding than it gains."""


@kernel
def spread_like_osqp(ws: Workspace, level: float) -> None:
    """One ρ for inequalities, 1000 times that for equalities, and the least for free rows."""
    l, u, low, high = ws.problem.l, ws.problem.u, ws.settings.log_rho_min, ws.settings.log_rho_max
    for i in range(len(l)):
        free = l[i] == -np.inf and u[i] == np.inf
        ws.log_rho[i] = (
            low if free else clip(level + OSQP_EQUALITY_BOOST * (l[i] == u[i]), low, high)
        )


@kernel
def osqp(ws: Workspace) -> None:
    """OSQP's rule: scale ρ by the root of the ratio of the relative residuals."""
    spread_like_osqp(ws, _osqp_level(ws) + imbalance(ws))


@kernel
def imbalance(ws: Workspace) -> float:
    """log10 of that root, and 0 before the first iteration."""
    progress = ws.progress[0]
    primal = progress.scaled_primal / (progress.primal_scale + 1e-10)
    dual = progress.scaled_dual / (progress.dual_scale + 1e-10)
    change = clip(np.log10((primal + 1e-10) / (dual + 1e-10)) / 2, -6.0, 6.0)
    return change if progress.iterations > 0 else 0.0


@kernel
def _osqp_level(ws: Workspace) -> float:
    """The inequalities' shared log10 ρ, read back from the rows."""
    l, u, level = ws.problem.l, ws.problem.u, OSQP_LOG_RHO
    for i in range(len(l)):
        if l[i] == u[i]:
            level = ws.log_rho[i] - OSQP_EQUALITY_BOOST
        elif l[i] > -np.inf or u[i] < np.inf:
            return ws.log_rho[i]
    return level


@kernel
def active_set(ws: Workspace, step: float, reach: float, keep_stiff: bool) -> None:
    """SuperADMM's idea: raise ρ where z is on a bound and lower it elsewhere, within ±`reach`.

    With `keep_stiff`, an active row that is already beyond that stays there.
    """
    z, l, u, log_rho = ws.iterate.z, ws.problem.l, ws.problem.u, ws.log_rho
    low, high = ws.settings.log_rho_min, ws.settings.log_rho_max
    low, high = clip(-reach, low, high), clip(reach, low, high)
    for i in range(len(z)):
        moved = log_rho[i] + (step if is_active(z[i], l[i], u[i]) else -step)
        log_rho[i] = clip(moved, low, max(high, log_rho[i]) if keep_stiff else high)
