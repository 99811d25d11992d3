"""From the named arrays of a binary file to a problem, in OSQP's, qpsolvers' or quadprog's names.

Such a file is often a whole workspace. What is not the problem is left unread, with a warning
if its name suggests otherwise.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qpgym import limits
from qpgym.adapters.split_form import Rows, box_rows, equality_rows, inequality_rows, stack
from qpgym.errors import ProblemError
from qpgym.problem import QP

Variables = Mapping[str, Callable[[], Any]]
"""For each name in a file, a function that decodes its array. A struct's field is `name.field`."""
Warn = Callable[[str], None]

STRUCT_DEPTH = 3
"""How deep in nested structs a problem is looked for."""

_OSQP_COST, _QUADPROG_COST = ("P", "q"), ("H", "f")
_CONSTRAINT_NAME = re.compile(
    r"[ablu]|[abcdgh]_?(eq|ineq|in|ub)|(x_?)?[lu]b|[lu]b_?[ax]|x_?(min|max)"
    r"|lower|upper|bounds|intcon|integrality",
    re.IGNORECASE,
)


class DamageError(ProblemError):
    """The file is damaged, so the fault cannot be put down to an unrelated variable."""


def problem_from(variables: Variables, name: str, warn: Warn) -> QP:
    """The one problem among the variables. An absent part is missing, None or empty."""
    parts = _Parts(variables, _problem_prefix(variables, warn), warn)
    is_quadprog = not parts.has(*_OSQP_COST)
    P, q = _quadprog_cost(parts) if is_quadprog else map(parts.get, _OSQP_COST)
    q = QP(None, q).q
    blocks = list(_constraints(parts, q, is_quadprog))
    constant = parts.unless_unrelated(lambda r: QP(None, q, r=r).r, "f0" if is_quadprog else "r")
    warn_of_unread(parts.unread(), warn)
    return QP(P, q, *stack(*blocks), constant or 0.0, name)


def require_parts(names: Iterable[str], required: tuple[str, ...]) -> None:
    present = set(names)
    if missing := [name for name in required if name not in present]:
        raise ProblemError(
            f"it lacks {', '.join(missing)}; expected the arrays {', '.join(required)}"
        )


def warn_of_unread(names: Iterable[str], warn: Warn) -> None:
    # One capital letter is far more often a plant's matrix or a count than a constraint.
    suspects = [n for n in names if _CONSTRAINT_NAME.fullmatch(n) and n not in ("a", "B", "L", "U")]
    if suspects:
        warn(
            f"ignored {', '.join(suspects)}; constraints are read from A l u, A b, G h, "
            "Aineq bineq, Aeq beq, lb and ub beside the cost"
        )


class _Parts:
    """The variables that lie beside the cost, and which of them have been read."""

    def __init__(self, variables: Variables, prefix: str, warn: Warn) -> None:
        self._variables, self._prefix, self.warn = variables, prefix, warn
        self._read: dict[str, Any] = {}

    def has(self, *names: str) -> bool:
        return all(self._prefix + name in self._variables for name in names)

    def get(self, name: str) -> Any:
        key = self._prefix + name
        if key in self._variables and key not in self._read:
            self._read[key] = None
            part = self._variables[key]()
            self._read[key] = None if part is None or 0 in part.shape else part
        return self._read.get(key)

    def unless_unrelated(self, build: Callable[..., Any], *names: str) -> Any:
        """What the variables make, or None, since a workspace has other uses for short names."""
        try:
            values = [self.get(name) for name in names]
            return None if all(value is None for value in values) else build(*values)
        except DamageError:
            raise
        except ProblemError as error:
            self.warn(f"ignored {' and '.join(filter(self.has, names))} as unrelated: {error}")
            return None

    def unread(self) -> list[str]:
        """Those beside the cost, and those outside any struct."""
        return [key.removeprefix(self._prefix) for key in self._variables if key not in self._read]


def _problem_prefix(variables: Variables, warn: Warn) -> str:
    """Empty for a problem in variables of its own, and `name.` for one in a struct."""
    prefixes = dict.fromkeys(["", *(key[: key.rfind(".") + 1] for key in variables)])
    costs = [
        (prefix, f"{prefix}{matrix} and {prefix}{vector}")
        for prefix in prefixes
        for matrix, vector in (_OSQP_COST, _QUADPROG_COST)
        if prefix + matrix in variables and prefix + vector in variables
    ]
    if not costs:
        closest = max(_OSQP_COST, _QUADPROG_COST, key=lambda cost: len(variables.keys() & cost))
        raise ProblemError(
            f"it lacks {', '.join(name for name in closest if name not in variables)}; "
            "expected a cost as P and q or as H and f, with an empty matrix for an LP"
        )
    (prefix, first), *others = costs
    if prefix and any(other != prefix for other, _ in others):
        raise ProblemError(f"it holds several problems ({first}; {others[-1][1]}); keep one")
    for _, other in others:
        warn(f"read the cost from {first}, and ignored {other}")
    return prefix


def _quadprog_cost(parts: _Parts) -> tuple[Any, Any]:
    """quadprog takes the symmetric part of H, where `QP` would mirror a triangle."""
    H, f = map(parts.get, _QUADPROG_COST)
    if H is None or H.ndim != 2 or H.shape[0] != H.shape[1] or H.dtype.kind not in "fiub":
        return H, f
    nonzeros = H.nnz if sp.issparse(H) else np.count_nonzero(H)
    limits.require("the number of nonzeros in H", int(nonzeros), "MAX_NONZEROS")
    H = H.astype(np.float64, copy=False)
    if abs(H - H.T).max() > 1e-9 * abs(H).max():
        parts.warn("H is not symmetric; read as (H + H')/2, as quadprog does")
    return H / 2 + H.T / 2, np.zeros(H.shape[0]) if f is None else f


def _constraints(parts: _Parts, q: NDArray[np.float64], is_quadprog: bool) -> Iterator[Rows]:
    """Rows with two sides, inequalities, equalities, and then bounds."""
    n, get = len(q), parts.get
    A = get("A")
    reads_l_and_u = not is_quadprog or (A is not None and get("b") is None)
    l, u = (get("l"), get("u")) if reads_l_and_u else (None, None)
    two_sided = l is not None or u is not None
    if two_sided:
        rows = QP(None, q, A, l, u)
        yield Rows(rows.A, rows.l, rows.u)
        A = b = None
    elif (b := get("b")) is None and A is not None:
        raise ProblemError("A is given without l, u or b")

    if two_sided or is_quadprog:
        from_G = parts.unless_unrelated(lambda G, h: inequality_rows(n, G=G, h=h), "G", "h")
    else:
        from_G = inequality_rows(n, G=get("G"), h=get("h"))
    # Ax ≤ b to quadprog and Ax = b to qpsolvers: a file that mixes their names could mean either.
    rivals = (from_G, get("Aineq")) if is_quadprog else (get("Aeq"),)
    if b is not None and any(rival is not None for rival in rivals):
        raise ProblemError("A and b could be inequalities or equalities; use Aineq or Aeq for A")
    if from_G is not None:
        yield from_G
    yield inequality_rows(n, Aineq=get("Aineq"), bineq=get("bineq"))
    yield inequality_rows(n, A=A, b=b) if is_quadprog else equality_rows(n, A=A, b=b)
    yield equality_rows(n, Aeq=get("Aeq"), beq=get("beq"))
    yield box_rows(n, get("lb"), get("ub"))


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
