"""The layer's solves, in NumPy. Each part has a batch axis, which is 1 where it is shared."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from qpgym.batch import DIMENSIONS, BatchResult, adjoint_batch, solve_batch
from qpgym.errors import ProblemError

ROUNDINGS = 4
"""How many of its type's last digits the arithmetic that made a value may have spoiled."""

Parts = dict[str, Any]


class UnsolvedError(RuntimeError):
    """Some problem of the batch is infeasible or unbounded, or reached a limit."""


class Options(NamedTuple):
    unsolved: str
    threads: int | None
    rounding: dict[str, float]
    """Each part's relative precision, which is 0 for double precision."""
    settings: dict[str, Any]

    def complain(self, message: str, outcome: str) -> None:
        if self.unsolved == "raise":
            raise UnsolvedError(message)
        warnings.warn(f"{message}. {outcome}", stacklevel=2)


def solve_all(parts: Parts, options: Options) -> tuple[np.ndarray, np.ndarray, np.ndarray, Parts]:
    """x, y, a mask of the solved problems, and the data that they solve.

    The x and y of any other are 0.
    """
    count = _count(parts)
    status = np.full(count, "solved", object)
    parts = parts | {"P": _convex_if_rounded(parts["P"], options.rounding.get("P", 0))}
    try:
        result = _solve(parts, options)
    except ProblemError:
        if options.unsolved == "raise" or not (bad := _bad_problems(parts, options)).any():
            raise
        status[bad], parts = "invalid", _blanked(parts, bad)
        result = _solve(parts, options)
    x, y, status = result.x, result.y, np.where(status == "solved", result.status, status)
    if len(doubtful := np.flatnonzero(status != "solved")) and _rows_are_rounded(options):
        parts = _solve_nearby(parts, options, doubtful[status[doubtful] != "invalid"], x, y, status)
    solved = status == "solved"
    if not solved.all():
        first = solved.argmin()
        message = f"{count - solved.sum()} of {count} problems were not solved; "
        message += f"problem {first} is {status[first]}"
        options.complain(message, "Their x is NaN, and they add no gradient")
    x[~solved] = y[~solved] = 0
    return x, y, solved, parts


def places(parts: Parts, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each row goes with its upper bound, and the sign of a broken soft row's distance."""
    if (A := parts["A"]) is None:
        return y > 0, np.zeros_like(y)
    rows, (l, u) = x @ A[0].T if len(A) == 1 else (A @ x[..., None])[..., 0], _bounds(parts)
    beyond = rows - rows.clip(l, u)
    past = np.sign(beyond) * (abs(beyond) > _linear_weights(parts) - abs(y))
    is_spring = (_linear_weights(parts) == 0) & (l == u)  # Smooth where it is met, too.
    upper = np.where(y == 0, u - rows <= rows - l, y > 0)
    return upper, np.where(is_spring & (past == 0), np.where(upper, 1, -1), past)


def _bounds(parts: Parts) -> tuple[Any, Any]:
    return -np.inf if parts["l"] is None else parts["l"], np.inf if parts["u"] is None else parts[
        "u"
    ]


def _linear_weights(parts: Parts) -> Any:
    if parts["soft"] is not None:
        return parts["soft"]
    return (
        np.inf
        if parts["soft_quadratic"] is None
        else np.where(parts["soft_quadratic"] > 0, 0, np.inf)
    )


def differentiate_all(
    parts: Parts, answer: tuple[np.ndarray, ...], of: list[np.ndarray], options: Options
) -> tuple[np.ndarray, np.ndarray]:
    x, y, solved = answer
    of_x, of_y = (np.where(solved[:, None], each, 0) for each in of)
    # A loss that is not finite has no gradient, which is no fault of the problem's.
    finite = np.isfinite(of_x).all(1) & np.isfinite(of_y).all(1)
    of_x[~finite] = of_y[~finite] = 0
    given = tuple(_shared_or_stacked(parts[name]) for name in DIMENSIONS)
    if _count({name: parts[name] for name in DIMENSIONS}) < len(x):
        given = (given[0], np.broadcast_to(given[1], x.shape), *given[2:])
    dx, dy, found = adjoint_batch(given, (x, y), (of_x, of_y), options.threads)
    if (inaccurate := found == "inaccurate").any():
        message = f"problem {inaccurate.argmax()} is too ill-conditioned for a gradient"
        options.complain(message, f"{inaccurate.sum()} such problems add none")
        dx[inaccurate] = dy[inaccurate] = 0
    if (free := found == "not_unique").any():
        warnings.warn(
            f"problem {free.argmax()} has many answers, and the loss tells them apart. The "
            "directions in which the answer is free add no gradient; add curvature to P to fix it",
            stacklevel=2,
        )
    dx[~finite] = dy[~finite] = np.nan
    return dx, dy


def _count(parts: Parts) -> int:
    lengths = {name: len(part) for name, part in parts.items() if part is not None}
    if len(found := set(lengths.values()) - {1}) > 1:
        described = ", ".join(f"{name} has {n}" for name, n in lengths.items() if n != 1)
        raise ProblemError(f"the batch axes must have one length, but {described}")
    return found.pop() if found else 1


def _shared_or_stacked(part: Any) -> Any:
    return part[0] if part is not None and len(part) == 1 else part


def _solve(parts: Parts, options: Options) -> BatchResult:
    given = {name: _shared_or_stacked(part) for name, part in parts.items()}
    given["q"] = np.broadcast_to(given["q"], (_count(parts), given["q"].shape[-1]))
    return solve_batch(**given, threads=options.threads, **options.settings)


def select(parts: Parts, which: Any) -> Parts:
    return {k: part if part is None or len(part) == 1 else part[which] for k, part in parts.items()}


def _convex_if_rounded(P: Any, rounding: float) -> Any:
    """The solver allows for six digits. Half precision has three, so its share is added here."""
    if P is None or rounding < 1e-6 or P.shape[-1] != P.shape[-2]:
        return P
    known = np.where(np.isfinite(P), P, 0)
    deficit = -np.linalg.eigvalsh(known)[:, 0]
    explained = deficit <= ROUNDINGS * rounding * abs(known).sum(1).max(1)
    shift = np.where(explained, deficit.clip(0), 0)
    return P + shift[:, None, None] * np.eye(P.shape[-1])


def _bad_problems(parts: Parts, options: Options) -> np.ndarray:
    """Those whose own values are refused. None is, if the fault is in a shape or a setting."""
    count, brief = _count(parts), options._replace(settings=options.settings | {"max_iter": 1})

    def refuses(some: Parts) -> bool:
        try:
            _solve(some, brief)
        except ProblemError:
            return True
        return False

    if refuses(_blanked(parts, np.ones(count, bool))):
        return np.zeros(count, bool)
    return np.array([refuses(select(parts, [k])) for k in range(count)])


def _blanked(parts: Parts, bad: np.ndarray) -> Parts:
    """With zeros, which are a valid problem, in the place of the bad ones."""

    def blank(part: np.ndarray) -> np.ndarray:
        if len(part) < len(bad):
            return np.zeros_like(part) if bad.all() else part
        return np.where(bad.reshape(-1, *[1] * (part.ndim - 1)), 0, part)

    blanked = {name: None if part is None else blank(part) for name, part in parts.items()}
    for name, loosest in (("l", -np.inf), ("u", np.inf)):  # The other bound may be shared.
        if parts[name] is not None and len(parts[name]) == len(bad):
            blanked[name] = np.where(bad[:, None], loosest, parts[name])
    return blanked


def _rows_are_rounded(options: Options) -> bool:
    return any(options.rounding.get(name) for name in "Alu")


def _solve_nearby(
    parts: Parts, options: Options, which: np.ndarray, x: Any, y: Any, status: Any
) -> Parts:
    """Data is only as exact as its type, and marginals that sum to 1 in one type do not in another.

    So move the bounds as little as can be to meet the nearest point, if rounding explains that.
    Those problems are then solved in place.
    """
    if parts["A"] is None or not len(which):
        return parts
    some, shape = select(parts, which), (len(which), parts["A"].shape[1])
    A = some["A"]
    l, u = (np.broadcast_to(bound, shape) for bound in _bounds(some))
    hard = _linear_weights(some) >= 1e20
    # A zero has no rounding in it, so only the other bounds give way.
    size = np.fmax(*(np.where(abs(bound) < 1e20, abs(bound), 0) for bound in (l, u)))
    soft = np.where(hard, np.where(size > 0, 1 / size.clip(1e-15), np.inf), 0)
    blank = dict.fromkeys(parts) | {"q": 0 * some["q"], "A": A, "l": l, "u": u, "soft": soft}
    tight = Options("", options.threads, {}, {"eps_abs": 1e-10, "eps_rel": 1e-10, "polish": True})
    nearest = _solve(blank, tight)
    rows, terms = (A @ nearest.x[..., None])[..., 0], (abs(A) @ abs(nearest.x[..., None]))[..., 0]
    shift = np.where(hard & (size > 0), rows - rows.clip(l, u), 0)
    allowed = ROUNDINGS * max(options.rounding.get(name, 0) for name in "Alu") * terms
    near = (nearest.status == "solved") & (abs(shift).sum(1) <= (allowed * (size > 0)).sum(1))
    if not near.any():
        return parts
    moved = {"l": (l + shift)[near], "u": (u + shift)[near]}
    which, result = which[near], _solve(select(some, near) | moved, options)
    x[which], y[which], status[which] = result.x, result.y, result.status
    for name, bounds in zip("lu", _bounds(parts), strict=True):
        parts = parts | {name: np.broadcast_to(bounds, (len(x), shape[1])).copy()}
        parts[name][which] = moved[name]
    return parts
