"""What the environment's `problem=` stands for: problems to draw, and the room they need."""

import functools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qpgym.errors import ProblemError
from qpgym.observation import Capacity
from qpgym.problem import QP
from qpgym.problems import halves
from qpgym.problems.files import load, problem_files
from qpgym.problems.registry import (
    LINEAR_FAMILIES,
    PAPER_FAMILIES,
    Family,
    Size,
    build,
    build_checked,
    families,
    get_family,
    is_integer,
    require_within_limits,
    size_range,
)
from qpgym.problems.stream_files import load_stream
from qpgym.problems.stream_registry import generate_stream
from qpgym.stream_rollout import capacity_of, is_stream

FIRST_TRAINING_SEED = 2**32
"""Drawn problems have seeds from here up, so smaller ones are free for validation and tests."""
REDRAWS = 100
SAMPLES, STREAM_SAMPLES = 16, 64
PILOT_SIZE = 500
"""A problem of this size is built in a blink, and foretells the room that a larger one needs."""
PILOT_SHARE = 2 / 3
"""The share of that forecast which is certain, since some families draw their density."""


class ProblemSource:
    """Draws each family and each given problem equally often.

    `check` raises ProblemError for a capacity that is too large. It is shown the least that each
    family will need, before any large problem is built. A family's room is measured on `samples`
    problems.
    """

    def __init__(
        self,
        problem: Any,
        size: Size = None,
        check: Callable[[Capacity], object] | None = None,
        samples: int = SAMPLES,
    ) -> None:
        self._choices = [
            _Generated(part, size, samples) if isinstance(part, str) else part
            for part in _expand(problem)
        ]
        if not self._choices:
            raise ProblemError(f"problem={problem!r} holds no problems")
        if size is not None and all(isinstance(choice, QP) for choice in self._choices):
            raise ProblemError("size applies to families only, and problem= names none")
        for choice in self._choices:
            if check is not None and isinstance(choice, _Generated):
                choice.check_forecast(check)
        self.capacity = largest(
            Capacity.of(choice) if isinstance(choice, QP) else choice.capacity
            for choice in self._choices
        )

    def draw(self, rng: np.random.Generator) -> QP:
        count = len(self._choices)
        choice = self._choices[rng.integers(count) if count > 1 else 0]  # One draws nothing.
        return choice if isinstance(choice, QP) else choice.draw(rng)


class StreamSource:
    """Draws `solves` steps in a row, from each family and each given stream equally often."""

    def __init__(self, problem: Any, size: Size, solves: int) -> None:
        if not is_integer(solves) or solves < 1:
            raise ProblemError(f"solves must be a positive integer, got {solves!r}")
        self._choices, self._size, self._solves = list(_expand_streams(problem)), size, solves
        if not self._choices:
            raise ProblemError(f"problem={problem!r} holds no streams")
        if size is not None and not any(isinstance(choice, str) for choice in self._choices):
            raise ProblemError("size applies to families only, and problem= names none")
        bounds = None if size is None else size_range(size)
        self.capacity = largest(
            _stream_room(choice, bounds) if isinstance(choice, str) else capacity_of(choice)
            for choice in self._choices
        )

    def draw(self, rng: np.random.Generator) -> Sequence[QP]:
        choice = self._choices[rng.integers(len(self._choices))]
        if not isinstance(choice, str):
            start = int(rng.integers(max(len(choice) - self._solves, 0) + 1))
            return choice[start : start + self._solves]
        for _ in range(REDRAWS):
            seed = int(rng.integers(FIRST_TRAINING_SEED, 2**63))
            stream = generate_stream(choice, seed, self._size, self._solves)
            if self.capacity.holds(capacity_of(stream)):
                return stream
        raise ProblemError(f"{choice}'s streams outgrow the samples that sized the spaces")


@functools.lru_cache(maxsize=64)
def _stream_room(name: str, size: tuple[int, int] | None) -> Capacity:
    seeds = range(FIRST_TRAINING_SEED, FIRST_TRAINING_SEED + STREAM_SAMPLES)
    n, m, P, A = largest(capacity_of(generate_stream(name, seed, size, 2)) for seed in seeds)
    return Capacity(n, m, min(n * n, P + P // 4), min(n * m, A + A // 4))


def _expand_streams(problem: Any) -> Iterator[str | Sequence[QP]]:
    """Family names and loaded streams."""
    if is_stream(problem):
        yield problem
    elif isinstance(problem, list | tuple):
        for part in problem:
            yield from _expand_streams(part)
    elif isinstance(problem, str) and problem.isidentifier():
        yield problem
    elif isinstance(problem, str | os.PathLike):
        yield load_stream(problem)
    else:
        raise ProblemError(f"problem must be a family, a stream, a path or a list, got {problem!r}")


class _Generated:
    def __init__(self, name: str, size: Size, samples: int) -> None:
        self._name, self._family, self._samples = name, get_family(name), samples
        self._size = size_range(self._family.size if size is None else size)
        require_within_limits(name, self._family, self._size[1])

    def check_forecast(self, check: Callable[[Capacity], object]) -> None:
        size = self._size[1]
        if self._name not in LINEAR_FAMILIES or size < 4 * PILOT_SIZE:
            return
        pilot = Capacity.of(build(self._name, self._family, FIRST_TRAINING_SEED, PILOT_SIZE))
        try:
            check(Capacity(*(int(count * PILOT_SHARE * size / PILOT_SIZE) for count in pilot)))
        except ProblemError as error:
            raise ProblemError(
                f"{self._name} at size {size:,} is too large: at the least, {error}"
            ) from None

    def draw(self, rng: np.random.Generator) -> QP:
        for _ in range(REDRAWS):
            seed = int(rng.integers(FIRST_TRAINING_SEED, 2**63))
            problem = build_checked(self._name, self._family, seed, *self._size)
            if self.capacity.holds(Capacity.of(problem)):
                return problem
        raise ProblemError(f"{self._name}'s problems outgrow those of its largest size")

    @functools.cached_property
    def capacity(self) -> Capacity:
        return _room(self._name, self._family, self._size[1], self._samples)


@functools.lru_cache(maxsize=64)  # Each member of a vector environment asks.
def _room(name: str, family: Family, size: int, count: int) -> Capacity:
    """The largest of some samples, with many standard deviations of room for nonzeros."""
    samples: list[Capacity] = []
    while len(samples) < count and sum(map(sum, samples)) < 200_000:
        samples.append(Capacity.of(build(name, family, FIRST_TRAINING_SEED + len(samples), size)))
    n, m, P_entries, A_entries = largest(samples)
    steady = len(samples) > 1 and len({sample.P_entries for sample in samples}) == 1
    return Capacity(
        n,
        m,
        P_entries if steady else min(n * n, int(1.5 * P_entries + 10 * P_entries**0.5)),
        min(n * m, int(A_entries + 6 * A_entries**0.5)),
    )


def _expand(problem: Any) -> Iterator[str | QP]:
    """Family names and loaded problems."""
    if isinstance(problem, QP) or (isinstance(problem, str) and problem in families()):
        yield problem
    elif isinstance(problem, list | tuple):
        for part in problem:
            yield from _expand(part)
    elif not isinstance(problem, str | os.PathLike):
        raise ProblemError(f"problem must be a family, a QP, a path or a list, got {problem!r}")
    elif problem == "all":
        yield from PAPER_FAMILIES
    elif problem in halves.NAMES:
        yield from map(load, halves.TRAINING)
    elif Path(problem).is_dir():
        yield from map(load, problem_files(problem))
    elif isinstance(problem, str) and problem.replace("-", "_").isidentifier():
        get_family(problem)  # Raises, with the list of families.
    else:
        yield load(problem)


def largest(capacities: Iterable[Capacity]) -> Capacity:
    return Capacity(*map(max, zip(*capacities, strict=True)))
