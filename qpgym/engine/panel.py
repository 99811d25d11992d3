"""Dense LDLᵀ of a panel: a tall, column-major block whose top square is on the diagonal."""

from typing import NamedTuple

from qpgym.engine.blas import subtract_product
from qpgym.engine.jit import Floats, kernel, reduction
from qpgym.engine.pivots import Pivots, guarded

NARROW, WIDE = 8, 64
"""Columns are updated by BLAS in wide blocks, then in narrow ones, and last one by one."""


class Panel(NamedTuple):
    value: Floats
    height: int
    width: int
    first: int
    """The index of its first pivot."""


@kernel
def subtract_multiple(source: Floats, factor: float, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] -= source[i] * factor


@reduction
def dot(left: Floats, right: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += left[i] * right[i]
    return total


@kernel
def times_pivots(
    panel: Panel, inverse: Floats, rows: tuple[int, int], columns: tuple[int, int], out: Floats
) -> None:
    """Copy a block of L·D to `out`, column-major."""
    count = rows[1] - rows[0]
    for k in range(columns[0], columns[1]):
        source = panel.value[k * panel.height + rows[0] :]
        target, pivot = out[(k - columns[0]) * count :], 1 / inverse[panel.first + k]
        for i in range(count):
            target[i] = source[i] * pivot


@kernel
def factorize(panel: Panel, pivots: Pivots, summed: Floats, scratch: Floats) -> None:
    """Factor in place. `summed` is `pivots.summed` for the panel's own rows, in their order."""
    value, height, width, first = panel
    unguarded, inverse, sign = pivots.value, pivots.inverse, pivots.sign
    for j in range(width):
        if j % NARROW == 0:
            low, step = (0, WIDE) if j % WIDE == 0 else (j - j % WIDE, NARROW)
            _update_block(panel, inverse, (low, j), min(j + step, width), scratch)
        column = value[j * height + j :]
        for k in range(j - j % NARROW, j):
            earlier = value[k * height + j :]
            subtract_multiple(earlier, earlier[0] / inverse[first + k], column, height - j)
        unguarded[first + j] = column[0]
        inverse[first + j] = 1 / guarded(column[0], sign[first + j], summed[j])
        _divide(column[1:], inverse[first + j], summed[j + 1 :], height - j - 1)


@kernel
def _divide(column: Floats, inverse: float, summed: Floats, count: int) -> None:
    for i in range(count):
        multiplier = column[i] * inverse
        summed[i] += abs(multiplier * column[i])
        column[i] = multiplier


@kernel
def _update_block(
    panel: Panel, inverse: Floats, done: tuple[int, int], end: int, scratch: Floats
) -> None:
    """Apply the finished columns `done` to the ones that follow them, up to `end`."""
    (low, j), height = done, panel.height
    if j > low:
        times_pivots(panel, inverse, (j, end), done, scratch)
        source, target = panel.value[low * height + j :], panel.value[j * height + j :]
        shape = (height - j, end - j, j - low)
        subtract_product(shape, (source, height), (scratch, end - j), 1.0, (target, height))


@kernel
def forward(panel: Panel, x: Floats) -> None:
    """Forward substitution, with x laid out like the panel's rows."""
    value, height, width, _ = panel
    for j in range(width):
        subtract_multiple(value[j * height + j + 1 :], x[j], x[j + 1 :], height - j - 1)


@kernel
def backward(panel: Panel, inverse: Floats, x: Floats) -> None:
    """Division by D and back substitution, with x laid out like the panel's rows."""
    value, height, width, first = panel
    for j in range(width - 1, -1, -1):
        later = dot(value[j * height + j + 1 :], x[j + 1 :], height - j - 1)
        x[j] = x[j] * inverse[first + j] - later
