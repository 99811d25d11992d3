"""The paper's cross-domain table: from entire_random_qp to the seven families, zero-shot."""

from qpgym.benchmarks.harness import Row, Task
from qpgym.benchmarks.paper.in_domain import Options, near_the_paper
from qpgym.benchmarks.paper.methods import paper_benchmark, paper_tasks
from qpgym.benchmarks.paper.tables import Comparison
from qpgym.benchmarks.report import Report
from qpgym.problems import PAPER_FAMILIES


def tasks(options: Options) -> list[Task]:
    return [
        task
        for family in PAPER_FAMILIES
        for task in paper_tasks(options, "entire_random_qp", options.count, problem=family)
    ]


def report(options: Options, rows: list[Row]) -> Report:
    comparison = Comparison(rows, by="problem", paper="transfer")
    title = "Iterations after training on entire_random_qp alone"
    targets = [near_the_paper(comparison, 0.25)] if "ca-admm" in options.methods else []
    return Report([comparison.iterations_table(title), comparison.cost_table()], targets)


BENCHMARK = paper_benchmark(Options, tasks, report)
