"""Up-looking sparse LDLᵀ, one entry at a time: the fastest when columns are short."""

from qpgym.engine.arrays import Sparse, accumulate, floats, indices, ints, transpose_pattern
from qpgym.engine.elimination import Tree
from qpgym.engine.jit import Floats, Indices, builder, kernel
from qpgym.engine.pivots import Pivots, guarded
from qpgym.engine.structs import struct


@struct
class ScalarFactor:
    L: Sparse
    row_start: Indices
    row_column: Indices
    row_entry: Indices
    """L's pattern by rows, and where in L each of those entries is."""
    row: Floats
    """The row being eliminated; zero between rows."""


@builder
def analyze(upper: Sparse, tree: Tree, size: int) -> ScalarFactor:
    """Lay out the factor. A size of 0 gives an empty one."""
    start, filled, visited = indices(size + 1), indices(size), ints(size)
    for j in range(size):
        start[j + 1] = tree.below[j]
    index = indices(accumulate(start))
    for k in range(size):
        visited[k] = k
        for p in range(upper.start[k], upper.start[k + 1]):
            j = upper.index[p]
            while visited[j] != k:
                index[start[j] + filled[j]] = k
                filled[j] += 1
                visited[j] = k
                j = tree.parent[j]
    row_start, row_column, row_entry = transpose_pattern(start, index, size)
    L = Sparse(start, index, floats(len(index)))
    return ScalarFactor(L, row_start, row_column, row_entry, floats(size))


@kernel
def factorize(factor: ScalarFactor, upper: Sparse, pivots: Pivots) -> None:
    start, index, value = factor.L
    row_start, row_column, row_entry = factor.row_start, factor.row_column, factor.row_entry
    diagonal, inverse, sign, summed = pivots.value, pivots.inverse, pivots.sign, pivots.summed
    row = factor.row
    for k in range(len(row)):
        for p in range(upper.start[k], upper.start[k + 1]):
            row[upper.index[p]] = upper.value[p]
        pivot, magnitude = diagonal[k], summed[k]
        for t in range(row_start[k], row_start[k + 1]):
            j = row_column[t]
            scaled = row[j]
            row[j] = 0.0
            for p in range(start[j], row_entry[t]):
                row[index[p]] -= value[p] * scaled
            multiplier = value[row_entry[t]] = scaled * inverse[j]
            pivot -= multiplier * scaled
            magnitude += abs(multiplier * scaled)
        diagonal[k], summed[k] = pivot, magnitude
        inverse[k] = 1 / guarded(pivot, sign[k], magnitude)


@kernel
def solve(factor: ScalarFactor, inverse: Floats, x: Floats) -> None:
    start, index, value = factor.L
    for j in range(len(x)):
        known = x[j]
        for p in range(start[j], start[j + 1]):
            x[index[p]] -= value[p] * known
    for j in range(len(x) - 1, -1, -1):
        total = x[j] * inverse[j]
        for p in range(start[j], start[j + 1]):
            total -= value[p] * x[index[p]]
        x[j] = total
