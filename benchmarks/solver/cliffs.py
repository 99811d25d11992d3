"""Time over the fastest rival's as each family grows. A jump shows a badly placed threshold."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from qpgym import QP, ProblemError
from qpgym.benchmarks.harness import Benchmark, Row, Task, select
from qpgym.benchmarks.report import Report, Table, Target, figure
from qpgym.benchmarks.solver import solvers, speed
from qpgym.benchmarks.solver.lineup import OURS
from qpgym.benchmarks.solver.speed_figures import FASTEST, Figures
from qpgym.problems import registry
from qpgym.problems.families import grids, markets

JUMP = 2
_UNLISTED = {
    "factor_model": registry.Family(markets.factor_model, nonzeros_per_size=500),
    "power_flow": registry.Family(grids.power_flow, nonzeros_per_size=10),
}
_FAMILIES = (*sorted(registry.LINEAR_FAMILIES - {"mixed", "broad"}), *_UNLISTED)


@dataclasses.dataclass(frozen=True)
class Options:
    families: tuple[str, ...] = _FAMILIES
    """factor_model has a diagonal P, and a dense row for each tenth of its assets."""
    sizes: tuple[int, ...] = (20, 50, 100, 200, 300, 500, 1000)
    """Roughly the larger of variables and rows. For factor_model, its assets."""
    count: int = 1
    """Problems of each family and size."""
    rivals: tuple[speed.Rival, ...] = ("daqp", "piqp", "clarabel", "osqp")
    time_limit: float = 1.0
    """Seconds for one solve."""


def tasks(options: Options) -> list[Task]:
    speed.require_time_limit(options.time_limit)
    if min(options.sizes, default=1) < 1:
        raise ProblemError(f"sizes must be at least 1, got {min(options.sizes)}")
    for name in options.families:
        _family(name)
    grid = itertools.product(options.families, sorted(options.sizes), range(options.count))
    return [{"problem": name, "size": n, "seed": seed} for name, n, seed in dict.fromkeys(grid)]


def measure(options: Options, task: Task) -> list[dict[str, Any]]:
    limit, name = options.time_limit, task["problem"]
    settings = speed.Options(time_limit=limit, factors=(), rivals=options.rivals, precise=())
    return speed.compare(settings, _problem(name, task["size"], task["seed"]), "cliffs", name)


def _family(name: str) -> registry.Family:
    return _UNLISTED.get(name) or registry.get_family(name)


def _problem(name: str, size: int, seed: int) -> QP:
    family = _family(name)
    return registry.build(name, family, seed, max(2, round(size / family.variables_per_size)))


def report(options: Options, rows: list[Row]) -> Report:
    def cells(name: str, size: int) -> tuple[float, str]:
        figures = Figures("cliffs", select(rows, problem=name, size=size))
        ours, count = figures.column(OURS), figures.column(OURS, "iterations").mean()
        ratio = np.inf if np.isnan(ours).any() else figures.ratio(FASTEST).value
        return ratio, f"{figure(1e3 * ours.mean())} ({count:.0f})"

    sizes = sorted(set(options.sizes))
    found = {name: [cells(name, size) for size in sizes] for name in options.families}
    cliffs = [
        f"{name} at {size:,}"
        for name, line in found.items()
        for size, (before, _), (ratio, _) in zip(sizes[1:], line, line[1:], strict=False)
        if ratio > max(1, JUMP * before)
    ]
    header = ("Family, by size", *(f"{size:,}" for size in sizes))
    ratios = [[name, *(figure(ratio) for ratio, _ in line)] for name, line in found.items()]
    times = [[name, *(text for _, text in line)] for name, line in found.items()]
    note = "Timed as in bench speed. ∞ means that qpgym failed, and a dash that all rivals did."
    tables = [
        Table("qpgym's time over the fastest rival's", header, ratios, note),
        Table("qpgym's milliseconds (and iterations)", header, times),
    ]
    goal = f"No ratio above 1 that is over {JUMP} times the one before"
    return Report(tables, [Target(goal, ", ".join(cliffs) or "none is", not cliffs)])


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=speed.BENCHMARK.columns,
    report=report,
    warm_up=lambda options: [solvers.require(rival) for rival in options.rivals],
    weights=solvers.default_weights,
)
