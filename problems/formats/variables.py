"""The named arrays of a binary file, whatever its container."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qpgym import limits
from qpgym.errors import ProblemError

STRUCT_DEPTH = 3
"""How deep in nested structs a problem is looked for."""
UNKNOWN_MATRIX = (-1, -1)
"""The shape of a pickled sparse matrix."""

Shape = tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class Variable:
    """Calling it decodes the array. A workspace may hold large ones that are never needed."""

    decode: Callable[[], Any]
    shape: Callable[[], Shape | None]
    """Reads only the header. It is (0,) for an absent part, and None for all but real numbers."""

    def __call__(self) -> Any:
        return self.decode()


Variables = Mapping[str, Variable]
"""By name. A struct's field is `name.field`."""
Warn = Callable[[str], None]


def require_parts(names: Iterable[str], required: tuple[str, ...]) -> None:
    present = set(names)
    if missing := [name for name in required if name not in present]:
        raise ProblemError(
            f"it lacks {', '.join(missing)}; expected the arrays {', '.join(required)}"
        )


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
