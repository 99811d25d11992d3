"""`solve_batch`: its gain from a second core and over a Python loop, and its memory."""

import contextlib
import dataclasses
import math
import time
from typing import Any

import numpy as np

import qpgym
from qpgym import ProblemError
from qpgym.benchmarks.harness import Benchmark, Row, Task, select
from qpgym.benchmarks.report import Report, Table, Target
from qpgym.benchmarks.solver.memory import peak_bytes
from qpgym.benchmarks.solver.solvers import default_weights, error_ratio
from qpgym.benchmarks.solver.worker import Worker
from qpgym.problems.families.planted import Arrays

VARIABLES, ROWS = 20, 40
BATCHES = {"every part differs": Arrays._fields, "only q differs": ("q",)}
WAYS = {"loop": "Python loop", "one_thread": "One thread", "two_threads": "Two threads"}
SECOND_CORE_TARGET, MEMORY_TARGET, SHARED_TARGET = 1.7, 1.25, 1 / 3


@dataclasses.dataclass(frozen=True)
class Options:
    count: int = 4_096
    """Problems in a timed batch."""
    repeats: int = 7
    memory_count: int = 50_000
    """Memory is measured on a batch of this many problems, and on one of three times as many."""


def make_batch(count: int, differing: tuple[str, ...]) -> Arrays:
    """Dense, strictly convex problems that x = 0 satisfies."""
    rng = np.random.default_rng(0)

    def shape(part: str, *sizes: int) -> tuple[int, ...]:
        return (count, *sizes) if part in differing else sizes

    factor = rng.standard_normal(shape("P", VARIABLES, VARIABLES))
    return Arrays(
        factor @ factor.swapaxes(-1, -2) / VARIABLES + 0.1 * np.eye(VARIABLES),
        rng.standard_normal(shape("q", VARIABLES)),
        rng.standard_normal(shape("A", ROWS, VARIABLES)),
        -rng.uniform(0.5, 2, shape("l", ROWS)),
        rng.uniform(0.5, 2, shape("u", ROWS)),
    )


def tasks(options: Options) -> list[Task]:
    if min(vars(options).values()) < 1:
        raise ProblemError("count, repeats and memory_count must each be at least 1")
    times = [{"measures": "time", "batch": name, "count": options.count} for name in BATCHES]
    return times + [
        {"measures": "memory", "batch": "only q differs", "count": factor * options.memory_count}
        for factor in (1, 3)
    ]


def measure(options: Options, task: Task) -> dict[str, Any]:
    count, differing = task["count"], BATCHES[task["batch"]]
    if task["measures"] == "memory":  # In a new process, which has no earlier peak.
        with contextlib.closing(Worker()) as worker:
            return worker.call(_memory, count, differing)
    batch = make_batch(count, differing)
    problems = [
        batch._replace(**{part: getattr(batch, part)[k] for part in differing})
        for k in range(count)
    ]
    calls = {
        "loop": lambda: [qpgym.solve(*problem) for problem in problems],
        "one_thread": lambda: qpgym.solve_batch(*batch, threads=1),
        "two_threads": lambda: qpgym.solve_batch(*batch, threads=2),
    }
    best, results = dict.fromkeys(calls, math.inf), dict[str, Any]()
    for _ in range(options.repeats):
        for way, call in calls.items():
            started = time.perf_counter()
            result = call()
            best[way] = min(best[way], time.perf_counter() - started)
            results[way] = result
    one, two = results["one_thread"], results["two_threads"]
    answers = zip(problems, two.x, two.y, two.status, strict=True)
    return {f"{way}_seconds": seconds for way, seconds in best.items()} | {
        "passed": sum(s == "solved" and error_ratio(qp, x, y) <= 1 for qp, x, y, s in answers),
        "same_on_both": np.array_equal(one.x, two.x) and np.array_equal(one.y, two.y),
    }


def _memory(count: int, differing: tuple[str, ...]) -> dict[str, int]:
    qpgym.solve_batch(*make_batch(8, differing), threads=2)
    batch = make_batch(count, differing)
    before = peak_bytes()
    result = qpgym.solve_batch(*batch, threads=2)
    added = peak_bytes() - before
    parts = [getattr(result, name) for name in dir(result) if not name.startswith("_")]
    size = sum(part.nbytes for part in parts if isinstance(part, np.ndarray))
    return {"added_bytes": added, "result_bytes": size}


def report(options: Options, rows: list[Row]) -> Report:
    lines, targets = [], []
    for row in select(rows, measures="time"):
        loop, one, two = (row[f"{way}_seconds"] / row["count"] * 1e6 for way in WAYS)
        figures = (f"{loop:.1f}", f"{one:.1f}", f"{two:.1f}", f"{loop / one:.2f}×")
        lines.append([row["batch"], *figures, f"{one / two:.2f}×", f"{row['passed']:,}"])
        goal = f"{row['batch']}: at least {SECOND_CORE_TARGET}× from a second core"
        targets.append(Target(goal, f"{one / two:.2f}×", one / two >= SECOND_CORE_TARGET))
        right = row["passed"] == row["count"] and row["same_on_both"] is True
        goal = f"{row['batch']}: every answer passes, and is the same on one thread and two"
        targets.append(Target(goal, "yes" if right else "no", right))
    differing, shared = (row["one_thread_seconds"] for row in select(rows, measures="time"))
    goal = f"Sharing all but q leaves at most {SHARED_TARGET:.2f} of the time"
    targets.append(Target(goal, f"{shared / differing:.2f}", shared <= SHARED_TARGET * differing))
    header = ("Batch", *WAYS.values(), "One thread over the loop", "Second core", "Answers passed")
    note = (
        f"{options.count:,} dense problems of {VARIABLES} variables and {ROWS} two-sided rows. The "
        f"best of {options.repeats} runs, in which the three ways take turns."
    )
    small, large = select(rows, measures="memory")
    added, results = (large[name] - small[name] for name in ("added_bytes", "result_bytes"))
    goal = f"Memory grows by at most {MEMORY_TARGET} of the results' size"
    targets.append(Target(goal, f"{added / results:.2f}", added <= MEMORY_TARGET * results))
    sizes = [
        [f"{row['count']:,}", f"{row['added_bytes'] / 1e6:.1f}", f"{row['result_bytes'] / 1e6:.1f}"]
        for row in (small, large)
    ]
    memory_header = ("Problems", "Added to the peak, MB", "Results, MB")
    return Report(
        [
            Table("Microseconds per problem", header, lines, note),
            Table("Memory, when only q differs", memory_header, sizes),
        ],
        targets,
    )


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=(
        *(f"{way}_seconds" for way in WAYS),
        *("passed", "same_on_both", "added_bytes", "result_bytes"),
    ),
    report=report,
    weights=default_weights,
)
