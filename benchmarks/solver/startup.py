"""Seconds for a new process to import qpgym and solve one problem."""

import contextlib
import dataclasses
import os
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np

from qpgym.benchmarks.harness import Benchmark, Row, Task, column
from qpgym.benchmarks.report import Report, Table, Target

_SCRIPT = (
    "import qpgym; assert qpgym.solve([[4, 1], [1, 2]], [1, 1], [[1, 1]], [1]).status == 'solved'"
)
LIMITS = {"warm": 1.5, "cold": 60.0}


@dataclasses.dataclass(frozen=True)
class Options:
    warm: int = 5
    """Runs with the compiled code in its cache."""
    cold: int = 1
    """Runs with an empty cache."""


def measure(options: Options, task: Task) -> dict[str, Any]:
    with contextlib.ExitStack() as stack:
        environment = dict(os.environ)
        if task["cache"] == "cold":
            environment["NUMBA_CACHE_DIR"] = stack.enter_context(tempfile.TemporaryDirectory())
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", _SCRIPT], env=environment, check=True)
        return {"seconds": time.perf_counter() - started}


def report(options: Options, rows: list[Row]) -> Report:
    caches = dict.fromkeys(row["cache"] for row in rows)
    medians = {cache: float(np.median(column(rows, "seconds", cache=cache))) for cache in caches}
    lines = [[cache, f"{seconds:.2f}"] for cache, seconds in medians.items()]
    targets = [
        Target(f"Under {LIMITS[cache]:g} s with a {cache} cache", f"{s:.2f} s", s < LIMITS[cache])
        for cache, s in medians.items()
    ]
    return Report([Table("Import and one solve", ("Cache", "Median seconds"), lines)], targets)


BENCHMARK = Benchmark(
    options=Options,
    tasks=lambda options: [
        {"cache": cache, "run": run} for cache in LIMITS for run in range(getattr(options, cache))
    ],
    measure=measure,
    columns=("seconds",),
    report=report,
    warm_up=lambda options: measure(options, {"cache": "warm"}),
)
