"""Vectors and sparse matrices. Plain loops: NumPy's own versions take numba seconds to compile."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpgym.engine.jit import Floats, Indices, Ints, builder, kernel


class Sparse(NamedTuple):
    """Compressed columns: sorted, without duplicates or explicit zeros."""

    start: Indices
    index: Indices  # type: ignore[assignment]
    value: Floats

    def to_scipy(self, rows: int) -> sp.csc_matrix:
        arrays = (self.value, self.index.astype(np.int32), self.start.astype(np.int32))
        return sp.csc_matrix(arrays, shape=(rows, len(self.start) - 1))


Arrays = tuple[np.ndarray, ...]
"""An unchecked problem: P's indptr, indices and data, q, the same three of A, l and u.

Each is a plain, contiguous vector of int32 or float64.
"""


class Data(NamedTuple):
    """A checked problem: P has both triangles, and an absent bound is infinite."""

    P: Sparse
    q: Floats
    A: Sparse
    l: Floats
    u: Floats

    def flat(self) -> Arrays:
        parts = (*self.P, self.q, *self.A, self.l, self.u)
        return tuple(part.view(np.int32) if part.dtype == np.uint32 else part for part in parts)


@builder
def floats(size: int) -> Floats:
    return np.zeros(size)


@builder
def ints(size: int) -> Ints:
    return np.zeros(size, np.int64)


@builder
def indices(size: int) -> Indices:
    return np.zeros(size, np.uint32)


@kernel
def fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@kernel
def copy(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def largest(vector: Floats) -> float:
    """The infinity norm."""
    norm = 0.0
    for i in range(len(vector)):
        norm = max(norm, abs(vector[i]))
    return norm


@kernel
def clip(value: float, low: float, high: float) -> float:
    """NaN becomes `low`."""
    return min(value, high) if value > low else low


@kernel
def length(start: Indices, column: int) -> int:
    return int(np.int64(start[column + 1]) - np.int64(start[column]))


@kernel
def accumulate(counts: Indices) -> int:
    """Turn the counts in `counts[1:]` into column starts, and return their total."""
    total = 0
    for j in range(1, len(counts)):
        total += counts[j]
        counts[j] = total
    return total


@builder
def transpose_pattern(
    start: Indices, index: Indices, rows: int
) -> tuple[Indices, Indices, Indices]:
    """The transpose's starts and sorted indices, and where each of its entries came from."""
    count = int(np.int64(start[len(start) - 1]))
    new_start, new_index, source = indices(rows + 1), indices(count), indices(count)
    for p in range(count):
        new_start[index[p] + 1] += 1
    accumulate(new_start)
    filled = indices(rows)
    for j in range(len(start) - 1):
        for p in range(start[j], start[j + 1]):
            i = index[p]
            target = new_start[i] + filled[i]
            filled[i] += 1
            new_index[target] = j
            source[target] = p
    return new_start, new_index, source


@kernel
def gather(values: Floats, source: Indices, target: Floats) -> None:
    for p in range(len(target)):
        target[p] = values[source[p]]


@builder
def transpose(matrix: Sparse, rows: int) -> Sparse:
    start, index, source = transpose_pattern(matrix.start, matrix.index, rows)
    value = floats(len(source))
    gather(matrix.value, source, value)
    return Sparse(start, index, value)


@kernel
def column_products(matrix: Sparse, vector: Floats, out: Floats) -> None:
    """out = matrixᵀ vector."""
    start, index, value = matrix
    for j in range(len(out)):
        total = 0.0
        for p in range(start[j], start[j + 1]):
            total += value[p] * vector[index[p]]
        out[j] = total


@kernel
def column_product(matrix: Sparse, column: int, vector: Floats) -> tuple[float, float]:
    """One column's product with a vector, and the sum of its terms' magnitudes."""
    start, index, value = matrix
    total = magnitude = 0.0
    for p in range(start[column], start[column + 1]):
        term = value[p] * vector[index[p]]
        total += term
        magnitude += abs(term)
    return total, magnitude
