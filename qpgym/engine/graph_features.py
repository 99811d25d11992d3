"""The paper's node features, in the scaled problem's units."""

import numpy as np

from qpgym.engine.arrays import clip
from qpgym.engine.jit import Singles, entry, kernel
from qpgym.engine.rules import imbalance
from qpgym.engine.workspace import Workspace

LOG_LIMIT = 10.0
SIGNED_LOG_LIMIT = 12.0
SIGNED_LOG_UNIT = 1e-6


@entry
def write_nodes(
    ws: Workspace, primal: Singles, dual: Singles, log_rho: Singles, residual: Singles
) -> float:
    """Fill in the first rows of padded arrays, and return the residuals' imbalance."""
    (_, z, y), l, u, progress = ws.iterate, ws.problem.l, ws.problem.u, ws.progress[0]
    residuals, settings = ws.residuals, ws.settings
    tolerance = settings.eps_abs + settings.eps_rel * progress.dual_scale
    _residual_features(residuals.dual, progress.scaled_dual, tolerance, primal)
    tolerance = settings.eps_abs + settings.eps_rel * progress.primal_scale
    _residual_features(residuals.primal, progress.scaled_primal, tolerance, dual)
    for i in range(len(z)):
        dual[i, 3], dual[i, 4] = _signed_log(y[i]), _signed_log(min(z[i] - l[i], u[i] - z[i]))
        dual[i, 5], dual[i, 6] = l[i] == u[i], l[i] != u[i]
        log_rho[i], residual[i] = ws.log_rho[i], _signed_log(-residuals.primal[i])
    return imbalance(ws)


@kernel
def _residual_features(residual: np.ndarray, norm: float, tolerance: float, out: Singles) -> None:
    log_norm = clip(np.log10(norm), -LOG_LIMIT, LOG_LIMIT)
    for i in range(len(residual)):
        size = abs(residual[i])
        out[i, 0] = clip(np.log10(size), -LOG_LIMIT, LOG_LIMIT)
        out[i, 1], out[i, 2] = log_norm, size < tolerance


@kernel
def _signed_log(value: float) -> float:
    size = clip(np.log10(1 + abs(value) / SIGNED_LOG_UNIT), 0.0, SIGNED_LOG_LIMIT)
    return size if value > 0 else -size
