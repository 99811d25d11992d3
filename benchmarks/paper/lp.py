"""The paper's LP table: from random_qp to linear programs, zero-shot."""

import dataclasses

from qpgym.benchmarks.harness import Row, Task, select
from qpgym.benchmarks.paper import tables as cells
from qpgym.benchmarks.paper.methods import PaperOptions, paper_benchmark, paper_tasks
from qpgym.benchmarks.report import Report, Table, Target


@dataclasses.dataclass(frozen=True)
class Options(PaperOptions):
    count: int = 100
    """Linear programs to solve."""


def tasks(options: Options) -> list[Task]:
    return paper_tasks(options, "random_qp", options.count, problem="lp")


def report(options: Options, rows: list[Row]) -> Report:
    lines = [
        [label, *(_theirs(method) if is_published else _ours(select(rows, method=method)))]
        for label, method, is_published in cells.lineup(options.methods)
    ]
    header = ("Method", "Iterations", "Solved", "Milliseconds")
    table = Table("Linear programs after training on random_qp", header, lines, cells.MEAN_NOTE)
    targets = []
    if ours := select(rows, method="ca-admm"):
        mean, all_solved = cells.iterations(ours).mean(), select(ours, status="solved") == ours
        targets = [
            Target("CA-ADMM solves every one", cells.solved_cell(ours), all_solved),
            Target("CA-ADMM's mean is at most 90 iterations", f"{mean:.1f}", mean <= 90),
        ]
    return Report([table], targets)


def _ours(rows: list[Row]) -> list[str]:
    return [cells.iterations_cell(rows), cells.solved_cell(rows), cells.time_cell(rows)]


def _theirs(method: str) -> list[str]:
    iterations, solved, seconds = (
        cells.published(table, method)["lp"].mean for table in ("lp", "lp/solved", "lp/seconds")
    )
    return [f"{iterations:.1f}", f"{solved * 100:.0f}/100", cells.milliseconds(seconds)]


BENCHMARK = paper_benchmark(Options, tasks, report)
