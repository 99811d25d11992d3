"""The compact policy inside the solve: one small network, shared by all rows.

A hidden layer of ReLUs and the features themselves feed three linear heads: for rows off their
bounds, for rows on one, and for equalities. A row's head gives its change in log10 ρ.
"""

import numpy as np

from qpgym.engine import row_features
from qpgym.engine.arrays import clip
from qpgym.engine.jit import Singles, kernel
from qpgym.engine.layer import layer
from qpgym.engine.row_features import ACTIVE, COUNT, EQUALITY
from qpgym.engine.workspace import BLOCK, BUFFER_ROWS, Workspace

HEADS = 3
MAX_HIDDEN = BUFFER_ROWS - COUNT - HEADS


@kernel
def act(ws: Workspace, hidden_weights: Singles, head_weights: Singles) -> None:
    """The weights have shapes (hidden, COUNT) and (HEADS, COUNT + hidden)."""
    buffer, log_rho, width = ws.buffer, ws.log_rho, head_weights.shape[1]
    hidden, heads = buffer[COUNT:width], buffer[width:]
    low, high = ws.settings.log_rho_min, ws.settings.log_rho_max
    mean_move = row_features.prepare(ws, buffer)
    for first in range(0, len(log_rho), BLOCK):
        count, rows = min(BLOCK, len(log_rho) - first), log_rho[first:]
        row_features.describe(ws, first, count, mean_move, buffer)
        layer(buffer, hidden_weights, 0.0, count, hidden)
        layer(buffer, head_weights, -np.inf, count, heads)
        for k in range(count):
            head = (buffer[ACTIVE, k] > 0) + (buffer[EQUALITY, k] > 0)
            rows[k] = clip(rows[k] + heads[head, k], low, high)
