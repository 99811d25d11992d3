"""Seconds for a new process to import qpgym and solve one problem, over the same with osqp."""

import dataclasses
import os
import site
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np

from qpgym.benchmarks.harness import Benchmark, Row, Task, column
from qpgym.benchmarks.report import Report, Table, Target
from qpgym.benchmarks.solver.contender import require

SCRIPTS = {
    "qpgym": """
import qpgym
assert qpgym.solve([[4, 1], [1, 2]], [1, 1], [[1, 1]], [1]).status == "solved"
""",
    "osqp": """
import numpy as np, osqp, scipy.sparse as sp
P, A = sp.csc_matrix([[4.0, 1], [0, 2]]), sp.csc_matrix([[1.0, 1]])
solver = osqp.OSQP(algebra="builtin")
solver.setup(P, np.ones(2), A, np.ones(1), None, eps_abs=1e-6, eps_rel=1e-6, verbose=False)
assert solver.solve(raise_error=True).info.status == "solved"
""",
}
CACHES = {"cold": "None", "warm": "The user's"}
TARGET = 1.25
_PLACES_OF_CACHES = ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA")


@dataclasses.dataclass(frozen=True)
class Options:
    warm: int = 5
    """Runs with whatever the user's cache folders hold."""
    cold: int = 15
    """Runs with empty ones, as in a new container."""


def tasks(options: Options) -> list[Task]:
    return [
        {"cache": cache, "run": run, "solver": solver}
        for cache in CACHES
        for run in range(getattr(options, cache))
        for solver in SCRIPTS
    ]


def measure(options: Options, task: Task) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"PYTHONUSERBASE": site.getuserbase()}
        if task["cache"] == "cold":
            environment |= dict.fromkeys(_PLACES_OF_CACHES, empty)
        command = [sys.executable, "-c", SCRIPTS[task["solver"]]]
        started = time.perf_counter()
        subprocess.run(command, env=environment, cwd=empty, check=True)
        return {"seconds": time.perf_counter() - started}


def report(options: Options, rows: list[Row]) -> Report:
    lines, targets = [], []
    for cache in dict.fromkeys(row["cache"] for row in rows):
        ours, theirs = (np.median(column(rows, "seconds", cache=cache, solver=s)) for s in SCRIPTS)
        ratio = ours / theirs
        lines.append([CACHES[cache], f"{ours:.3f}", f"{theirs:.3f}", f"{ratio:.2f}"])
        if cache == "cold":
            goal = f"With no caches, at most {TARGET} of osqp's time"
            targets.append(Target(goal, f"{ratio:.2f}", ratio <= TARGET))
    note = (
        "Medians of runs that alternate, from the start of Python to its exit. With no caches, the "
        "home and cache folders are empty. Both keep the bytecode that pip writes on installing."
    )
    title = "Seconds to import and solve a problem of two variables"
    return Report([Table(title, ("Caches", *SCRIPTS, "qpgym over osqp"), lines, note)], targets)


def _warm_up(options: Options) -> None:
    require("osqp")
    for solver in SCRIPTS:  # Neither is to pay for the first reading of NumPy from the disk.
        measure(options, {"cache": "warm", "solver": solver})


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=("seconds",),
    report=report,
    warm_up=_warm_up,
)
