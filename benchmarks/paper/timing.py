"""The paper's two timing tables: where a step's time goes, and a whole solve's, by size."""

import dataclasses
import time
from typing import Any

import numpy as np

from qpgym import QP
from qpgym.benchmarks.harness import Row, Task
from qpgym.benchmarks.paper import methods
from qpgym.benchmarks.paper.size import sizes_up_to
from qpgym.benchmarks.paper.tables import Comparison, lineup, milliseconds, published, time_cell
from qpgym.benchmarks.report import Report, Table
from qpgym.observation import Capacity
from qpgym.policy import Policy, load_policy
from qpgym.protocol import PAPER
from qpgym.rollout import Rollout, view_for

PARTS = ("state", "linear_system", "policy")


@dataclasses.dataclass(frozen=True)
class Options(methods.PaperOptions):
    count: int = 2
    """Problems of random_qp per range of sizes."""
    largest: int = 1000
    """Leave out the ranges that go above this many variables."""


def tasks(options: Options) -> list[Task]:
    return [
        task
        for size in sizes_up_to(options.largest)
        for task in methods.paper_tasks(
            options, "random_qp", options.count, problem="random_qp", size=size
        )
    ]


def measure(options: Options, task: Task) -> dict[str, Any]:
    whole = methods.measure_generated(options, task)
    if task["method"] == "osqp-package":  # its steps cannot be timed from outside
        return whole
    steps = _time_steps(methods.problem(task), methods.policy(options, task))
    return whole | {f"{part}_seconds": mean for part, mean in zip(PARTS, steps, strict=True)}


def _time_steps(qp: QP, policy: Policy) -> np.ndarray:
    """Mean seconds per step in each of `PARTS`."""
    rollout = Rollout(qp, PAPER, *view_for(load_policy(policy), Capacity.of(qp)))
    steps, status = [], None
    while status is None:
        start = time.perf_counter()
        observation = rollout.observe()
        observed = time.perf_counter()
        action = policy(observation)
        chosen = time.perf_counter()
        status = rollout.act(action)
        steps.append((observed - start, time.perf_counter() - chosen, chosen - observed))
    return np.mean(steps, axis=0)


def report(options: Options, rows: list[Row]) -> Report:
    comparison = Comparison(rows, by="size", paper="timing")
    return Report([_step_table(comparison), comparison.cost_table().transposed("Variables")])


def _step_table(comparison: Comparison) -> Table:
    lines = []
    for label, method, is_published in lineup(set(comparison.methods) - {"osqp-package"}):
        cell = _theirs if is_published else _ours
        lines.append([label, *(cell(comparison, method, size) for size in comparison.groups)])
    title = "Milliseconds per step of 10 iterations: state / linear system / policy"
    note = "The paper's times are from its own hardware, with a GPU, and rounded to a millisecond."
    return Table(title, ["Method", *comparison.groups], lines, note).transposed("Variables")


def _ours(comparison: Comparison, method: str, size: str) -> str:
    return " / ".join(time_cell(comparison.cell(method, size), f"{p}_seconds") for p in PARTS)


def _theirs(comparison: Comparison, method: str, size: str) -> str:
    figures = [published(f"timing/{part}", method).get(size) for part in PARTS]
    return " / ".join(milliseconds(figure.mean) for figure in figures if figure) or "–"


BENCHMARK = methods.paper_benchmark(
    Options, tasks, report, measure, [f"{part}_seconds" for part in PARTS]
)
