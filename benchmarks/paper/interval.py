"""The paper's step-interval table: how often ρ changes, against iterations and time."""

import dataclasses

from qpgym.benchmarks.harness import Row, Task
from qpgym.benchmarks.paper.methods import PaperOptions, paper_benchmark, paper_tasks
from qpgym.benchmarks.paper.tables import Comparison
from qpgym.benchmarks.report import Report
from qpgym.protocol import PAPER


@dataclasses.dataclass(frozen=True)
class Options(PaperOptions):
    count: int = 100
    """Problems of random_qp. Every interval gets the same ones."""
    intervals: tuple[int, ...] = (5, 10, 50, 100)
    """ADMM iterations per action. The policies are not retrained for each."""

    def __post_init__(self) -> None:
        for interval in self.intervals:
            PAPER.replace(interval=interval)  # raises if it is invalid


def tasks(options: Options) -> list[Task]:
    return [
        task
        for k in dict.fromkeys(options.intervals)
        for task in paper_tasks(
            options, "random_qp", options.count, problem="random_qp", interval=k
        )
    ]


def report(options: Options, rows: list[Row]) -> Report:
    comparison = Comparison(rows, by="interval", paper="interval")
    title = "Iterations on random_qp, by the iterations between actions"
    return Report([comparison.iterations_table(title), comparison.cost_table()])


BENCHMARK = paper_benchmark(Options, tasks, report)
