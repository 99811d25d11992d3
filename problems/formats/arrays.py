"""From the named arrays of a binary file to a problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qpgym import limits
from qpgym.adapters.split_form import split_rows, stack
from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.validation import as_vector

OSQP_PARTS = ("P", "q", "A", "l", "u")
SPLIT_PARTS = ("G", "h", "b", "lb", "ub")
"""The parts of qpsolvers' form that OSQP's lacks."""


def problem_from(arrays: Mapping[str, Any], name: str) -> QP:
    """A problem in OSQP's form or in qpsolvers'. An absent part is missing, None or empty."""
    require_parts(arrays, ("P", "q"))
    parts = {key: value for key, value in arrays.items() if not _is_absent(value)}
    P, q, A, l, u = map(parts.get, OSQP_PARTS)
    if split := {key: parts[key] for key in SPLIT_PARTS if key in parts}:
        if l is not None or u is not None:
            raise ProblemError(
                f"it holds {', '.join(split)} as well as l or u; "
                "write the constraints as A, l, u or as G, h, A, b, lb, ub"
            )
        A, l, u = stack(*split_rows(len(as_vector("q", q)), A=A, **split))
    elif A is not None and l is None and u is None:
        raise ProblemError("A is given without l, u or b")
    return QP(P, q, A, l, u, parts.get("r", 0.0), name)


def require_parts(arrays: Mapping[str, Any], names: tuple[str, ...]) -> None:
    if missing := [name for name in names if name not in arrays]:
        raise ProblemError(f"it lacks {', '.join(missing)}; expected the arrays {', '.join(names)}")


def checked_csc(
    name: str, shape: tuple[int, int], indptr: NDArray, indices: NDArray, data: NDArray
) -> sp.csc_matrix:
    """A sparse matrix from untrusted arrays. SciPy's compiled routines trust their indices."""
    rows, columns = shape
    limits.require(f"the larger dimension of {name}", max(shape), "MAX_DIMENSION")
    limits.require(f"the number of nonzeros in {name}", data.size, "MAX_NONZEROS")
    if data.dtype.kind not in "fiub":
        raise ProblemError(f"{name} must hold real numbers, got dtype {data.dtype}")
    if not (
        min(shape) >= 0
        and indptr.dtype.kind in "iu"
        and indptr.shape == (columns + 1,)
        and indices.shape == data.shape == (indptr[-1],)
        and indptr[0] == 0
        and (indptr[:-1] <= indptr[1:]).all()
    ):
        raise ProblemError(f"{name} is corrupt: its column pointers do not fit its entries")
    if indices.dtype.kind not in "iu" or ((indices < 0) | (indices >= rows)).any():
        raise ProblemError(f"{name} is corrupt: it has a row index outside 0 to {rows - 1}")
    arrays = data.astype(np.float64), indices.astype(np.int64), indptr.astype(np.int64)
    return sp.csc_matrix(arrays, shape=shape)


def _is_absent(part: Any) -> bool:
    return part is None or 0 in part.shape
