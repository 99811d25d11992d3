"""Time to a checked answer: qpgym, its rule alone, OSQP, PIQP and Clarabel, in one run."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Literal

from qpgym import QP
from qpgym.agents.rules import ActiveSetRule
from qpgym.benchmarks.harness import Benchmark, Task
from qpgym.benchmarks.solver import solvers, speed_report
from qpgym.problems import PAPER_FAMILIES, generate, load
from qpgym.problems.datasets import dataset_path, maros_meszaros_names

Suite = Literal["paper-sized", "large", "maros-meszaros"]
LARGE = {
    "random_qp": (200, 1000),
    "eq_qp": (200, 1000),
    "portfolio": (19, 90),
    "svm": (19, 90),
    "huber": (7, 32),
    "control": (24, 117),
    "lasso": (17, 83),
}
"""Each family's sizes that give 200 to 1,000 variables."""
DENSE_UP_TO = 3_000_000
"""Entries of P and A together, up to which PIQP's dense backend is tried too."""


@dataclasses.dataclass(frozen=True)
class Options:
    suites: tuple[Suite, ...] = ("paper-sized", "large", "maros-meszaros")
    count: int = 30
    """Paper-sized problems per family."""
    large_count: int = 5
    """Large problems per family."""
    time_limit: float = 5.0
    """Seconds per problem. A failure counts as this long."""
    factors: tuple[float, ...] = (10, 30, 300)
    """The active-set rule runs with each of these, and is reported at its best."""


def tasks(options: Options) -> list[Task]:
    return [
        {"suite": suite, "problem": name, "seed": seed, "solver": solver}
        for suite in dict.fromkeys(options.suites)
        for name, seed in _problems(options, suite)
        for solver in _contenders(options)
    ]


def measure(options: Options, task: Task) -> dict[str, Any]:
    qp = _problem(task["suite"], task["problem"], task["seed"])
    if task["solver"] == speed_report.PIQP_DENSE and qp.n * (qp.n + qp.m) > DENSE_UP_TO:
        return {"status": "skipped", "n": qp.n, "m": qp.m}
    timing = solvers.time_solve(_contenders(options)[task["solver"]](qp), options.time_limit)
    return {"n": qp.n, "m": qp.m, **timing._asdict()}


def _problems(options: Options, suite: Suite) -> list[tuple[str, int]]:
    if suite == "maros-meszaros":
        dataset_path("maros_meszaros/HS21")  # Says how to get the set, if it is absent.
        return [(name, 0) for name in maros_meszaros_names(on_disk=True)]
    count = options.large_count if suite == "large" else options.count
    return [(family, seed) for family in PAPER_FAMILIES for seed in range(count)]


@functools.lru_cache(maxsize=1)
def _problem(suite: Suite, name: str, seed: int) -> QP:
    if suite == "maros-meszaros":
        return load(f"maros_meszaros/{name}")
    return generate(name, seed, LARGE[name] if suite == "large" else None)


def _contenders(options: Options) -> dict[str, Callable[[QP], solvers.Contender]]:
    rules = {
        f"{speed_report.RULE} ×{factor:g}": functools.partial(
            solvers.Ours, policy=ActiveSetRule(factor=factor)
        )
        for factor in options.factors
    }
    return {
        "qpgym": solvers.Ours,
        **rules,
        "osqp": solvers.OSQP,
        "piqp": solvers.PIQP,
        speed_report.PIQP_DENSE: functools.partial(solvers.PIQP, dense=True),
        "clarabel": solvers.Clarabel,
    }


def _warm_up(options: Options) -> None:
    for contender in _contenders(options).values():
        contender(generate("control", size=20)).solve(solvers.EPS, options.time_limit)


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=("n", "m", "seconds", "iterations", "error_ratio"),
    report=lambda options, rows: speed_report.report(rows, options.time_limit),
    warm_up=_warm_up,
    weights=solvers.default_weights,
)
