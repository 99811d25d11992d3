"""Each shipped policy on unseen problems like those that it trained on."""

import dataclasses
import functools
import shlex
from typing import Any

import qpgym
from qpgym.agents.training import cli
from qpgym.agents.training.config import TrainConfig
from qpgym.benchmarks.harness import Benchmark, Row, Task, column, select
from qpgym.benchmarks.paper.tables import outcome, solved_cell
from qpgym.benchmarks.report import Report, Table
from qpgym.policy import shipped_policies
from qpgym.policy_file import read_policy_file
from qpgym.problems import PAPER_FAMILIES, generate


@dataclasses.dataclass(frozen=True)
class Options:
    count: int = 28
    """Problems per policy."""


def tasks(options: Options) -> list[Task]:
    found = []
    for name in shipped_policies():
        trained_on = [each for each in _training(name).problem if not each.startswith("streams/")]
        families = PAPER_FAMILIES if trained_on == ["all"] else trained_on
        found += [
            {"policy": name, "problem": families[seed % len(families)], "seed": seed}
            for seed in range(options.count)
        ]
    return found


def measure(options: Options, task: Task) -> dict[str, Any]:
    qp = generate(task["problem"], task["seed"], _training(task["policy"]).size_range)
    return outcome(qpgym.evaluate(task["policy"], qp, baselines=()))


def report(options: Options, rows: list[Row]) -> Report:
    lines = [
        [name, f"{column(own, 'iterations').mean():.1f}", solved_cell(own)]
        for name in shipped_policies()
        if (own := select(rows, policy=name))
    ]
    title = "Mean iterations under each policy's own protocol, with the safeguard off"
    return Report([Table(title, ("Policy", "Iterations", "Solved"), lines)])


@functools.cache
def _training(name: str) -> TrainConfig:
    return cli.parse(shlex.split(read_policy_file(shipped_policies()[name]).command)[2:])[1]


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=("iterations",),
    report=report,
    weights=lambda options: shipped_policies().values(),
)
