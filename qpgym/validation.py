"""Turns what users pass into checked arrays. Nothing else reaches compiled code."""

import math
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from qpgym import limits
from qpgym.engine import canonical
from qpgym.engine.arrays import Arrays, Data, Sparse
from qpgym.engine.jit import Floats
from qpgym.errors import ProblemError

_USUAL_TYPES = (np.ndarray, sp.csc_matrix)
_CSC_TYPES = (sp.csc_matrix, sp.csc_array)
_INT, _FLOAT = np.dtype(np.int32), np.dtype(np.float64)
_PLAIN = [(1, kind, True) for kind in (_INT, _INT, _FLOAT, _FLOAT) * 2 + (_FLOAT,)]
"""The dimensions, type and contiguity of `Arrays`."""


def as_arrays(P: Any, q: Any, A: Any, l: Any, u: Any) -> Arrays:
    """A problem for the engine, which checks the values as it copies them.

    CSC matrices and plain vectors of the right shapes go as they are.
    """
    if type(P) in _CSC_TYPES and type(A) in _CSC_TYPES:
        arrays = (P.indptr, P.indices, P.data, q, A.indptr, A.indices, A.data, l, u)
        if [(a.ndim, a.dtype, a.flags.carray) for a in arrays if type(a) is np.ndarray] == _PLAIN:
            n, m = len(q), len(l)
            fits = n > 0 and P.shape == (n, n) and A.shape == (m, n) and len(u) == m
            small = max(len(P.data), len(A.data)) <= limits.MAX_NONZEROS
            if fits and small and max(n, m) <= limits.MAX_DIMENSION:
                return arrays
    return as_data(P, q, A, l, u).flat()


def name_fault(arrays: Arrays) -> NoReturn:
    """Raise the ProblemError for arrays that the engine has refused."""
    q, l, u = (arrays[k].copy() for k in (3, 7, 8))
    _checked("P", arrays[:3], len(q), len(q))
    _checked("A", arrays[4:7], len(q), len(l))
    check_vectors(q, l, u)
    raise ProblemError("the problem's arrays changed while they were being read")


def as_data(P: Any, q: Any, A: Any, l: Any, u: Any) -> Data:
    """A checked copy of a problem. All but q may be None."""
    q = as_vector("q", q)
    n = len(q)
    if n == 0:
        raise ProblemError("q is empty; a problem needs at least one variable")
    P, _ = as_matrix("P", P, n, n)
    if A is None and any(bound is not None and np.size(bound) for bound in (l, u)):
        raise ProblemError("l and u need A; for bounds on x, pass an identity matrix")
    A, m = as_matrix("A", A, None, n)
    l = np.full(m, -np.inf) if l is None else as_vector("l", l, m)
    u = np.full(m, np.inf) if u is None else as_vector("u", u, m)
    check_vectors(q, l, u)
    return Data(P, q, A, l, u)


def as_constant(r: Any) -> float:
    constant = r if type(r) is float else float(as_vector("r", r, 1)[0])
    if not math.isfinite(constant):
        raise ProblemError(f"r is not finite ({constant})")
    return constant


def as_vector(name: str, given: Any, size: int | None = None) -> Floats:
    """A one-dimensional copy of a number, a sequence, a row or a column."""
    array = _as_real(name, given)
    length = math.prod(array.shape)
    if array.ndim != 1 and length not in (0, max(array.shape, default=1)):
        raise ProblemError(f"{name} must be a vector, got shape {array.shape}")
    if size is not None and length != size:
        raise ProblemError(f"{name} must have length {size}, got {length}")
    if length > limits.MAX_DIMENSION:
        limits.require(f"the length of {name}", length, "MAX_DIMENSION")
    if type(array) is not np.ndarray:
        rows, columns = (1, *array.shape)[-2:]
        array = _compress(name, array, rows, columns).to_scipy(rows).toarray()
    return array.astype(np.float64, order="C").ravel()


def as_finite_vector(name: str, given: Any, size: int) -> Floats:
    vector = as_vector(name, given, size)
    if not (finite := np.isfinite(vector)).all():
        raise ProblemError(f"{name}[{finite.argmin()}] is not finite ({vector[finite.argmin()]})")
    return vector


def check_vectors(q: Floats, l: Floats, u: Floats) -> None:
    """Check the values of vectors of the right lengths, and make huge bounds infinite."""
    fault, i = canonical.canonical_vectors(q, l, u)
    if fault == canonical.BAD_Q:
        raise ProblemError(f"q[{i}] is not finite ({q[i]})")
    if fault == canonical.BAD_L:
        raise ProblemError(f"l[{i}] is {_show(l[i])}; a lower bound must be below 1e20")
    if fault == canonical.BAD_U:
        raise ProblemError(f"u[{i}] is {_show(u[i])}; an upper bound must be above -1e20")
    if fault == canonical.CROSSED:
        raise ProblemError(f"l[{i}] exceeds u[{i}] ({l[i]} > {u[i]})")


def as_matrix(name: str, given: Any, rows: int | None, columns: int) -> tuple[Sparse, int]:
    """A checked copy of P or A, and its number of rows."""
    matrix = None if given is None else _as_real(name, given)
    found = (0,) if matrix is None else matrix.shape
    if matrix is None or (not rows and found in ((0,), (0, 0), (1, 0))):
        nothing = np.zeros(0, np.uint32)
        return Sparse(np.zeros(columns + 1, np.uint32), nothing, np.zeros(0)), rows or 0
    shape = found if len(found) >= 2 else (1, 1, *found)[-2:]
    if shape != (shape[0] if rows is None else rows, columns):
        expected = f"{columns} columns" if rows is None else f"shape {(rows, columns)}"
        raise ProblemError(
            f"{name} must have {expected}, got shape {found} (q has length {columns})"
        )
    if shape[0] > limits.MAX_DIMENSION:
        limits.require(f"the number of rows of {name}", shape[0], "MAX_DIMENSION")
    return _compress(name, matrix, *shape), shape[0]


def _show(value: float) -> str:
    return "NaN" if math.isnan(value) else str(value)


def _as_real(name: str, given: Any) -> Any:
    """A NumPy or SciPy array of real numbers, not yet copied."""
    array = given
    if type(given) not in _USUAL_TYPES and not sp.issparse(given):
        if np.ma.is_masked(given):
            raise ProblemError(f"{name} has masked entries; fill them first")
        try:
            array = np.asarray(given)
        except (TypeError, ValueError, RuntimeError) as error:
            raise ProblemError(f"{name} is not a rectangular array of numbers: {error}") from error
    if array.dtype.kind in "fiub":
        return array
    if array.dtype.kind == "O" and given is not None:
        try:
            return array.astype(np.float64)
        except (TypeError, ValueError, OverflowError):
            pass
    found = "None" if given is None else f"dtype {array.dtype}"
    raise ProblemError(f"{name} must hold real numbers, got {found}")


def _compress(name: str, matrix: Any, rows: int, columns: int) -> Sparse:
    layout = "dense" if isinstance(matrix, np.ndarray) else matrix.format
    if layout == "csr":
        return _checked(name, (matrix.indptr, matrix.indices, matrix.data), rows, columns, True)
    if layout == "csc":
        return _checked(name, (matrix.indptr, matrix.indices, matrix.data), columns, rows)
    return _checked(name, _by_columns(name, matrix, rows, columns), columns, rows)


def _checked(name: str, parts: Arrays, major: int, minor: int, by_rows: bool = False) -> Sparse:
    start, index, value = parts
    if start.shape != (major + 1,) or index.ndim != 1 or index.shape != value.shape:
        raise ProblemError(f"{name} is corrupt: indptr, indices and data do not fit its shape")
    if len(value) > limits.MAX_NONZEROS:
        limits.require(f"the number of nonzeros in {name}", len(value), "MAX_NONZEROS")
    arrays = _as_indices(start), _as_indices(index), value.astype(np.float64)
    checked = canonical.canonical_matrix(*arrays, int(minor), by_rows, name == "P")
    fault, i, j = checked[3]
    if fault == canonical.BAD_POINTER:
        raise ProblemError(f"{name} is corrupt: indptr[{j + 1}] is out of order or out of range")
    if fault == canonical.BAD_INDEX:
        raise ProblemError(
            f"{name} is corrupt: it stores index {index[i]}, outside 0 to {minor - 1}"
        )
    if fault == canonical.NOT_FINITE:
        raise ProblemError(f"{name}[{i}, {j}] is not finite")
    if fault == canonical.ASYMMETRIC:
        raise ProblemError(
            f"P is not symmetric: P[{i}, {j}] differs from P[{j}, {i}]; "
            "pass a symmetric matrix or one triangle"
        )
    return Sparse(*checked[:3])


def _as_indices(index: np.ndarray) -> np.ndarray:
    """A uint32 copy in which what was out of range still is."""
    if index.dtype != _INT:
        index = np.minimum(np.maximum(index.astype(np.int64), -1), 2**31)
    return index.astype(np.uint32)


def _by_columns(name: str, matrix: Any, rows: int, columns: int) -> tuple[np.ndarray, ...]:
    """indptr, indices and data, without SciPy's converters, which trust their indices."""
    if isinstance(matrix, np.ndarray):
        limits.require(
            f"the number of nonzeros in {name}", int(np.count_nonzero(matrix)), "MAX_NONZEROS"
        )
        flipped = matrix.reshape(rows, columns).T
        column, row = flipped.nonzero()
        value = flipped[column, row]
    else:
        try:
            # The constructor checks the indices again, in case they were assigned to.
            entries = sp.coo_array(matrix.tocoo(copy=True), shape=matrix.shape)
            entries = sp.coo_array((entries.data, entries.coords), shape=matrix.shape)
        except ValueError as error:
            raise ProblemError(f"{name} is corrupt: {error}") from error
        order = np.argsort(entries.col, kind="stable")
        column, row, value = entries.col[order], entries.row[order], entries.data[order]
    return column.searchsorted(np.arange(columns + 1)), row, value
