"""Problem families by name, ours and other packages'."""

import dataclasses
import functools
import importlib.metadata
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from qpgym import limits
from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.problems.families import hard, mixed, models, paper

ENTRY_POINT_GROUP = "qpgym.problems"
PAPER_FAMILIES = ("random_qp", "eq_qp", "portfolio", "svm", "huber", "control", "lasso")

Size = int | tuple[int, int] | range | None


@dataclasses.dataclass(frozen=True)
class Family:
    """A recipe for random problems. An entry point in the group `qpgym.problems` names one."""

    build: Callable[[np.random.Generator, int], QP]
    """Makes a problem of a size, drawing all its randomness from the generator."""
    size: int | tuple[int, int] = 10
    """The default size, or an inclusive range of them."""
    variables_per_size: int = 1
    nonzeros_per_size: int = 1
    """Rough growth, by which a size past the limits is refused before anything is built."""


_FAMILIES = {
    "random_qp": Family(paper.random_qp, (10, 15), 3, 90),
    "eq_qp": Family(paper.eq_qp, (30, 40), 1, 150),
    "portfolio": Family(paper.portfolio, (5, 6), 11, 320),
    "svm": Family(paper.svm, (5, 6), 20, 320),
    "huber": Family(paper.huber, (5, 6), 31, 350),
    "control": Family(paper.control, (2, 6), 15, 95),
    "lasso": Family(paper.lasso, (5, 6), 12, 320),
    "entire_random_qp": Family(paper.entire_random_qp, (20, 30), 3, 70),
    "lp": Family(paper.lp, (10, 15), 3, 90),
    "planning": Family(hard.planning, (50, 100), 2, 6),
    "network_flow": Family(hard.network_flow, (50, 100), 2, 3),
    "shape_fit": Family(hard.shape_fit, (50, 100), 1, 4),
    "heat_control": Family(hard.heat_control, (50, 100), 2, 6),
    "envelope": Family(hard.envelope, (50, 100), 1, 13),
    "low_rank": Family(hard.low_rank, (20, 40), 2, 900),
    "production": Family(models.production, (80, 160), 2, 8),
    "blending": Family(models.blending, (50, 100), 2, 9),
    "condensed_mpc": Family(models.condensed_mpc, (10, 30), 4, 100),
    "mixed": Family(mixed.mixed, 400, 2, 300),
    "broad": Family(mixed.broad, 400, 2, 300),
}
LINEAR_FAMILIES = frozenset(_FAMILIES)
"""Those known to grow in proportion to their size, or faster. A registered one need not."""


def register(name: str, build: Callable[[np.random.Generator, int], QP], size: Size = 10) -> None:
    """Add a family to this process. `size` is its default size or range."""
    if name in families() or name == "all":
        raise ProblemError(f"there is already a family called {name!r}")
    _FAMILIES[name] = Family(build, size_range(size))


def families() -> tuple[str, ...]:
    """The names that `generate` knows."""
    return tuple(dict.fromkeys([*_FAMILIES, *_entry_points()]))


def get_family(name: str) -> Family:
    if not isinstance(name, str) or (name not in _FAMILIES and name not in _entry_points()):
        raise ProblemError(f"unknown family {name!r}; the families are {', '.join(families())}")
    if name not in _FAMILIES:
        loaded = _entry_points()[name].load()
        _FAMILIES[name] = loaded if isinstance(loaded, Family) else Family(loaded)
    return _FAMILIES[name]


def generate(family: str, seed: int = 0, size: Size = None) -> QP:
    """A family's problem for a seed. `size` is a number or an inclusive (low, high)."""
    return build(family, get_family(family), seed, size)


def build(name: str, family: Family, seed: int, size: Size) -> QP:
    require_seed(seed)
    low, high = size_range(family.size if size is None else size)
    require_within_limits(name, family, high)
    return build_checked(name, family, seed, low, high)


def build_checked(name: str, family: Family, seed: int, low: int, high: int) -> QP:
    """For a seed and sizes that are known to be good."""
    # The name keeps two families from sharing a seed's random numbers.
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    chosen = int(rng.integers(low, high + 1))
    try:
        problem = family.build(rng, chosen)
    except MemoryError:
        raise ProblemError(f"there is not enough memory for {name} at size {chosen:,}") from None
    if not isinstance(problem, QP):
        raise ProblemError(f"the family {name!r} must build a qpgym.QP, got {problem!r}")
    vars(problem)["name"] = problem.name or f"{name}-{seed}"
    return problem


def require_seed(seed: int) -> None:
    if not is_integer(seed) or seed < 0:
        raise ProblemError(f"seed must be an integer, at least 0, got {seed!r}")


def require_within_limits(name: str, family: Family, size: int) -> None:
    what = f"{name} at size {size:,}"
    limits.require(f"the dimension of {what}", size * family.variables_per_size, "MAX_DIMENSION")
    limits.require(f"the nonzeros of {what}", size * family.nonzeros_per_size, "MAX_NONZEROS")


def size_range(size: Any) -> tuple[int, int]:
    if isinstance(size, range) and len(size) and size.step == 1:
        size = (size[0], size[-1])
    ends = tuple(size) if isinstance(size, tuple | list) else (size, size)
    if len(ends) != 2 or not all(map(is_integer, ends)) or not 1 <= ends[0] <= ends[1]:
        raise ProblemError(f"size must be a positive integer or a range (low, high), got {size!r}")
    return int(ends[0]), int(ends[1])


def is_integer(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


@functools.cache
def _entry_points() -> dict[str, importlib.metadata.EntryPoint]:
    return {point.name: point for point in importlib.metadata.entry_points(group=ENTRY_POINT_GROUP)}
