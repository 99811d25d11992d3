"""The shapes in which the core's data reaches Python."""

import functools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpgym.validation import ByColumns

if TYPE_CHECKING:
    import scipy.sparse as sp

Floats = NDArray[np.float64]
SMALL = 1_000
"""Columns of a matrix whose shape is worth remembering."""


class Sparse(NamedTuple):
    """Compressed columns: sorted, without duplicates."""

    start: NDArray[np.int32]
    index: NDArray[np.int32]  # type: ignore[assignment]
    value: Floats

    def by_columns(self, rows: int) -> ByColumns:
        return ByColumns((rows, len(self.start) - 1), *self)

    def to_scipy(self, rows: int) -> "sp.csc_matrix":
        """Without the constructor's checks, which take longer than a small solve."""
        shape = rows, len(self.start) - 1
        empty = _empty(shape) if shape[1] < SMALL else _empty.__wrapped__(shape)
        matrix = object.__new__(type(empty))
        vars(matrix).update(vars(empty))  # This is copy.copy, less its search for a recipe.
        matrix.indptr, matrix.indices, matrix.data = self
        return matrix


@functools.lru_cache(maxsize=256)
def _empty(shape: tuple[int, int]) -> "sp.csc_matrix":
    import scipy.sparse as sp

    return sp.csc_matrix(shape)


class Data(NamedTuple):
    """A checked problem: P has both triangles, and an absent bound is infinite."""

    P: Sparse
    q: Floats
    A: Sparse
    l: Floats
    u: Floats


class Scaling(NamedTuple):
    """The scaled problem is c·DPD, c·Dq, EAD, El and Eu."""

    variables: Floats
    """D."""
    rows: Floats
    """E."""
    cost: Floats
    """c, as an array of one."""


class Iterate(NamedTuple):
    x: Floats
    z: Floats
    y: Floats


class Residuals(NamedTuple):
    Px: Floats
    Aty: Floats
    dual: Floats
    """Px + q + Aᵀy."""
    Ax: Floats
    primal: Floats
    """Ax − z."""


class State(NamedTuple):
    """A solve as it stands, in the scaled problem's units."""

    scaling: Scaling
    iterate: Iterate
    residuals: Residuals
    log_rho: Floats
