"""A problem as OSQP holds it: `Px` and `Ax` address the stored entries of P and A, zeros too."""

import copy
import dataclasses
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qpgym.errors import ProblemError


@dataclasses.dataclass
class Data:
    P: sp.csc_matrix
    """The upper triangle."""
    q: NDArray[np.float64]
    A: sp.csc_matrix
    l: NDArray[np.float64]
    u: NDArray[np.float64]

    @classmethod
    def of(cls, P: Any, q: Any, A: Any, l: Any, u: Any) -> "Data":
        """A copy, with what is None filled in. The solver checks the values."""
        if P is None and q is None and A is None:
            raise ValueError("the problem has no variables: P, q and A are all None")
        P, A = _slots("P", P), _slots("A", A)
        n = np.size(q) if q is not None else (A if P is None else P).shape[1]
        m = 0 if A is None else A.shape[0]
        return cls(
            sp.csc_matrix((n, n)) if P is None else _upper_triangle(P),
            np.zeros(n) if q is None else vector("q", q),
            sp.csc_matrix((0, n)) if A is None else A,
            np.full(m, -np.inf) if l is None else vector("l", l),
            np.full(m, np.inf) if u is None else vector("u", u),
        )

    def dual_objective(self, x: np.ndarray, y: np.ndarray, objective: float) -> float:
        """−½xᵀPx − uᵀy₊ − lᵀy₋, over the finite bounds."""
        bound = np.where(y > 0, self.u, self.l)
        bound[abs(bound) >= 1e20] = 0
        return float(self.q @ x - objective - bound @ y)


def vector(name: str, values: Any) -> NDArray[np.float64]:
    try:
        return np.array(values, np.float64).ravel()
    except (TypeError, ValueError) as error:
        raise ProblemError(f"{name} must hold real numbers: {error}") from error


def starting_point(name: str, values: Any) -> NDArray[np.float64] | None:
    if values is None:
        return None
    point = vector(name, values)
    point[~np.isfinite(point)] = 0
    return point


def with_entries(name: str, matrix: sp.csc_matrix, values: Any, slots: Any) -> sp.csc_matrix:
    """The matrix with new values in all its slots, or in those listed. It is not changed itself."""
    values = vector(name, [] if values is None else values)
    slots = np.ravel([] if slots is None else slots)
    if not len(values) and not len(slots):
        return matrix
    count = len(matrix.data)
    if len(values) != (len(slots) or count):
        raise ProblemError(f"{name} must have length {len(slots) or count}, got {len(values)}")
    if len(slots):
        if slots.dtype.kind not in "iuf" or not ((slots >= 0) & (slots < count)).all():
            raise ProblemError(f"{name}_idx must hold indices from 0 to {count - 1}")
        values, given = matrix.data.copy(), values
        values[slots.astype(np.intp)] = given
    changed = copy.copy(matrix)  # The constructor's checks would cost more than a small solve.
    changed.data = values
    return changed


def _slots(name: str, matrix: Any) -> Any:
    if matrix is None:
        return None
    if sp.issparse(matrix) and matrix.format == "csc":
        matrix.sort_indices()  # In place, as OSQP does, so that the caller's `data` is an `Ax`.
    try:
        slots = sp.csc_matrix(matrix, dtype=np.float64, copy=True)
    except (TypeError, ValueError) as error:
        raise ProblemError(f"{name} must be a matrix of real numbers: {error}") from error
    slots.sort_indices()
    return slots


def _upper_triangle(P: sp.csc_matrix) -> sp.csc_matrix:
    """`scipy.sparse.triu` takes longer than a small problem's set-up and solve."""
    kept = P.indices <= np.arange(P.shape[1]).repeat(np.diff(P.indptr))
    if not kept.all():
        start = np.concatenate([[0], kept.cumsum()])[P.indptr].astype(P.indptr.dtype)
        P.data, P.indices, P.indptr = P.data[kept], P.indices[kept], start
    return P
