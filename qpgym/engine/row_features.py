"""The compact policy's view of a row: its own state, its memory, its neighbours and the solve.

Policy files depend on the order and meaning of these features. Add new ones at the end.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from qpgym.engine.iteration import is_active
from qpgym.engine.jit import Singles, entry, kernel
from qpgym.engine.workspace import BLOCK, Workspace

NAMES = (
    "one", "active", "was_active", "equality", "log_rho", "y_grows", "nears_bound",
    "activity", "flipping", "neighbours_flipping",
    "slack", "slack_over_change", "y", "y_over_change", "residual", "stiffness",
    "neighbours_residual",
    "primal", "dual", "primal_trend", "dual_trend", "scale_ratio", "gap_share", "flip_share", "age",
)  # fmt: skip
COUNT = len(NAMES)
(
    ONE, ACTIVE, WAS_ACTIVE, EQUALITY, LOG_RHO, Y_GROWS, NEARS_BOUND,
    ACTIVITY, FLIPPING, NEIGHBOURS_FLIPPING,
    SLACK, SLACK_OVER_CHANGE, Y, Y_OVER_CHANGE, RESIDUAL, STIFFNESS, NEIGHBOURS_RESIDUAL,
    PRIMAL, DUAL, PRIMAL_TREND, DUAL_TREND, SCALE_RATIO, GAP_SHARE, FLIP_SHARE, AGE,
) = range(COUNT)  # fmt: skip
LIMIT = 2.0
"""Every feature is within ± this. From SLACK on they are logarithms, in units of 4 decades."""
FLOOR = 1e-14


@intrinsic
def _bits(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.IntType(32))

    return types.int32(types.float32), generate


@kernel
def _log(ratio: float) -> np.float32:
    """log10/4 to within 0.007, from the float's own bits: this vectorizes, and `log` does not."""
    octaves = np.float32(_bits(np.float32(ratio))) * np.float32(2.0**-23) - np.float32(127)
    return min(max(octaves * np.float32(np.log10(2.0) / 4), np.float32(-LIMIT)), np.float32(LIMIT))


@kernel
def prepare(ws: Workspace, out: Singles) -> None:
    """Fill in what all rows share, and gather each variable's view of its rows."""
    (start, index, value), (_, z, _), memory = ws.problem.A, ws.iterate, ws.memory
    l, u, rho, flipping = ws.problem.l, ws.problem.u, ws.spare.y, memory.flipping
    log_rho, flips = ws.log_rho, 0.0
    for i in range(len(z)):
        rho[i] = _POWERS[np.uint64(log_rho[i] * 8 + 128.5)]
        flips += is_active(z[i], l[i], u[i]) != memory.was_active[i]
    softness, unrest, diagonal = ws.spare.x, ws.other_spare.x, ws.system.P_diagonal
    for j in range(len(softness)):
        stiffness, flipped, weight = max(diagonal[j], 0.0) + ws.settings.sigma, 0.0, FLOOR
        for p in range(start[j], start[j + 1]):
            square = value[p] * value[p]
            stiffness += square * rho[index[p]]
            flipped += square * flipping[index[p]]
            weight += square
        softness[j], unrest[j] = 1 / stiffness, flipped / weight

    progress = ws.progress[0]
    primal, dual = progress.scaled_primal + FLOOR, progress.scaled_dual + FLOOR
    primal_scale, dual_scale = progress.primal_scale + 1e-8, progress.dual_scale + 1e-8
    shared = (
        primal / primal_scale * 1e4,
        dual / dual_scale * 1e4,
        primal / (progress.previous_primal + FLOOR),
        dual / (progress.previous_dual + FLOOR),
        dual_scale / primal_scale,
        (progress.gap_excess + 1) / (max(progress.primal_excess, progress.dual_excess) + 1),
        ((flips + 1e-3 * len(z)) / (len(z) + FLOOR) * 30) ** 2,
        (min(progress.iterations + 1, 100) / 10) ** 4,
    )
    for k in range(len(shared)):
        _fill_feature(out, PRIMAL + k, _log(shared[k]))
    _fill_feature(out, ONE, np.float32(1))


_POWERS = 10.0 ** (np.arange(-128, 129) / 8)
"""ρ to an eighth of a decade, over the widest range that a protocol can have."""


@kernel
def _fill_feature(out: Singles, feature: int, value: np.float32) -> None:
    for k in range(out.shape[1]):
        out[feature, k] = value


@kernel
def describe(ws: Workspace, first: int, count: int, out: Singles) -> None:
    """Fill in `count` rows' features, after `prepare`."""
    _own_state(ws, first, count, out)
    _neighbours(ws, first, count, out)
    for feature in range(SLACK, PRIMAL):
        ratios = out[feature]
        for k in range(count):
            ratios[k] = _log(ratios[k])


@kernel
def _own_state(ws: Workspace, first: int, count: int, out: Singles) -> None:
    (_, z, y), l, u, memory = ws.iterate, ws.problem.l, ws.problem.u, ws.memory
    progress, residual, log_rho = ws.progress[0], ws.residuals.primal, ws.log_rho
    per_primal, per_dual = 1 / (progress.scaled_primal + FLOOR), 1 / (progress.scaled_dual + FLOOR)
    for k in range(count):
        i = np.uint64(first + k)
        above, below = z[i] - l[i], u[i] - z[i]
        slack, z_change, y_change = min(above, below), memory.z_change[i], memory.y_change[i]
        active = slack == 0
        out[ACTIVE, k], out[WAS_ACTIVE, k] = 2 * active - 1, 2 * memory.was_active[i] - 1
        out[EQUALITY, k], out[LOG_RHO, k] = l[i] == u[i], log_rho[i] / 8
        out[Y_GROWS, k] = (y_change * y[i] > 0) - np.float32(y_change * y[i] < 0)
        towards = z_change if below < above else -z_change
        out[NEARS_BOUND, k] = (towards > 0) - np.float32(towards < 0)
        out[ACTIVITY, k], out[FLIPPING, k] = 2 * memory.activity[i] - 1, 2 * memory.flipping[i]
        # The slack of an active row and the y of an inactive one are 0: read them as ratio 1.
        size = (abs(y[i]) if active else slack) + FLOOR
        over_change = size / (abs(y_change if active else z_change) + FLOOR)
        out[SLACK, k] = 1.0 if active else size * per_primal
        out[SLACK_OVER_CHANGE, k] = 1.0 if active else over_change
        out[Y, k] = size * per_dual if active else 1.0
        out[Y_OVER_CHANGE, k] = over_change if active else 1.0
        out[RESIDUAL, k] = abs(residual[i]) * per_primal * 100 + 1e-4


@kernel
def _neighbours(ws: Workspace, first: int, count: int, out: Singles) -> None:
    (start, index, value), dual = ws.problem.At, ws.residuals.dual
    softness, unrest, rho = ws.spare.x, ws.other_spare.x, ws.spare.y
    per_dual = 1 / (ws.progress[0].scaled_dual + FLOOR)
    for k in range(count):
        i = np.uint64(first + k)
        compliance, flipped, pull, weight = 0.0, 0.0, 0.0, FLOOR
        for p in range(start[i], start[first + k + 1]):
            square, j = value[p] * value[p], index[p]
            compliance += square * softness[j]
            flipped += square * unrest[j]
            pull += square * abs(dual[j])
            weight += square
        out[STIFFNESS, k] = rho[i] * compliance * 100
        out[NEIGHBOURS_FLIPPING, k] = 2 * flipped / weight
        out[NEIGHBOURS_RESIDUAL, k] = pull / weight * per_dual * 100 + 1e-4


@entry
def write_all(ws: Workspace, out: Singles) -> None:
    """Write every row's features to the first rows of `out`, for an observation."""
    block, m = ws.buffer, len(ws.log_rho)
    prepare(ws, block)
    for first in range(0, m, BLOCK):
        count = min(BLOCK, m - first)
        describe(ws, first, count, block)
        for k in range(count):
            for feature in range(COUNT):
                out[first + k, feature] = block[feature, k]
