"""The compact policy's view of a row: its own state, its memory, its neighbours and the solve.

A row's *depth* is how far it is from changing sides, slack·√ρ or |y|/√ρ, and its *move* is its
last step in the same norm, in which ADMM contracts. Neither depends on the problem's units.

Policy files depend on the order and meaning of these features.
"""

import numpy as np

from qpgym.engine.iteration import is_active
from qpgym.engine.jit import Singles, entry, kernel, reduction
from qpgym.engine.rough import rough_exp10, rough_log10
from qpgym.engine.workspace import BLOCK, Workspace

COUNT = 28
(
    ONE, ACTIVE, EQUALITY, LOG_RHO, DEEPENS,
    WAS_ACTIVE, ACTIVITY, FLIPPING, LAST_STEP, SINCE_FLIP,
    NEIGHBOURS_FLIPPING,
    STIFFNESS, NEIGHBOURS_RESIDUAL,
    DEPTH, MOVE, DEPTH_OVER_MOVE, SIZE, RESIDUAL,
    PRIMAL, DUAL, PRIMAL_TREND, DUAL_TREND, SCALE_RATIO, GAP_SHARE, FLIP_SHARE, AGE,
    CONCENTRATION, LOST_DIGITS,
) = range(COUNT)  # fmt: skip
GROUPS = {
    "memory": range(WAS_ACTIVE, NEIGHBOURS_FLIPPING + 1),
    "neighbours": range(NEIGHBOURS_FLIPPING, DEPTH),
}
"""What ablations leave out."""
LOG_LIMIT = 3.0
"""From STIFFNESS on, features are logarithms in units of 3 decades, within ± this."""
FLOOR = 1e-15


@kernel
def _log(ratio: float) -> np.float32:
    value = rough_log10(ratio) * np.float32(1 / 3)
    return min(max(value, np.float32(-LOG_LIMIT)), np.float32(LOG_LIMIT))


@kernel
def prepare(ws: Workspace, out: Singles) -> float:
    """Fill in what all rows share, and return the inequalities' mean move."""
    root, move = ws.spare.y, ws.spare.z
    mean_move, top_move, flip_share = _moves(ws, root, move)
    _gather_at_variables(ws, root)
    progress = ws.progress[0]
    primal, dual = progress.scaled_primal + FLOOR, progress.scaled_dual + FLOOR
    primal_scale, dual_scale = progress.primal_scale + 1e-8, progress.dual_scale + 1e-8
    shared = (
        primal / primal_scale * 1e3,
        dual / dual_scale * 1e3,
        primal / (progress.previous_primal + FLOOR),
        dual / (progress.previous_dual + FLOOR),
        dual_scale / primal_scale,
        (progress.gap_excess + 1) / (max(progress.primal_excess, progress.dual_excess) + 1),
        (30 * flip_share + 0.03) ** 2,
        (min(progress.iterations + 1, 60) / 8) ** 3,
        ((top_move + FLOOR) / (mean_move + FLOOR) / 10) ** 2,
        max(progress.cancellation * 1e-10, 1.0),
    )
    for feature in range(len(shared)):
        out[PRIMAL + feature].fill(_log(shared[feature]))
    out[ONE].fill(np.float32(1))
    return mean_move


@reduction
def _moves(ws: Workspace, root: np.ndarray, move: np.ndarray) -> tuple[float, float, float]:
    """Fill in √ρ and each row's move. Return the inequalities' mean, largest and share flipped."""
    z, l, u, memory, log_rho = ws.iterate.z, ws.problem.l, ws.problem.u, ws.memory, ws.log_rho
    for i in range(len(z)):
        root[i] = rough_exp10(log_rho[i] / 2)
    for i in range(len(z)):
        move[i] = abs(memory.z_change[i]) * root[i] + abs(memory.y_change[i]) / root[i]
    total, top, flips, count = 0.0, 0.0, 0.0, FLOOR
    for i in range(len(z)):
        counted = move[i] * (l[i] != u[i])
        total, top, count = total + counted, max(top, counted), count + (l[i] != u[i])
        flips += is_active(z[i], l[i], u[i]) != memory.was_active[i]
    return total / count, top, flips / count


@kernel
def _gather_at_variables(ws: Workspace, root: np.ndarray) -> None:
    """How softly each variable is held by P and its rows, and how restless those rows are."""
    (start, index, value), flipping, sigma = ws.problem.A, ws.memory.flipping, ws.settings.sigma
    softness, unrest, diagonal = ws.spare.x, ws.other_spare.x, ws.system.P_diagonal
    for j in range(len(softness)):
        stiffness, flipped, weight = max(diagonal[j], 0.0) + sigma, 0.0, FLOOR
        for p in range(start[j], start[j + 1]):
            square, i = value[p] * value[p], index[p]
            stiffness += square * root[i] * root[i]
            flipped += square * flipping[i]
            weight += square
        softness[j], unrest[j] = 1 / stiffness, flipped / weight


@kernel
def describe(ws: Workspace, first: int, count: int, mean_move: float, out: Singles) -> None:
    """Fill in `count` rows' features, after `prepare`."""
    _own_state(ws, first, count, mean_move, out)
    _memory(ws, first, count, out)
    _neighbours(ws, first, count, out)
    for feature in range(STIFFNESS, PRIMAL):
        ratios = out[feature]
        for k in range(count):
            ratios[k] = _log(ratios[k])


@kernel
def _own_state(ws: Workspace, first: int, count: int, mean_move: float, out: Singles) -> None:
    (_, z, y), l, u, memory = ws.iterate, ws.problem.l, ws.problem.u, ws.memory
    progress, residual, (_, move, root) = ws.progress[0], ws.residuals.primal, ws.spare
    per_primal, per_dual = 1 / (progress.scaled_primal + FLOOR), 1 / (progress.scaled_dual + FLOOR)
    per_move = 1 / (mean_move + FLOOR) if mean_move > 0 else 0.0
    for k in range(count):
        i = np.uint64(first + k)
        above, below, force = z[i] - l[i], u[i] - z[i], abs(y[i])
        slack = min(min(above, below), 1e30)
        depth = slack * root[i] + force / root[i]  # One of the two terms is 0.
        inward = np.copysign(1.0, below - above) * memory.z_change[i]
        deeper = memory.y_change[i] * y[i] + inward * slack
        out[ACTIVE, k], out[EQUALITY, k] = 2 * (slack == 0) - 1, l[i] == u[i]
        out[DEEPENS, k] = np.float32(deeper > 0) - np.float32(deeper < 0)
        out[DEPTH, k], out[MOVE, k] = 1 + depth * per_move, move[i] * per_move + 1e-3
        out[DEPTH_OVER_MOVE, k] = (depth + FLOOR) / (move[i] + 1e-4 * depth + FLOOR)
        out[SIZE, k] = slack * per_primal + force * per_dual + 1e-4
        out[RESIDUAL, k] = abs(residual[i]) * per_primal * 100 + 1e-3


@kernel
def _memory(ws: Workspace, first: int, count: int, out: Singles) -> None:
    memory, log_rho = ws.memory, ws.log_rho[first:]
    _affine(log_rho, 1 / 6, 0.0, count, out[LOG_RHO])
    _affine(memory.was_active[first:], 2.0, -1.0, count, out[WAS_ACTIVE])
    _affine(memory.activity[first:], 2.0, -1.0, count, out[ACTIVITY])
    _affine(memory.flipping[first:], 3.0, 0.0, count, out[FLIPPING])
    _affine(memory.last_step[first:], 1 / 3, 0.0, count, out[LAST_STEP])
    _affine(memory.since_flip[first:], 1 / 6, 0.0, count, out[SINCE_FLIP])


@kernel
def _affine(source: np.ndarray, slope: float, offset: float, count: int, out: Singles) -> None:
    for k in range(count):
        out[k] = source[k] * slope + offset


@kernel
def _neighbours(ws: Workspace, first: int, count: int, out: Singles) -> None:
    (start, index, value), dual = ws.problem.At, ws.residuals.dual
    softness, unrest, root = ws.spare.x, ws.other_spare.x, ws.spare.y[first:]
    per_dual, start = 1 / (ws.progress[0].scaled_dual + FLOOR), start[first:]
    for k in range(count):
        compliance, flipped, pull, weight = 0.0, 0.0, 0.0, FLOOR
        for p in range(start[k], start[k + 1]):
            square, j = value[p] * value[p], index[p]
            compliance += square * softness[j]
            flipped += square * unrest[j]
            pull += square * abs(dual[j])
            weight += square
        share = 1 / weight
        out[STIFFNESS, k] = root[k] * root[k] * compliance * 100
        out[NEIGHBOURS_FLIPPING, k] = 3 * flipped * share
        out[NEIGHBOURS_RESIDUAL, k] = pull * share * per_dual * 100 + 1e-3


@entry
def write_all(ws: Workspace, out: Singles) -> None:
    """Write every row's features to the first rows of `out`, for an observation."""
    block, m = ws.buffer, len(ws.log_rho)
    mean_move = prepare(ws, block)
    for first in range(0, m, BLOCK):
        count = min(BLOCK, m - first)
        describe(ws, first, count, mean_move, block)
        for k in range(count):
            for feature in range(COUNT):
                out[first + k, feature] = block[feature, k]
