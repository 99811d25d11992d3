"""Playing a stream to a solver: finding a tolerance at which it passes, and timing each step."""

import copy
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpgym import QP
from qpgym.benchmarks.solver.checks import EPS, error_ratio
from qpgym.benchmarks.solver.contender import Answer, Contender, Goal, Vectors
from qpgym.problems.stream import on_one_pattern

FIGURES = ("tolerance", "passed", "seconds", "slowest", "iterations", "most_iterations")
"""What a `Player` reports beside its status."""
STEP_LIMIT, STEP_GRACE = 5.0, 0.1
"""In a trial, an endless solver gets these seconds for one solve, or that much over its budget."""


def with_one_pattern(stream: Sequence[QP]) -> list[QP]:
    """The same steps with zeros stored, since most solvers can update only a matrix's values."""
    steps = [copy.copy(qp) for qp in stream]
    for part in "PA":
        distinct = {id(matrix): matrix for matrix in (getattr(qp, part) for qp in stream)}
        data, *pattern = on_one_pattern(list(distinct.values()))
        padded = {
            key: sp.csc_matrix((values, *pattern), matrix.shape)
            for (key, matrix), values in zip(distinct.items(), data, strict=True)
        }
        for qp in steps:
            vars(qp)[part] = padded[id(getattr(qp, part))]
    return steps


class Player:
    """One solver on one stream. The first step, with its set-up, is not timed."""

    def __init__(
        self,
        contender: Contender,
        steps: Sequence[QP],
        error: Callable[[QP, np.ndarray, np.ndarray], float] = error_ratio,
    ) -> None:
        self._contender, self._steps, self._error = contender, steps, error
        self._changes: list[Vectors] = []
        self._unconverted = self._converted()
        self._last_x = np.zeros(0)
        self.status, self.tolerance = "not_tried", math.nan
        self.spent = 0.0
        """The trial's seconds on the processor, which other programs do not lengthen."""
        self.seconds: list[float] = []
        """Each step's least time so far."""
        self.iterations: list[int] = []

    def trial(self, budget: float = math.inf) -> None:
        """Check every answer, at ever tighter tolerances. Give up once `budget` is spent."""
        for tightening in self._contender.tightenings:
            self.tolerance = EPS * tightening
            self.status = self._checked_run(budget)
            if self.status != "inaccurate":
                break

    def replay(self, counts: bool = True) -> None:
        """Time the steps again, with no checks between them and no limit on the solver's clock."""
        resolve = self._contender.start(Goal(self.tolerance, self.tolerance, clocked=False))
        seconds, clock = [], time.perf_counter
        for changes in self._changes:
            started = clock()
            result = resolve(changes)
            seconds.append(clock() - started)
        _, iterations, (x, _) = self._outcome(result, self._steps[-1])
        if iterations != self.iterations[-1] or not np.allclose(x, self._last_x, 1e-6, 1e-9):
            raise RuntimeError(f"{type(self._contender).__name__} did not repeat its checked run")
        if counts:
            self.seconds = list(map(min, seconds, self.seconds))

    def figures(self) -> dict[str, Any]:
        found = {"status": self.status, "tolerance": self.tolerance, "passed": len(self.seconds)}
        if self.status != "solved":
            return found
        return found | {
            "seconds": np.mean(self.seconds),
            "slowest": max(self.seconds),
            "iterations": np.mean(self.iterations),
            "most_iterations": max(self.iterations),
        }

    def _checked_run(self, budget: float) -> str:
        contender, clock = self._contender, time.perf_counter
        limit = min(STEP_LIMIT, budget + STEP_GRACE) if contender.endless else math.inf
        late = "time_limit" if limit == STEP_LIMIT else "outrun"
        self.seconds, self.iterations, self.spent, started = [], [], 0.0, clock()
        resolve = contender.start(Goal(self.tolerance, self.tolerance, limit, clocked=False))
        if clock() - started > limit:
            return late
        for k, qp in enumerate(self._steps[1:]):
            if k == len(self._changes):
                self._changes.append(next(self._unconverted))
            used, started = time.thread_time(), clock()
            result = resolve(self._changes[k])
            seconds = clock() - started
            self.spent += time.thread_time() - used
            claimed, iterations, answer = self._outcome(result, qp)
            if seconds > limit:
                return late
            with np.errstate(all="ignore"):  # A solver that gave up may leave anything in x and y.
                if self._error(qp, *answer) > 1 or (contender.must_claim and not claimed):
                    return "inaccurate" if claimed else "unsolved"
            if self.spent > budget:
                return "outrun"
            self.seconds.append(seconds)
            self.iterations.append(iterations)
            self._last_x = answer[0].copy()
        return "solved"

    def _outcome(self, result: Any, qp: QP) -> tuple[bool, int, Answer]:
        self._contender.result = result
        return self._contender.outcome(qp)

    def _converted(self) -> Iterator[Vectors]:
        """What changes at each step, in the solver's form. One that is outrun needs only a few."""
        contender, last = self._contender, self._steps[0]
        held = contender.matrices(last) | contender.vectors(last)
        for qp in self._steps[1:]:
            parts = contender.vectors(qp)
            if qp.P is not last.P or qp.A is not last.A:
                parts |= contender.matrices(qp)
            yield {name: part for name, part in parts.items() if _differs(part, held[name])}
            held, last = held | parts, qp


def _differs(a: Any, b: Any) -> bool:
    return not (np.array_equal(a.data, b.data) if sp.issparse(a) else np.array_equal(a, b))
