"""Time per re-solve, beside warm-started OSQP and PIQP, at the same checked accuracy."""

import dataclasses
import functools
import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import qpgym
from qpgym import QP, ProblemError
from qpgym.benchmarks.harness import Benchmark, Row, Task, column
from qpgym.benchmarks.report import Report, Table, Target
from qpgym.benchmarks.solver import solvers
from qpgym.benchmarks.solver.sequences import SEQUENCES

TIME_LIMIT = 5.0
REPEATS = 3


@dataclasses.dataclass(frozen=True)
class Options:
    steps: int = 100
    """Re-solves in a sequence. The first solve, with its set-up, is not timed."""
    count: int = 3
    """Sequences of each kind."""


class _Ours(solvers.Ours):
    def solve(self, eps: float, time_limit: float) -> None:
        self.solver = qpgym.Solver(self.qp, time_limit=time_limit)
        self.result = self.solver.solve()

    def resolve(self, changes: dict[str, np.ndarray]) -> None:
        self.solver.update(**changes)
        self.result = self.solver.solve()


class _OSQP(solvers.OSQP):
    def resolve(self, changes: dict[str, np.ndarray]) -> None:
        self.solver.update(**changes)
        self.result = self.solver.solve(raise_error=False)


class _PIQP(solvers.PIQP):
    """It keeps its set-up, but has no warm start."""

    def resolve(self, changes: dict[str, np.ndarray]) -> None:
        self.solver.update(**changes)
        self.status = self.solver.solve()


CONTENDERS: dict[str, Callable[[QP], _Ours | _OSQP | _PIQP]] = {
    "qpgym": _Ours,
    "osqp": _OSQP,
    "osqp, checking every 5": functools.partial(_OSQP, check_termination=5),
    "piqp": _PIQP,
}


def tasks(options: Options) -> list[Task]:
    if options.steps < 1:
        raise ProblemError(f"steps must be at least 1, got {options.steps}")
    return [
        {"sequence": name, "seed": seed, "solver": solver}
        for name in SEQUENCES
        for seed in range(options.count)
        for solver in CONTENDERS
    ]


def measure(options: Options, task: Task) -> dict[str, Any]:
    """The best of a few runs, at the loosest tolerance with which every answer passes."""
    problems = _sequence(task["sequence"], options.steps + 1, task["seed"])
    for eps in solvers.TOLERANCES:
        runs = [
            _run(CONTENDERS[task["solver"]](problems[0]), problems, eps) for _ in range(REPEATS)
        ]
        if runs[0]["passed"] == options.steps:
            break
    status = "solved" if runs[0]["passed"] == options.steps else "inaccurate"
    return {"status": status, **min(runs, key=lambda run: run["seconds"])}


def _run(contender: _Ours | _OSQP | _PIQP, problems: list[QP], eps: float) -> dict[str, float]:
    vectors = contender.vectors if isinstance(contender, _PIQP) else _vectors
    contender.solve(eps, TIME_LIMIT)
    seconds = iterations = passed = 0.0
    for previous, qp in itertools.pairwise(problems):
        old, new = vectors(previous), vectors(qp)
        changes = {key: new[key] for key in new if not np.array_equal(old[key], new[key])}
        started = time.perf_counter()
        contender.resolve(changes)
        seconds += time.perf_counter() - started
        _, count, answer = contender.outcome()
        iterations, passed = iterations + count, passed + (solvers.error_ratio(qp, *answer) <= 1)
    steps = len(problems) - 1
    return {"seconds": seconds / steps, "iterations": iterations / steps, "passed": passed}


def _vectors(qp: QP) -> dict[str, np.ndarray]:
    return {"q": qp.q, "l": qp.l, "u": qp.u}


@functools.lru_cache(maxsize=1)
def _sequence(name: str, steps: int, seed: int) -> list[QP]:
    return SEQUENCES[name](steps, seed)


def report(options: Options, rows: list[Row]) -> Report:
    def mean(name: str, sequence: str, solver: str) -> float:
        return float(column(rows, name, sequence=sequence, solver=solver).mean())

    def cell(sequence: str, solver: str) -> str:
        seconds, iterations, passed = (mean(name, sequence, solver) for name in COLUMNS)
        failures = "" if passed == options.steps else f", {1 - passed / options.steps:.1%} failed"
        return f"{seconds * 1e3:.3f} ({iterations:.1f}{failures})"

    lines = [[solver, *(cell(name, solver) for name in SEQUENCES)] for solver in CONTENDERS]
    targets = []
    for name in SEQUENCES:
        best = min(mean("seconds", name, solver) for solver in CONTENDERS if "osqp" in solver)
        ratio, right = mean("seconds", name, "qpgym") / best, mean("passed", name, "qpgym")
        met = ratio <= 0.5 and right == options.steps
        targets.append(Target(f"{name}: at most half of OSQP's better time", f"{ratio:.2f}", met))
    title = "Mean milliseconds (and iterations) per update and re-solve"
    return Report([Table(title, ("Solver", *SEQUENCES), lines)], targets)


COLUMNS = ("seconds", "iterations", "passed")
BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=COLUMNS,
    report=report,
    warm_up=lambda options: solvers.require("piqp"),
    weights=solvers.default_weights,
)
