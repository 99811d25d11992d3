"""What the environment's `problem=` stands for: problems to draw, and the room they need."""

import functools
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qpgym.errors import ProblemError
from qpgym.observation import Capacity
from qpgym.problem import QP
from qpgym.problems.files import load, problem_files
from qpgym.problems.registry import (
    LINEAR_FAMILIES,
    PAPER_FAMILIES,
    Size,
    build,
    build_checked,
    families,
    get_family,
    require_within_limits,
    size_range,
)

FIRST_TRAINING_SEED = 2**32
"""Drawn problems have seeds from here up, so smaller ones are free for validation and tests."""
REDRAWS = 100
PILOT_SIZE = 500
"""A problem of this size is built in a blink, and foretells the room that a larger one needs."""
PILOT_SHARE = 2 / 3
"""The share of that forecast which is certain, since some families draw their density."""


class ProblemSource:
    """Draws each family and each given problem equally often.

    `check` raises ProblemError for a capacity that is too large. It is shown the least that each
    family will need, before any large problem is built.
    """

    def __init__(
        self, problem: Any, size: Size = None, check: Callable[[Capacity], object] | None = None
    ) -> None:
        self._choices = [
            _Generated(part, size) if isinstance(part, str) else part for part in _expand(problem)
        ]
        if not self._choices:
            raise ProblemError(f"problem={problem!r} holds no problems")
        if size is not None and all(isinstance(choice, QP) for choice in self._choices):
            raise ProblemError("size applies to families only, and problem= names none")
        for choice in self._choices:
            if check is not None and isinstance(choice, _Generated):
                choice.check_forecast(check)
        self.capacity = _largest(
            Capacity.of(choice) if isinstance(choice, QP) else choice.capacity
            for choice in self._choices
        )

    def draw(self, rng: np.random.Generator) -> QP:
        count = len(self._choices)
        choice = self._choices[rng.integers(count) if count > 1 else 0]  # One draws nothing.
        return choice if isinstance(choice, QP) else choice.draw(rng)


class _Generated:
    def __init__(self, name: str, size: Size) -> None:
        self._name, self._family = name, get_family(name)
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
        """The largest of a few samples, with many standard deviations of room for nonzeros."""
        samples: list[Capacity] = []
        while len(samples) < 16 and sum(map(sum, samples)) < 200_000:
            seed = FIRST_TRAINING_SEED + len(samples)
            samples.append(Capacity.of(build(self._name, self._family, seed, self._size[1])))
        n, m, P_entries, A_entries = _largest(samples)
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
    elif Path(problem).is_dir():
        yield from map(load, problem_files(problem))
    elif isinstance(problem, str) and problem.replace("-", "_").isidentifier():
        get_family(problem)  # Raises, with the list of families.
    else:
        yield load(problem)


def _largest(capacities: Iterable[Capacity]) -> Capacity:
    return Capacity(*map(max, zip(*capacities, strict=True)))
