"""The safeguard's first fallback: ADMM with its projection softened by a log barrier.

An active-set method learns of a row only by hitting it, so along a long chain of rows it gains
one an iteration. With the barrier's proximal step in place of the projection (as in ABIP, Lin et
al., 2021), every row pushes with y = μ/slack. The rule ρ = y/slack then makes an iteration a
damped Newton step towards the central path, and μ falls as the steps get short.
"""

import numpy as np

from qpgym.engine.arrays import clip, largest
from qpgym.engine.jit import kernel
from qpgym.engine.workspace import Workspace

RELAXATION = 1.5
"""In place of the protocol's α. At 2 the Newton step would be full."""
STEP_SHARE, FASTEST_FALL, GAP_SHARE = 1.1, 0.4, 0.1
"""μ against a squared step, against the last μ, and in the end against the gap's tolerance."""
WIDEST, LOWEST_CAP = 16.0, 6.0
"""In decades of ρ. The barrier is not held to the range of the protocol's actions."""
EQUALITY_RHO = 1e12
MOST_CANCELLATION = 1e12


@kernel
def start(ws: Workspace) -> None:
    """From x = 0, with a μ large enough that this is near the central path."""
    progress = ws.progress[0]
    progress.barrier, progress.log_rho_cap = max(1.0, largest(ws.iterate.z)) ** 2, WIDEST


@kernel
def lower(ws: Workspace) -> bool:
    """Lower μ to the square of a typical step. Return False if it is as low as the gap needs."""
    l, u, rho, dnu, progress = ws.problem.l, ws.problem.u, ws.rho, ws.dnu, ws.progress[0]
    fourth_powers, count = 0.0, 1e-9
    for i in range(len(rho)):
        if l[i] != u[i]:
            fourth_powers, count = fourth_powers + (dnu[i] ** 2 / rho[i]) ** 2, count + 1
    wanted = STEP_SHARE * np.sqrt(fourth_powers / count)
    progress.barrier = clip(wanted, progress.barrier * FASTEST_FALL, progress.barrier)
    tolerance = ws.settings.eps_abs + ws.settings.eps_rel * abs(progress.objective)
    return progress.barrier * count > GAP_SHARE * tolerance * ws.problem.scaling.cost[0]


@kernel
def project(ws: Workspace) -> None:
    """The softened update of z and y. It also sets the next ρ."""
    (_, z, y), l, u, rho, dnu = ws.iterate, ws.problem.l, ws.problem.u, ws.rho, ws.dnu
    memory, progress, log_rho = ws.memory, ws.progress[0], ws.log_rho
    _follow_accuracy(ws)
    for i in range(len(z)):
        w = y[i] + RELAXATION * dnu[i]
        new_z, new_y, new_rho = z[i], w, EQUALITY_RHO
        if l[i] != u[i]:
            width = progress.barrier / rho[i]
            over, room_above = _ramp(w / rho[i] + (z[i] - u[i]), width)
            under, room_below = _ramp((l[i] - z[i]) - w / rho[i], width)
            if over > under:
                new_z = u[i] - room_above + under
            else:
                new_z = l[i] + room_below - over if under > 0 else z[i] + w / rho[i]
            new_y, new_rho = rho[i] * (over - under), rho[i] * (over**2 + under**2) / width
        new_z = clip(new_z, l[i], u[i])
        # z's own rounding, times ρ, must stay well below the tolerance on y.
        new_rho = min(new_rho, 1e8 * (1 + progress.dual_scale) / abs(new_z))
        log_rho[i] = clip(np.log10(new_rho), -WIDEST, progress.log_rho_cap)
        memory.z_change[i], memory.y_change[i] = new_z - z[i], new_y - y[i]
        z[i], y[i] = new_z, new_y


@kernel
def _ramp(t: float, width: float) -> tuple[float, float]:
    """Smooth max(t, 0) and max(−t, 0), whose product is `width`."""
    large = (abs(t) + np.sqrt(t * t + 4 * width)) / 2
    return (large, width / large) if t > 0 else (width / large, large)


@kernel
def _follow_accuracy(ws: Workspace) -> None:
    """Lower the cap on ρ while the factorization is losing most of its digits."""
    progress, top = ws.progress[0], -WIDEST
    for value in ws.log_rho:
        top = max(top, value)
    if progress.cancellation > MOST_CANCELLATION:
        progress.log_rho_cap = max(top - 0.5, LOWEST_CAP)
    else:
        progress.log_rho_cap = min(max(top, progress.log_rho_cap - 0.5) + 1, WIDEST)
