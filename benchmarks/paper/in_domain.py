"""The paper's in-domain table: each family's own policies on unseen problems."""

import dataclasses
from statistics import geometric_mean

from qpgym.benchmarks.harness import Row, Task
from qpgym.benchmarks.paper.methods import PaperOptions, paper_benchmark, paper_tasks
from qpgym.benchmarks.paper.tables import LABELS, Comparison, published
from qpgym.benchmarks.report import Report, Target
from qpgym.problems import PAPER_FAMILIES


@dataclasses.dataclass(frozen=True)
class Options(PaperOptions):
    count: int = 100
    """Problems per family."""


def tasks(options: Options) -> list[Task]:
    return [
        task
        for family in PAPER_FAMILIES
        for task in paper_tasks(options, family, options.count, problem=family)
    ]


def report(options: Options, rows: list[Row]) -> Report:
    comparison = Comparison(rows, by="problem", paper="in-domain")
    title = "Iterations on unseen problems of the training family"
    tables = [comparison.iterations_table(title), comparison.cost_table()]
    return Report(tables, _targets(comparison) if "ca-admm" in options.methods else ())


def near_the_paper(comparison: Comparison, margin: float) -> Target:
    ratios = comparison.ratios_to_paper("ca-admm")
    worst = max(ratios, key=ratios.__getitem__)
    over = [family for family, ratio in ratios.items() if ratio > 1 + margin]
    return Target(
        f"CA-ADMM is at most {margin:.0%} above the paper on every family",
        ", ".join(f"{family} {ratios[family] - 1:+.1%}" for family in over)
        or f"at worst {ratios[worst] - 1:+.1%}, on {worst}",
        not over,
    )


def _targets(comparison: Comparison) -> list[Target]:
    ours = comparison.means("ca-admm")
    mean = geometric_mean(ours.values())
    theirs = geometric_mean(figure.mean for figure in published("in-domain", "ca-admm").values())
    goal = f"CA-ADMM's geometric mean is at most the paper's {theirs:.2f}"
    targets = [Target(goal, f"{mean:.2f}", mean <= theirs), near_the_paper(comparison, 0.15)]
    if baselines := [method for method in comparison.methods if method != "ca-admm"]:
        losses = [
            f"{family} ({ours[family]:.2f} against {LABELS[method]}'s {other:.2f})"
            for method in baselines
            for family, other in comparison.means(method).items()
            if other < ours[family]
        ]
        reached = f"worse on {', '.join(losses)}" if losses else "worse on none"
        targets.append(Target("CA-ADMM is no worse than a baseline", reached, not losses))
    return targets


BENCHMARK = paper_benchmark(Options, tasks, report)
