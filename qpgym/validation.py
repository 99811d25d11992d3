"""Turns what users pass into the forms that the core reads. The core checks the values."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpgym import limits
from qpgym.errors import ProblemError


class ByColumns(NamedTuple):
    """A compressed matrix under SciPy's names, with int32 indices and float64 values."""

    shape: tuple[int, int]
    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray

    @property
    def format(self) -> str:
        return "csr" if isinstance(self, ByRows) else "csc"


class ByRows(ByColumns):
    __slots__ = ()


def is_sparse(given: Any) -> bool:
    """Without importing SciPy, which takes longer than all the rest of a start."""
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(given)


def as_constant(r: Any) -> float:
    constant = r if type(r) is float else float(as_vector("r", r, 1)[0])
    if not math.isfinite(constant):
        raise ProblemError(f"r is not finite ({constant})")
    return constant


def as_vector(name: str, given: Any, size: int | None = None) -> NDArray[np.float64]:
    """A one-dimensional copy of a number, a sequence, a row or a column.

    A number given for a bound or a weight applies to every row.
    """
    array = as_real(name, given)
    if array.ndim == 0 and size is not None and name in ("l", "u", "soft", "soft_quadratic"):
        return np.full(size, array, np.float64)
    length = math.prod(array.shape)
    if array.ndim != 1 and length not in (0, max(array.shape, default=1)):
        raise ProblemError(f"{name} must be a vector, got shape {array.shape}")
    if size is not None and length != size:
        raise ProblemError(f"{name} must have length {size}, got {length}")
    limits.require(f"the length of {name}", length, "MAX_DIMENSION")
    if type(array) is not np.ndarray:
        entries = _checked_entries(name, array)
        place = np.ravel_multi_index(entries.coords, entries.shape)
        array = np.bincount(place, entries.data, length)
    return array.astype(np.float64, order="C").ravel()


def require_no_bounds(l: Any, u: Any) -> None:
    if any(bound is not None and np.size(bound) for bound in (l, u)):
        raise ProblemError("l and u need A; for bounds on x, pass an identity matrix")


def as_matrix(name: str, given: Any, rows: int | None, columns: int) -> Any:
    """P or A as a float64 array, `ByColumns` or `ByRows`, or None if it is absent."""
    matrix = given if given is None or isinstance(given, ByColumns) else as_real(name, given)
    found = (0,) if matrix is None else matrix.shape
    if matrix is None or (not rows and found in ((0,), (0, 0), (1, 0))):
        return None
    shape = found if len(found) >= 2 else (1, 1, *found)[-2:]
    if shape != (shape[0] if rows is None else rows, columns):
        expected = f"{columns} columns" if rows is None else f"shape {(rows, columns)}"
        raise ProblemError(
            f"{name} must have {expected}, got shape {found} (q has length {columns})"
        )
    limits.require(f"the number of rows of {name}", shape[0], "MAX_DIMENSION")
    require_few_nonzeros(name, matrix)
    if isinstance(matrix, np.ndarray):
        return _dense(name, matrix.reshape(shape))
    if matrix.format in ("csc", "csr"):
        kind = ByRows if matrix.format == "csr" else ByColumns
        return _compressed(name, kind(shape, matrix.indptr, matrix.indices, matrix.data))
    entries = _checked_entries(name, matrix)
    order = np.argsort(entries.col, kind="stable")
    start = entries.col[order].searchsorted(np.arange(columns + 1))
    return _compressed(name, ByColumns(shape, start, entries.row[order], entries.data[order]))


def require_few_nonzeros(name: str, matrix: Any) -> None:
    """For before a conversion, which may take many times the matrix's own memory."""
    if isinstance(matrix, np.ndarray):
        count = int(np.count_nonzero(matrix)) if matrix.size > limits.MAX_NONZEROS else 0
    elif matrix.format in ("csc", "csr", "coo", "bsr"):
        count = np.size(matrix.data)  # SciPy's `nnz` trusts index arrays that are not yet checked.
    else:
        count = matrix.nnz
    limits.require(f"the number of nonzeros in {name}", count, "MAX_NONZEROS")


def as_real(name: str, given: Any) -> Any:
    """A NumPy or SciPy array of real numbers, not yet copied."""
    array = given
    if type(given) is not np.ndarray and not is_sparse(given):
        if "numpy.ma" in sys.modules and np.ma.is_masked(given):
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


def _dense(name: str, matrix: np.ndarray) -> NDArray[np.float64]:
    try:
        return matrix.astype(np.float64)
    except MemoryError:
        raise ProblemError(
            f"there is not enough memory for {name} in double precision; pass it as a sparse matrix"
        ) from None


def _compressed(name: str, matrix: ByColumns) -> ByColumns:
    shape, start, index, value = matrix.shape, *map(np.asarray, matrix[1:])
    major, minor = shape if matrix.format == "csr" else shape[::-1]
    if start.shape != (major + 1,) or index.ndim != 1 or index.shape != value.shape:
        raise ProblemError(f"{name} is corrupt: indptr, indices and data do not fit its shape")
    # What is out of range must not wrap around into it.
    if (lost := index != index.astype(np.int32)).any():
        found = index[lost.argmax()]
        raise ProblemError(f"{name} is corrupt: it stores index {found}, outside 0 to {minor - 1}")
    start = start.astype(np.int64).clip(-1, 2**31 - 1)
    return type(matrix)(shape, start.astype(np.int32), index.astype(np.int32), value.astype(float))


def _checked_entries(name: str, matrix: Any) -> Any:
    """A COO copy. SciPy's converters trust their indices, which may have been assigned to."""
    import scipy.sparse as sp

    try:
        if matrix.format in ("csc", "csr", "bsr"):
            matrix = matrix.copy()
            matrix.check_format()
        entries = sp.coo_array(matrix.tocoo(copy=True), shape=matrix.shape)
        return sp.coo_array((entries.data, entries.coords), shape=matrix.shape)
    except ValueError as error:
        raise ProblemError(f"{name} is corrupt: {error}") from error
