"""The compiled half of input checking. These kernels trust nothing but their arrays' lengths."""

import numpy as np

from qpgym.engine.arrays import Sparse, floats, indices, transpose
from qpgym.engine.jit import Floats, Indices, Ints, builder, entry, kernel

INFINITY = 0.999999e20
"""Bounds of 1e20 are infinite, as in MPS files, even once something has been added to them."""
SYMMETRY_TOLERANCE = 1e-6
"""Relative. It admits a P that was computed in single precision."""

OK, BAD_POINTER, BAD_INDEX, NOT_FINITE, ASYMMETRIC, BAD_Q, BAD_L, BAD_U, CROSSED = range(9)

Fault = tuple[int, int, int]
"""A code from the list above, then the row and the column."""


@entry
def canonical_matrix(
    start: Ints, index: Ints, value: Floats, rows: int, transposed: bool, symmetric: bool
) -> tuple[Indices, Indices, Floats, Fault]:
    """Check and tidy compressed columns. `value` is overwritten.

    With `transposed`, return the transpose. With `symmetric`, mirror a lone triangle.
    """
    matrix = Sparse(indices(len(start)), indices(len(index)), value)
    fault, ordered = _copy_checked(start, index, rows, matrix)
    if fault[0] == OK:
        if transposed or not ordered:
            matrix = transpose(matrix, rows)
        if not transposed and not ordered:
            matrix = transpose(matrix, len(start) - 1)
        matrix, fault = _compress(matrix)
    if symmetric and fault[0] == OK and not _is_symmetric(matrix):
        matrix, fault = _symmetrize(matrix)
    return matrix.start, matrix.index, matrix.value, fault


@entry
def canonical_vectors(q: Floats, l: Floats, u: Floats) -> tuple[int, int]:
    """Make huge bounds infinite, in place. Return a fault's code and index."""
    for j in range(len(q)):
        if not abs(q[j]) < np.inf:
            return BAD_Q, j
    for i in range(len(l)):
        if not l[i] < INFINITY:
            return BAD_L, i
        if not u[i] > -INFINITY:
            return BAD_U, i
        if l[i] > u[i]:
            return CROSSED, i
        if l[i] <= -INFINITY:
            l[i] = -np.inf
        if u[i] >= INFINITY:
            u[i] = np.inf
    return OK, 0


@kernel
def _copy_checked(start: Ints, index: Ints, rows: int, out: Sparse) -> tuple[Fault, bool]:
    ordered = True
    for j in range(len(start) - 1):
        if start[0] != 0 or not start[j] <= start[j + 1] <= len(index):
            return (BAD_POINTER, 0, j), False
        out.start[j + 1] = start[j + 1]
        previous = -1
        for p in range(start[j], start[j + 1]):
            if not 0 <= index[p] < rows:
                return (BAD_INDEX, index[p], j), False
            ordered &= index[p] >= previous
            out.index[p] = previous = index[p]
    return (OK, 0, 0), ordered


@builder
def _compress(matrix: Sparse) -> tuple[Sparse, Fault]:
    """Sum duplicates and drop zeros, in place."""
    start, index, value = matrix
    kept = p = 0
    for j in range(len(start) - 1):
        while p < start[j + 1]:
            row, total = index[p], 0.0
            while p < start[j + 1] and index[p] == row:
                total += value[p]
                p += 1
            if not abs(total) < np.inf:
                return matrix, (NOT_FINITE, int(np.int64(row)), j)
            if total != 0:
                index[kept], value[kept] = row, total
                kept += 1
        start[j + 1] = kept
    return Sparse(start, index[:kept], value[:kept]), (OK, 0, 0)


@builder
def _is_symmetric(matrix: Sparse) -> bool:
    """Exactly. Going through the columns in order meets each row's entries in order too."""
    start, index, value = matrix
    met = indices(len(start))
    for j in range(len(start) - 1):
        for p in range(start[j], start[j + 1]):
            i = index[p]
            mirror = start[i] + met[i]
            if mirror >= start[i + 1] or index[mirror] != j or value[mirror] != value[p]:
                return False
            met[i] += 1
    return True


@builder
def _symmetrize(matrix: Sparse) -> tuple[Sparse, Fault]:
    start, index, value = matrix
    n = len(start) - 1
    root, above, below = floats(n), False, False
    for j in range(n):
        for p in range(start[j], start[j + 1]):
            above |= index[p] < j
            below |= index[p] > j
            if index[p] == j:
                root[j] = np.sqrt(abs(value[p]))

    mirror = transpose(matrix, n)
    full = Sparse(indices(n + 1), indices(2 * len(index)), floats(2 * len(index)))
    p = t = kept = 0
    for j in range(n):
        while p < start[j + 1] or t < mirror.start[j + 1]:
            own_row = index[p] if p < start[j + 1] else n
            mirror_row = mirror.index[t] if t < mirror.start[j + 1] else n
            i = min(own_row, mirror_row)
            own = value[p] if own_row == i else 0.0
            mirrored = mirror.value[t] if mirror_row == i else 0.0
            p += own_row == i
            t += mirror_row == i
            if i != j and above != below:
                own = mirrored = own + mirrored
            elif abs(own - mirrored) > SYMMETRY_TOLERANCE * max(abs(own), root[i] * root[j]):
                return matrix, (ASYMMETRIC, i, j)
            full.index[kept], full.value[kept] = i, own / 2 + mirrored / 2
            kept += full.value[kept] != 0
        full.start[j + 1] = kept
    return Sparse(full.start, full.index[:kept], full.value[:kept]), (OK, 0, 0)
