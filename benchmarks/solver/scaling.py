"""Time per iteration and memory on sparse control problems of growing size."""

import dataclasses
import itertools
import json
import subprocess
import sys
from typing import Any

from qpgym.benchmarks.harness import Benchmark, Row, Task
from qpgym.benchmarks.report import Report, Table, Target
from qpgym.benchmarks.solver.solvers import default_weights

VARIABLES_PER_STATE = 8.5
LINEAR_ENOUGH = 1.5

# In a process of its own, since a process reports only the peak of its whole life.
_SCRIPT = """
import json, sys, qpgym
from qpgym.benchmarks.solver.memory import peak_bytes as peak
from qpgym.problems import generate

qpgym.solve(generate("control", size=50))
idle, qp = peak(), generate("control", size=int(sys.argv[1]))
result = qpgym.solve(qp)
print(json.dumps(dict(
    status=result.status, n=qp.n, iterations=result.iterations, setup_seconds=result.setup_time,
    solve_seconds=result.solve_time, peak_bytes=peak(), added_bytes=peak() - idle,
)))
"""


@dataclasses.dataclass(frozen=True)
class Options:
    variables: tuple[int, ...] = (10_000, 100_000)


def measure(options: Options, task: Task) -> dict[str, Any]:
    states = str(round(task["variables"] / VARIABLES_PER_STATE))
    done = subprocess.run(
        [sys.executable, "-c", _SCRIPT, states], stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout)


def report(options: Options, rows: list[Row]) -> Report:
    lines = [
        [
            f"{row['n']:,.0f}",
            row["status"],
            f"{row['iterations']:.0f}",
            f"{row['setup_seconds'] * 1e3:.0f}",
            f"{_per_iteration(row) * 1e3:.1f}",
            f"{row['added_bytes'] / 1e6:.0f}",
            f"{row['peak_bytes'] / 1e6:.0f}",
        ]
        for row in rows
    ]
    header = (
        "Variables",
        "Status",
        "Iterations",
        "Set-up ms",
        "ms per iteration",
        "Added MB",
        "Process MB",
    )
    peak = max(row["peak_bytes"] for row in rows)
    targets = [Target("Under 1 GB", f"{peak / 1e6:.0f} MB", peak < 1e9)]
    for small, large in itertools.pairwise(rows):
        growths = {
            "Time per iteration": _per_iteration(large) / _per_iteration(small),
            "Added memory": large["added_bytes"] / max(small["added_bytes"], 1),
        }
        size = large["n"] / small["n"]
        for what, growth in growths.items():
            goal = f"{what} grows at most {LINEAR_ENOUGH * size:.0f}× for {size:.0f}× the size"
            targets.append(Target(goal, f"{growth:.1f}×", growth <= LINEAR_ENOUGH * size))
    return Report([Table("The control family at scale", header, lines)], targets)


def _per_iteration(row: Row) -> float:
    return row["solve_seconds"] / row["iterations"]


BENCHMARK = Benchmark(
    options=Options,
    tasks=lambda options: [{"variables": count} for count in sorted(options.variables)],
    measure=measure,
    columns=("n", "iterations", "setup_seconds", "solve_seconds", "peak_bytes", "added_bytes"),
    report=report,
    weights=default_weights,
)
