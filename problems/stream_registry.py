"""Families of streams by name."""

import itertools
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from qpgym import limits
from qpgym.errors import ProblemError
from qpgym.problems.families import grids, markets, mixed_streams, mpc, paths, robots
from qpgym.problems.registry import Size, is_integer, require_seed, size_range
from qpgym.problems.stream import STEP_BYTES, Step, Stream, from_steps


class _Family(NamedTuple):
    build: Callable[[np.random.Generator, int], Iterator[Step]]
    """Yields steps without end."""
    size: int | tuple[int, int]
    numbers: Callable[[int], int]
    """Roughly how many a step of a size takes to make, by which one past the limits is refused."""


_FAMILIES = {
    "condensed_mpc": _Family(
        partial(mpc.random_plant, condensed=True), (10, 60), lambda s: 9 * s**2
    ),
    "sparse_mpc": _Family(partial(mpc.random_plant, condensed=False), (10, 60), lambda s: 9 * s**2),
    "condensed_masses": _Family(partial(mpc.masses, condensed=True), 6, lambda s: 500 * s**2),
    "sparse_masses": _Family(partial(mpc.masses, condensed=False), 6, lambda s: 500 * s**2),
    "arm": _Family(robots.arm, (6, 30), lambda s: 3 * s**2),
    "safety_filter": _Family(robots.safety_filter, (2, 12), lambda s: 2 * s**3),
    "sqp": _Family(robots.sqp, (8, 25), lambda s: 20 * s**2),
    "rebalancing": _Family(markets.rebalancing, (20, 80), lambda s: 3 * s**2),
    "factor_portfolio": _Family(markets.factor_portfolio, (5, 20), lambda s: 320 * s),
    "path": _Family(paths.path, (5, 20), lambda s: 320 * s),
    "dispatch": _Family(grids.dispatch, (30, 200), lambda s: 20 * s),
    "mixed": _Family(mixed_streams.mixed, 60, lambda s: 9 * s**2),
}


def stream_families() -> tuple[str, ...]:
    """The names that `generate_stream` knows."""
    return tuple(_FAMILIES)


def generate_stream(name: str, seed: int = 0, size: Size = None, steps: int = 50) -> Stream:
    """A family's stream for a seed. `size` is a number or an inclusive (low, high).

    A shorter stream is the start of a longer one. No step depends on qpgym's own solver.
    """
    if not isinstance(name, str) or name not in _FAMILIES:
        known = ", ".join(_FAMILIES)
        raise ProblemError(f"unknown family of streams {name!r}; the families are {known}")
    require_seed(seed)
    if not is_integer(steps) or steps < 1:
        raise ProblemError(f"steps must be a positive integer, got {steps!r}")
    family = _FAMILIES[name]
    low, high = size_range(family.size if size is None else size)
    what = f"the memory in bytes for {steps:,} steps of {name} at size {high:,}"
    limits.require(what, int(steps) * (STEP_BYTES + 4 * family.numbers(high)), "MAX_FILE_BYTES")
    # The last number keeps a stream from sharing random numbers with a problem of the same name.
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), 0x7374])
    endless = family.build(rng, int(rng.integers(low, high + 1)))
    return from_steps(itertools.islice(endless, steps), f"{name}-{seed}")
