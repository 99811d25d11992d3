"""Constraints given in parts (Gx ≤ h, Ax = b, lb ≤ x ≤ ub), stacked into l ≤ Ax ≤ u."""

import re
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qpgym.core import read_matrix, read_problem
from qpgym.errors import ProblemError
from qpgym.validation import as_vector

INFINITY = 1e20
"""A bound of this size or more is no bound."""


class Rows(NamedTuple):
    """l ≤ Ax ≤ u."""

    A: sp.csc_matrix
    l: NDArray[np.float64]
    u: NDArray[np.float64]


def split_rows(
    n: int,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
) -> tuple[Rows, Rows, Rows]:
    """The inequalities, the equalities and the bounds. Any part may be None."""
    return inequality_rows(n, G=G, h=h), equality_rows(n, A=A, b=b), box_rows(n, lb=lb, ub=ub)


def inequality_rows(n: int, **matrix_and_side: Any) -> Rows:
    """Gx ≤ h, given by keywords which name the two in errors."""
    G, name, h = _matrix_and_side(n, matrix_and_side)
    _require(name, h, h > -INFINITY, "above -1e20")
    return Rows(G, np.full(len(h), -np.inf), h)


def equality_rows(n: int, **matrix_and_side: Any) -> Rows:
    """Ax = b, given by keywords which name the two in errors."""
    A, name, b = _matrix_and_side(n, matrix_and_side)
    _require(name, b, abs(b) < INFINITY, "finite")
    return Rows(A, b, b)


def two_sided_rows(n: int, **matrix_and_sides: Any) -> Rows:
    """l ≤ Cx ≤ u, given by keywords which name the three in errors."""
    name = next(iter(matrix_and_sides))
    checked, rows = read_matrix(name, matrix_and_sides.pop(name), None, n)
    return Rows(checked.to_scipy(rows), *_sides(rows, matrix_and_sides))


def box_rows(n: int, **sides: Any) -> Rows:
    """lb ≤ x ≤ ub, given by keywords which name the two in errors."""
    return bound_rows(*_sides(n, sides))


def bound_rows(lb: NDArray[np.float64], ub: NDArray[np.float64]) -> Rows:
    """One row for each variable that has a finite bound, in the variables' order."""
    bounded = np.flatnonzero((lb > -INFINITY) | (ub < INFINITY))
    count = len(bounded)
    A = sp.csc_matrix((np.ones(count), (np.arange(count), bounded)), shape=(count, len(lb)))
    return Rows(A, lb[bounded], ub[bounded])


def stack(*blocks: Rows) -> Rows:
    matrices, lower, upper = zip(*blocks, strict=True)
    return Rows(sp.vstack(matrices, format="csc"), np.concatenate(lower), np.concatenate(upper))


def _matrix_and_side(
    n: int, parts: dict[str, Any]
) -> tuple[sp.csc_matrix, str, NDArray[np.float64]]:
    (name, matrix), (side_name, side) = parts.items()
    if (matrix is None) != (side is None):
        given, missing = (name, side_name) if side is None else (side_name, name)
        raise ProblemError(f"{given} is given without {missing}")
    checked, rows = read_matrix(name, matrix, None, n)
    vector = as_vector(side_name, [] if side is None else side, rows)
    return checked.to_scipy(rows), side_name, vector


def _sides(size: int, sides: dict[str, Any]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The core judges them, so that bounds which cross only by rounding pass as in `solve`."""
    names = dict(zip("lu", sides, strict=True))
    l, u = (None if side is None else as_vector(name, side, size) for name, side in sides.items())
    try:
        checked = read_problem(None, np.zeros(1), np.zeros((size, 1)), l, u)
    except ProblemError as error:
        message = re.sub(r"\b[lu](?=\[)", lambda side: names[side[0]], str(error))
        raise ProblemError(message) from None
    return checked.l, checked.u


def _require(name: str, vector: NDArray[np.float64], holds: NDArray[np.bool_], rule: str) -> None:
    if not holds.all():
        index = holds.argmin()
        raise ProblemError(f"{name}[{index}] is {vector[index]}; it must be {rule}")
