"""Dense Cholesky, as LDLᵀ, of the reduced system P + σI + Aᵀ diag(ρ) A."""

from qpgym.engine import panel
from qpgym.engine.arrays import fill, floats, length
from qpgym.engine.blas import subtract_product
from qpgym.engine.jit import Floats, builder, kernel
from qpgym.engine.panel import WIDE, Panel
from qpgym.engine.pivots import Pivots
from qpgym.engine.scaling import Problem
from qpgym.engine.structs import struct


@struct
class DenseFactor:
    L: Panel
    rows: Floats
    """The rows of A with more than one entry, each contiguous."""
    scratch: Floats


@builder
def analyze(problem: Problem, n: int) -> DenseFactor:
    """Lay out the factor. An n of 0 gives an empty one."""
    count = 0
    for i in range(len(problem.l)):
        count += length(problem.At.start, i) > 1
    L = Panel(floats(n * n), n, n, 0)
    return DenseFactor(L, floats(n * count), floats(min(n, WIDE) * max(n, count)))


@kernel
def load_rows(factor: DenseFactor, problem: Problem) -> None:
    (start, index, value), rows, offset = problem.At, factor.rows, 0
    for i in range(len(start) - 1):
        if length(start, i) > 1:
            for p in range(start[i], start[i + 1]):
                rows[offset + index[p]] = value[p]
            offset += factor.L.height


@kernel
def factorize(factor: DenseFactor, problem: Problem, rho: Floats, pivots: Pivots) -> None:
    L, n, diagonal, summed = factor.L, factor.L.height, pivots.value, pivots.summed
    start, index, value = problem.P
    fill(L.value, 0.0)
    for j in range(n):
        for p in range(start[j], start[j + 1]):
            L.value[j * n + index[p]] = value[p]
        L.value[j * n + j] = diagonal[j]
    for j in range(0, n, WIDE):
        _add_rows(factor, problem, rho, j, min(WIDE, n - j))
    for j in range(n):
        summed[j] = abs(L.value[j * n + j])
    panel.factorize(L, pivots, summed, factor.scratch)


@kernel
def _add_rows(factor: DenseFactor, problem: Problem, rho: Floats, first: int, width: int) -> None:
    """Add some columns of Aᵀ diag(ρ) A, from the diagonal down."""
    n, rows, weighted, start, count = (
        factor.L.height,
        factor.rows,
        factor.scratch,
        problem.At.start,
        0,
    )
    for i in range(len(rho)):
        if length(start, i) > 1:
            source, target = rows[count * n + first :], weighted[count * width :]
            for j in range(width):
                target[j] = -rho[i] * source[j]
            count += 1
    if count:
        corner = (factor.L.value[first * n + first :], n)
        shape = (n - first, width, count)
        subtract_product(shape, (rows[first:], n), (weighted, width), 1.0, corner)
