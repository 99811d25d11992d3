"""From the named arrays of a binary file to a problem, in the names of one solver or another.

Such a file is often a whole workspace. What is not the problem is left unread.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpgym.adapters.split_form import (
    Rows,
    box_rows,
    equality_rows,
    inequality_rows,
    stack,
    two_sided_rows,
)
from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.problems.formats.damage import DamageError
from qpgym.problems.formats.unread import warn_of_unread
from qpgym.problems.formats.variables import UNKNOWN_MATRIX, Variables, Warn
from qpgym.validation import require_few_nonzeros

Cost = tuple[str, str]

_OSQP, _QUADPROG, _PIQP, _PROXQP = ("P", "q"), ("H", "f"), ("P", "c"), ("H", "g")
LOWER_BOUNDS, UPPER_BOUNDS = ("lb", "x_l", "x_lb", "l_box"), ("ub", "x_u", "x_ub", "u_box")


def problem_from(variables: Variables, name: str, warn: Warn) -> QP:
    """The one problem among the variables. An absent part is missing, None or empty."""
    (prefix, cost), *passed_over = _find_costs(variables, warn)
    parts = _Parts(variables, prefix, warn)
    P, q = _quadprog_cost(parts) if cost == _QUADPROG else map(parts.get, cost)
    q = QP(None, q).q
    blocks = [*_constraints(parts, q, cost)]
    bounds = _bounds(parts, len(q), cost)
    constant = parts.unless_unrelated(
        lambda r: QP(None, q, r=r).r, "f0" if cost == _QUADPROG else "r"
    )
    reported = {at + key for at, other in passed_over for key in other}
    warn_of_unread(parts.unread(reported), len(q), [len(block.l) for block in blocks], warn)
    return QP(P, q, *stack(*blocks, bounds), constant or 0.0, name)


class _Parts:
    """The variables that lie beside the cost, and which of them have been read."""

    def __init__(self, variables: Variables, prefix: str, warn: Warn) -> None:
        self._variables, self._prefix, self.warn = variables, prefix, warn
        self._read: dict[str, Any] = {}

    def has(self, *names: str) -> bool:
        return all(self._prefix + name in self._variables for name in names)

    def shape(self, name: str) -> tuple[int, ...]:
        """(0,) unless it holds numbers."""
        shape = self._variables[self._prefix + name].shape() if self.has(name) else None
        return (0,) if shape is None else shape

    def size(self, name: str) -> int:
        return math.prod(self.shape(name))

    def named(self, *names: str) -> dict[str, Any]:
        return {name: self.get(name) for name in names}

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

    def unread(self, reported: set[str]) -> Variables:
        known = reported | self._read.keys()
        unread = ((key, variable) for key, variable in self._variables.items() if key not in known)
        return {key.removeprefix(self._prefix): variable for key, variable in unread}


def _find_costs(variables: Variables, warn: Warn) -> list[tuple[str, Cost]]:
    """The one to read comes first. Each has a prefix, which is `name.` in a struct."""
    prefixes = dict.fromkeys(["", *(key[: key.rfind(".") + 1] for key in variables)])

    def among(*costs: Cost) -> list[tuple[str, Cost]]:
        places = ((prefix, cost) for prefix in prefixes for cost in costs)
        return [(at, cost) for at, cost in places if all(at + name in variables for name in cost)]

    # A workspace has many other uses for c and g.
    found = among(_OSQP, _QUADPROG) or among(_PIQP, _PROXQP)
    if not found:
        closest = max(_OSQP, _QUADPROG, _PIQP, _PROXQP, key=lambda c: len(variables.keys() & c))
        raise ProblemError(
            f"it lacks {', '.join(name for name in closest if name not in variables)}; expected "
            "a cost as P and q, P and c, H and f, or H and g, with an empty matrix for an LP"
        )
    first, *others = (f"{at}{matrix} and {at}{vector}" for at, (matrix, vector) in found)
    prefix = found[0][0]
    if prefix and any(other != prefix for other, _ in found):
        raise ProblemError(f"it holds several problems ({first}; {others[-1]}); keep one")
    for other in others:
        warn(f"read the cost from {first}, and ignored {other}")
    return found


def _quadprog_cost(parts: _Parts) -> tuple[Any, Any]:
    """quadprog takes the symmetric part of H, where `QP` would mirror a triangle."""
    H, f = map(parts.get, _QUADPROG)
    if H is None or H.ndim != 2 or H.shape[0] != H.shape[1] or H.dtype.kind not in "fiub":
        return H, f
    require_few_nonzeros("H", H)
    H = H.astype(np.float64, copy=False)
    if abs(H - H.T).max() > 1e-9 * abs(H).max():
        parts.warn("H is not symmetric; read as (H + H')/2, as quadprog does")
    return H / 2 + H.T / 2, np.zeros(H.shape[0]) if f is None else f


def _constraints(parts: _Parts, q: NDArray[np.float64], cost: Cost) -> Iterator[Rows]:
    """Rows with two sides, inequalities, and then equalities."""
    n, get, is_quadprog = len(q), parts.get, cost == _QUADPROG
    A, from_C, from_G = get("A"), None, None
    if _l_and_u_bound_C(parts, n, cost):
        yield (from_C := two_sided_rows(n, **parts.named("C", "l", "u")))
    reads_l_and_u = from_C is None and (not is_quadprog or (A is not None and get("b") is None))
    l, u = (get("l"), get("u")) if reads_l_and_u else (None, None)
    two_sided = l is not None or u is not None
    if two_sided:
        rows = QP(None, q, A, l, u)
        yield Rows(rows.A, rows.l, rows.u)
        A = b = None
    elif (b := get("b")) is None and A is not None:
        raise ProblemError("A is given without l, u or b")

    if parts.size("G") and (parts.size("h_l") or parts.size("h_u")):
        upper = "h_u" if parts.size("h_u") else "h"
        from_G = two_sided_rows(n, **parts.named("G", "h_l", upper))
    elif two_sided or is_quadprog:
        from_G = parts.unless_unrelated(lambda G, h: inequality_rows(n, G=G, h=h), "G", "h")
    else:
        from_G = inequality_rows(n, G=get("G"), h=get("h"))
    # Ax ≤ b to quadprog and Ax = b to the others: a file that mixes their names could mean either.
    rivals = (from_C, from_G, get("Aineq")) if is_quadprog else (get("Aeq"),)
    if b is not None and any(rival is not None for rival in rivals):
        raise ProblemError("A and b could be inequalities or equalities; use Aineq or Aeq for A")
    if from_G is not None:
        yield from_G
    yield inequality_rows(n, Aineq=get("Aineq"), bineq=get("bineq"))
    yield inequality_rows(n, A=A, b=b) if is_quadprog else equality_rows(n, A=A, b=b)
    yield equality_rows(n, Aeq=get("Aeq"), beq=get("beq"))


def _l_and_u_bound_C(parts: _Parts, n: int, cost: Cost) -> bool:
    """As in ProxQP. Elsewhere C is often a plant's matrix, and l and u are those of an A alone."""
    sides = max(parts.size("l"), parts.size("u"))
    if not (sides and parts.size("C")) or (parts.size("A") and not parts.size("b")):
        return False
    fits = parts.size("C") == sides * n or parts.shape("C") == UNKNOWN_MATRIX
    return fits or cost == _PROXQP or (cost != _QUADPROG and parts.size("A") != sides * n)


def _bounds(parts: _Parts, n: int, cost: Cost) -> Rows:
    """Beside another solver's cost, an x_l of another length is a bound of something else."""

    def choose(names: tuple[str, ...]) -> str:
        usual, *others = names
        given = [name for name in others if parts.size(name)]
        fitting = [name for name in given if parts.size(name) == n or cost in (_PIQP, _PROXQP)]
        return fitting[0] if fitting and parts.get(usual) is None else usual

    return box_rows(n, **parts.named(choose(LOWER_BOUNDS), choose(UPPER_BOUNDS)))
