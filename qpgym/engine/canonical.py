"""The compiled half of input checking. These kernels trust nothing but their arrays' lengths."""

import numpy as np

from qpgym.engine.arrays import Arrays, Data, Sparse, copy, floats, indices, transpose
from qpgym.engine.jit import Floats, Indices, builder, entry, inlined, kernel

INFINITY = 0.999999e20
"""Bounds of 1e20 are infinite, as in MPS files, even once something has been added to them."""
SYMMETRY_TOLERANCE = 1e-6
"""Relative. It admits a P that was computed in single precision."""

OK, BAD_POINTER, BAD_INDEX, NOT_FINITE, ASYMMETRIC, BAD_Q, BAD_L, BAD_U, CROSSED = range(9)

Flag = bool | np.bool_
"""Compiled callers pass NumPy's, as numba compiles a function again for each literal."""
Fault = tuple[int, int, int]
"""A code from the list above, then the row (for BAD_INDEX, its place) and the column."""


@inlined
def canonical_copy(arrays: Arrays) -> tuple[Data, bool]:
    """A tidy copy of a problem, and whether it is without fault."""
    q, l, u = _copied(arrays[3]), _copied(arrays[7]), _copied(arrays[8])
    P, valid_P = _matrix_copy(arrays[:3], len(q), len(q), np.bool_(True))
    A, valid_A = _matrix_copy(arrays[4:7], len(l), len(q), np.bool_(False))
    valid = valid_P and valid_A and len(l) == len(u) and canonical_vectors(q, l, u)[0] == OK
    return Data(P, q, A, l, u), valid


@inlined
def _matrix_copy(arrays: Arrays, rows: int, columns: int, symmetric: Flag) -> tuple[Sparse, bool]:
    start, index, value = _unsigned(arrays[0]), _unsigned(arrays[1]), _copied(arrays[2])
    valid = len(start) == columns + 1 and len(index) == len(value)
    if valid:
        start, index, value, fault = canonical_matrix(
            start, index, value, rows, np.bool_(False), symmetric
        )
        valid = fault[0] == OK
    return Sparse(start, index, value), valid


@builder
def _copied(source: Floats) -> Floats:
    target = floats(len(source))
    copy(source, target)
    return target


@builder
def _unsigned(source: np.ndarray) -> Indices:
    """A negative index becomes one that is out of range."""
    target = indices(len(source))
    for p in range(len(source)):
        target[p] = source[p]
    return target


@entry
def canonical_matrix(
    start: Indices, index: Indices, value: Floats, rows: int, transposed: Flag, symmetric: Flag
) -> tuple[Indices, Indices, Floats, Fault]:
    """Check and tidy compressed columns, whose arrays are overwritten.

    With `transposed`, return the transpose. With `symmetric`, mirror a lone triangle.
    """
    matrix = Sparse(start, index, value)
    fault, ordered = _check_pattern(start, index, rows)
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
def _check_pattern(start: Indices, index: Indices, rows: int) -> tuple[Fault, bool]:
    """A fault, and whether each column is sorted."""
    ordered = True
    for j in range(len(start) - 1):
        if start[0] != 0 or not start[j] <= start[j + 1] <= len(index):
            return (BAD_POINTER, 0, j), False
        previous = 0
        for p in range(start[j], start[j + 1]):
            if index[p] >= rows:
                return (BAD_INDEX, int(np.int64(p)), j), False
            ordered &= index[p] >= previous
            previous = index[p]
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
