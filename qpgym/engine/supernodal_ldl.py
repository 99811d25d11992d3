"""Left-looking supernodal LDLᵀ on BLAS (Ng and Peyton's method): the fastest with much fill."""

import numpy as np

from qpgym.engine import panel
from qpgym.engine.arrays import Sparse, fill, gather, length
from qpgym.engine.blas import subtract_product
from qpgym.engine.jit import Floats, Indices, kernel
from qpgym.engine.panel import Panel
from qpgym.engine.pivots import Pivots
from qpgym.engine.supernodes import Supernodes

BLAS_MIN_WORK = 256
"""Multiply-adds below which a call to BLAS costs more than it saves."""


@kernel
def factorize(factor: Supernodes, upper: Sparse, pivots: Pivots) -> None:
    first, row_start, all_rows = factor.first, factor.row_start, factor.rows
    value, value_start, inverse = factor.value, factor.value_start, pivots.inverse
    update_start, sources, reach = factor.update_start, factor.update_source, factor.update_row
    local_row, relative, gathered = factor.local_row, factor.relative_row, factor.gathered
    scaled, product, diagonal, summed = factor.scaled, factor.product, pivots.value, pivots.summed
    fill(value, 0.0)
    for p, target_entry in enumerate(factor.entry_target):
        value[target_entry] = upper.value[p]

    for s in range(len(first) - 1):
        rows = all_rows[row_start[s] : row_start[s + 1]]
        target = Panel(value[value_start[s] :], len(rows), first[s + 1] - first[s], first[s])
        for i in range(len(rows)):
            local_row[rows[i]] = i
        for j in range(target.width):
            target.value[j * target.height + j] = diagonal[first[s] + j]
        for p in range(update_start[s], update_start[s + 1]):
            d = sources[p]
            height, width = length(row_start, d), first[d + 1] - first[d]
            count = columns = 0
            for t in range(reach[p], row_start[d + 1]):
                relative[count] = local_row[all_rows[t]]
                columns += all_rows[t] < first[s + 1]
                count += 1
            source = Panel(value[value_start[d] + height - count :], height, width, first[d])
            if width > 1 and width * columns * count > BLAS_MIN_WORK:
                _blas_update(source, inverse, relative[:count], columns, target, (scaled, product))
            else:
                _direct_update(source, inverse, relative[:count], columns, target)
        gather(summed, rows, gathered[: len(rows)])
        panel.factorize(target, pivots, gathered, scaled)
        _scatter(gathered, rows, summed)


@kernel
def _direct_update(
    source: Panel, inverse: Floats, relative: Indices, columns: int, target: Panel
) -> None:
    """`source` starts at its first row in the target; `relative` maps its rows to the target's."""
    given, out = source.value, target.value
    for k in range(source.width):
        offset, pivot = np.uint64(k * source.height), 1 / inverse[source.first + k]
        for j in range(np.uint64(columns)):
            column, multiplier = np.uint64(relative[j] * target.height), given[offset + j] * pivot
            for i in range(j, np.uint64(len(relative))):
                out[column + relative[i]] -= given[offset + i] * multiplier


@kernel
def _blas_update(
    source: Panel,
    inverse: Floats,
    relative: Indices,
    columns: int,
    target: Panel,
    scratch: tuple[Floats, Floats],
) -> None:
    (scaled, product), count = scratch, len(relative)
    panel.times_pivots(source, inverse, (0, columns), (0, source.width), scaled)
    contiguous = relative[count - 1] == relative[0] + count - 1
    corner = target.value[relative[0] * target.height + relative[0] :]
    out = (corner, target.height) if contiguous else (product, count)
    shape, keep = (count, columns, source.width), 1.0 if contiguous else 0.0
    subtract_product(shape, (source.value, source.height), (scaled, columns), keep, out)
    if not contiguous:
        for j in range(np.uint64(columns)):
            column, offset = np.uint64(relative[j] * target.height), j * np.uint64(count)
            for i in range(j, np.uint64(count)):
                target.value[column + relative[i]] += product[offset + i]


@kernel
def _scatter(values: Floats, rows: Indices, target: Floats) -> None:
    for i in range(len(rows)):
        target[rows[i]] = values[i]


@kernel
def solve(factor: Supernodes, inverse: Floats, x: Floats) -> None:
    first, row_start, all_rows = factor.first, factor.row_start, factor.rows
    value, value_start, gathered = factor.value, factor.value_start, factor.gathered
    count = len(first) - 1
    for step in range(2 * count):
        s = step if step < count else 2 * count - 1 - step
        rows = all_rows[row_start[s] : row_start[s + 1]]
        block = Panel(value[value_start[s] :], len(rows), first[s + 1] - first[s], first[s])
        gather(x, rows, gathered[: len(rows)])
        if step < count:
            panel.forward(block, gathered)
            _scatter(gathered, rows, x)
        else:
            panel.backward(block, inverse, gathered)
            _scatter(gathered, rows[: block.width], x)
