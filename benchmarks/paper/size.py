"""The paper's size generalization and its ablation of the graph network and the GRU."""

import dataclasses
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qpgym import ProblemError
from qpgym.agents.plot import plain_log_scale
from qpgym.benchmarks.harness import Row, Task, select
from qpgym.benchmarks.paper.methods import Method, PaperOptions, paper_benchmark, paper_tasks
from qpgym.benchmarks.paper.tables import COLORS, LABELS, Comparison, iterations, published
from qpgym.benchmarks.report import Report, Target

SIZES = ("10-15", "15-100", *(f"{low}-{low + 100}" for low in range(100, 1000, 100)))
TRAINING_SIZE = SIZES[0]
METHODS: Any = tuple(LABELS)
ABLATIONS = (("the GRU", "ca-admm", "hga"), ("the graph network", "hga", "rlqp"))
"""A part, the method that has it, and the method that does not."""


@dataclasses.dataclass(frozen=True)
class Options(PaperOptions):
    methods: tuple[Literal[Method, "hga"], ...] = METHODS  # type: ignore[assignment]
    """The methods to run. HGA is CA-ADMM without its GRU."""
    count: int = 10
    """Problems per range of sizes above 100 variables."""
    small_count: int = 100
    """Problems in each of the two ranges up to 100 variables."""
    largest: int = 1000
    """Leave out the ranges that go above this many variables."""


def sizes_up_to(largest: int) -> list[str]:
    if largest < 15:
        raise ProblemError(f"largest must be at least 15, got {largest}")
    return [size for size in SIZES if _bounds(size)[1] <= largest]


def tasks(options: Options) -> list[Task]:
    found = []
    for size in sizes_up_to(options.largest):
        count = options.small_count if size in SIZES[:2] else options.count
        found += paper_tasks(options, "random_qp", count, problem="random_qp", size=size)
    return found


def report(options: Options, rows: list[Row]) -> Report:
    comparison = Comparison(rows, by="size", paper="size")
    title = "Iterations on random_qp, after training with 10 to 15 variables"
    tables = [comparison.iterations_table(title), comparison.cost_table()]
    targets = []
    if largest := comparison.cell("ca-admm", SIZES[-1]):
        mean = iterations(largest).mean()
        goal = "CA-ADMM takes at most 55 iterations with 900 to 1,000 variables"
        targets.append(Target(goal, f"{mean:.1f}", mean <= 55))
    return Report(
        [table.transposed("Variables") for table in tables],
        targets,
        {"size": _figure(comparison)},
        _findings(rows),
    )


def _findings(rows: list[Row]) -> list[str]:
    small = select(rows, size=TRAINING_SIZE)
    large = [row for row in rows if row["size"] != TRAINING_SIZE]
    findings = [
        f"{where} {finding}"
        for ablation in ABLATIONS
        for where, group in (("At the training size", small), ("Above the training size", large))
        if (finding := _paired_test(group, *ablation))
    ]
    caveat = "Each network was trained once, so the standard error leaves out the training seed."
    return [*findings, caveat] if findings else []


def _paired_test(rows: list[Row], part: str, with_it: str, without: str) -> str | None:
    first, second = (iterations(select(rows, method=method)) for method in (with_it, without))
    if min(len(first), len(second)) < 2:
        return None
    paired = first - second
    mean, error = paired.mean(), paired.std(ddof=1) / np.sqrt(len(paired))
    verdict = "helps" if mean < 0 else "hurts"
    return (
        f"{part} {verdict if abs(mean) > 2 * error else 'makes no clear difference'}: "
        f"{LABELS[with_it]} minus {LABELS[without]} is {mean:+.2f} iterations, with a standard "
        f"error of {error:.2f} over {len(paired)} paired problems."
    )


def _figure(comparison: Comparison) -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    ours, theirs = figure.subplots(1, 2, sharex=True, sharey=True)
    sizes = comparison.groups
    for method in comparison.methods:
        samples = [iterations(comparison.cell(method, size)) for size in sizes]
        figures = [(s.mean(), s.std(ddof=1) if len(s) > 1 else 0) for s in samples]
        _draw(ours, sizes, figures, method)
        if paper := published("size", method.removesuffix("-rule")):
            _draw(theirs, sizes, [paper[size] for size in sizes], method)
    for axes, title in ((ours, "qpgym"), (theirs, "The paper")):
        axes.axvspan(*_bounds(TRAINING_SIZE), color="0.85", label="training sizes")
        axes.set(title=title, xlabel="variables")
        plain_log_scale(axes)
    ours.set_ylabel("iterations, mean ± standard deviation")
    ours.set_ylim(bottom=10)
    figure.legend(*ours.get_legend_handles_labels(), loc="outside lower center", ncols=7)
    return figure


def _draw(axes: Axes, sizes: list[str], figures: list[Any], method: str) -> None:
    means, deviations = zip(*figures, strict=True)
    middles = [sum(_bounds(size)) / 2 for size in sizes]
    color, label = COLORS[method], LABELS[method]
    axes.errorbar(middles, means, deviations, fmt=".-", elinewidth=0.7, color=color, label=label)


def _bounds(size: str) -> list[int]:
    return [int(bound) for bound in size.split("-")]


BENCHMARK = paper_benchmark(Options, tasks, report)
