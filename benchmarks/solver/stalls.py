"""Iterations and time beside PIQP, on the kinds of problem where a step-size policy can stall."""

import dataclasses
import fnmatch
from pathlib import Path
from typing import Any

import numpy as np

from qpgym.benchmarks.harness import Benchmark, Row, Task
from qpgym.benchmarks.report import Report, Table, Target, figure
from qpgym.benchmarks.solver import solvers, speed
from qpgym.benchmarks.solver.lineup import OURS
from qpgym.benchmarks.solver.speed_figures import Figures
from qpgym.problems import load
from qpgym.problems.datasets import data_folder, maros_meszaros_names
from qpgym.problems.families.grids import power_flow
from qpgym.problems.files import problem_files

CHAINS = ("GOULDQP2", "STADAT2", "STADAT3", "POWELL20")
FLOWS_TARGET, WORST_TARGET, MOST_ITERATIONS = 0.85, 2, 150


@dataclasses.dataclass(frozen=True)
class Options:
    problems: tuple[str, ...] = ("*",)
    """Patterns for the names to include. The files are those of $QPGYM_DATA/hard."""
    buses: tuple[int, ...] = (300, 1000, 3000)
    """The sizes of the generated DC power flows."""
    count: int = 3
    """Power flows of each size."""
    time_limit: float = 5.0
    """Seconds for one solve."""


def tasks(options: Options) -> list[Task]:
    speed.require_time_limit(options.time_limit)
    folder, on_disk = data_folder() / "hard", maros_meszaros_names(on_disk=True)
    found = [("hard", file.name, 0) for file in (problem_files(folder) if folder.is_dir() else ())]
    found += [("maros_meszaros", name, 0) for name in CHAINS if name in on_disk]
    found += [
        ("generated", f"power_flow {n}", k) for n in options.buses for k in range(options.count)
    ]
    return [
        {"source": source, "problem": name, "seed": seed}
        for source, name, seed in found
        if any(fnmatch.fnmatchcase(name, pattern) for pattern in options.problems)
    ]


def measure(options: Options, task: Task) -> list[dict[str, Any]]:
    source, name = task["source"], task["problem"]
    if source == "generated":
        buses = int(name.split()[1])
        qp = power_flow(np.random.default_rng([task["seed"], buses]), buses)
    else:
        qp = load(data_folder() / source / name if source == "hard" else Path(source, name))
    settings = speed.Options(
        time_limit=options.time_limit, factors=(), rivals=("piqp",), precise=()
    )
    return speed.compare(settings, qp, "stalls", name)


def report(options: Options, rows: list[Row]) -> Report:
    figures = Figures("stalls", rows)
    flows = np.array([name.startswith(("power_flow", "case")) for name, _ in figures.problems])
    names = [f"{n}, seed {k}" if n.startswith("power_flow") else n for n, k in figures.problems]
    counts = [figures.column(solver, "iterations") for solver in (OURS, "piqp")]
    ours, piqp = (1e3 * figures.column(solver) for solver in (OURS, "piqp"))
    ratios = np.where(np.isnan(ours), np.inf, ours / piqp)
    lines = [
        [name, *map(figure, cells)]
        for name, *cells in zip(names, *counts, ours, piqp, ratios, strict=True)
    ]
    header = ("Problem", "Iterations", "PIQP's", "ms", "PIQP's", "Ratio")
    note = "A dash means that no answer passed the check. Files that are absent are left out."
    worst, most = np.fmax.reduce(ratios), np.nan_to_num(counts[0], nan=np.inf, posinf=np.inf).max()
    targets = [
        Target(f"None over {WORST_TARGET} times PIQP's time", figure(worst), worst <= WORST_TARGET),
        Target(f"None over {MOST_ITERATIONS} iterations", figure(most), most <= MOST_ITERATIONS),
    ]
    if flows.any():
        mean = solvers.geometric_mean(ratios[flows & ~np.isnan(ratios)])
        goal = f"Power flows: at most {FLOWS_TARGET} of PIQP's time"
        targets.append(Target(goal, figure(mean), mean <= FLOWS_TARGET))
    return Report([Table("Cold solves beside PIQP", header, lines, note)], targets)


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=speed.BENCHMARK.columns,
    report=report,
    warm_up=lambda options: solvers.require("piqp"),
    weights=solvers.default_weights,
)
