"""The compact policy inside the solve: one small MLP, shared by all rows."""

from typing import NamedTuple

import numpy as np

from qpgym.engine import row_features
from qpgym.engine.arrays import clip
from qpgym.engine.blas import linear_layer
from qpgym.engine.jit import Floats, Singles, kernel
from qpgym.engine.workspace import BLOCK, BUFFER_ROWS, Workspace

MAX_HIDDEN = (BUFFER_ROWS - row_features.COUNT - 3) // 2
OUTPUT_DECADES = 4.0
"""The output, times this, corrects the active-set rule's step of one decade."""


class Network(NamedTuple):
    """Column 0 of each layer is its bias."""

    first: Singles
    second: Singles
    last: Singles


@kernel
def act(ws: Workspace, network: Network, log_rho: Floats) -> None:
    buffer, width = ws.buffer, len(network.first) + 1
    features, rest = buffer[: row_features.COUNT], buffer[row_features.COUNT :]
    inner, outer, output = rest[:width], rest[width : 2 * width], rest[2 * width :]
    low, high = ws.settings.log_rho_min, ws.settings.log_rho_max
    row_features.prepare(ws, features)
    for first in range(0, len(log_rho), BLOCK):
        count = min(BLOCK, len(log_rho) - first)
        row_features.describe(ws, first, count, features)
        _hidden_layer(features, network.first, count, inner)
        _hidden_layer(inner, network.second, count, outer)
        linear_layer(outer, network.last, count, output)
        rows = log_rho[first:]
        for k in range(count):
            step = features[row_features.ACTIVE, k] + OUTPUT_DECADES * output[0, k]
            rows[k] = clip(rows[k] + step, low, high)


@kernel
def _hidden_layer(inputs: Singles, weights: Singles, count: int, out: Singles) -> None:
    linear_layer(inputs, weights, count, out[1:])
    for k in range(count):
        out[0, k] = 1
    for unit in range(1, len(out)):
        values = out[unit]
        for k in range(count):
            values[k] = max(values[k], np.float32(0))
