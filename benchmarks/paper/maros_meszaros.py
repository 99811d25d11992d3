"""The paper's Maros–Mészáros table: from the seven families to the public set, zero-shot.

paper_maros_meszaros.csv holds the paper's iteration counts for the 134 problems that it ran.
"""

import csv
import dataclasses
import functools
import math
from collections.abc import Mapping
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

from qpgym import QP, ProblemError
from qpgym.benchmarks.harness import Row, Task, column, select
from qpgym.benchmarks.paper import methods
from qpgym.benchmarks.paper.tables import lineup
from qpgym.benchmarks.report import Report, Table, Target
from qpgym.problems import datasets, load
from qpgym.protocol import PAPER

Counts = dict[str, dict[str, float]]
"""Iterations by a table row's label and by problem. They are infinite if it was not solved."""


@dataclasses.dataclass(frozen=True)
class Options(methods.PaperOptions):
    time_limit: float = 60.0
    """Seconds for each method on each problem. The paper has only the iteration limit: `inf`."""
    problems: tuple[str, ...] = ()
    """Names, such as HS21. By default, the paper's 134."""

    def __post_init__(self) -> None:
        if not self.time_limit > 0:
            raise ProblemError(f"time_limit must be positive, got {self.time_limit}")
        if unknown := set(self.problems) - _paper_counts().keys():
            raise ProblemError(f"{min(unknown)!r} is not among the paper's Maros–Mészáros problems")


def tasks(options: Options) -> list[Task]:
    names = dict.fromkeys(options.problems or _paper_counts())
    if names.keys().isdisjoint(datasets.maros_meszaros_names(on_disk=True)):
        datasets.dataset_path(f"maros_meszaros/{min(names)}")  # raises, saying how to get it
    contenders = methods.contenders(options, "all")
    return [{"problem": name, **contender} for name in names for contender in contenders]


def measure(options: Options, task: Task) -> dict[str, Any]:
    if task["problem"] not in datasets.maros_meszaros_names(on_disk=True):
        return {"status": "missing"}
    limit = options.time_limit if math.isfinite(options.time_limit) else None
    outcome = methods.solve(options, task, _load(task["problem"]), time_limit=limit)
    optimum = datasets.maros_meszaros_optimum(task["problem"])
    return outcome | {"objective_error": abs(outcome["objective"] - optimum) / max(1, abs(optimum))}


def report(options: Options, rows: list[Row]) -> Report:
    names = list(dict.fromkeys(row["problem"] for row in rows))
    ours: dict[str, list[Row]] = {}
    counts: Counts = {}
    for label, method, is_published in lineup(options.methods):
        if is_published:
            counts[label] = {name: _paper_counts()[name][method] for name in names}
        else:
            ours[label] = select(rows, method=method)
            counts[label] = {row["problem"]: _count(row) for row in ours[label]}
    targets = []
    if "ca-admm" in options.methods and not options.problems:
        solved = len(select(rows, method="ca-admm", status="solved"))
        goal = f"CA-ADMM solves at least 110 of the paper's {len(names)}"
        targets.append(Target(goal, str(solved), solved >= 110))
    tables = [_summary(options, names, counts, ours), _accuracy(ours), _each(names, counts, ours)]
    missing = ", ".join(dict.fromkeys(column(rows, "problem", status="missing")))
    findings = [f"Not on this machine, and counted as unsolved: {missing}."] if missing else []
    return Report(tables, targets, findings=findings)


def _summary(
    options: Options, names: list[str], counts: Counts, ours: Mapping[str, list[Row]]
) -> Table:
    common = [name for name in names if all(math.isfinite(c[name]) for c in counts.values())]
    lines = []
    for label, own in counts.items():
        rivals = [other for key, other in counts.items() if (key in ours) == (label in ours)]
        solved = [name for name in names if math.isfinite(own[name])]
        fewest = sum(own[name] <= min(rival[name] for rival in rivals) for name in solved)
        mean = f"{geometric_mean(own[name] for name in common):.1f}" if common else "–"
        timeouts = seconds = "–"
        if label in ours:
            timeouts = str(len(select(ours[label], status="time_limit")))
            seconds = f"{np.nansum(column(ours[label], 'seconds')):.1f}"
        lines.append([label, str(len(solved)), timeouts, str(fewest), mean, seconds])
    limit = f"{options.time_limit:g} s" if math.isfinite(options.time_limit) else "unlimited time"
    return Table(
        f"{len(names)} Maros–Mészáros problems, {PAPER.max_iter:,} iterations and {limit} each",
        ("Method", "Solved", "Out of time", "Fewest iterations", "Iterations", "Total seconds"),
        lines,
        "Fewest iterations counts wins and ties, among our rows or among the paper's. Iterations "
        f"is the geometric mean over the {len(common)} problems that every row solved.",
    )


def _accuracy(ours: Mapping[str, list[Row]]) -> Table:
    lines = []
    for label, rows in ours.items():
        errors = column(rows, "objective_error", status="solved")
        within = (str(np.sum(errors <= bound)) for bound in (1e-3, 1e-2, 1e-1))
        median = f"{np.median(errors):.1e}" if len(errors) else "–"
        lines.append([label, str(len(errors)), *within, median])
    return Table(
        "Objective error of the answers that the protocol calls solved",
        ("Method", "Solved", "Within 0.1%", "Within 1%", "Within 10%", "Median"),
        lines,
        "The error is the distance from the published optimum, over the larger of its size and 1.",
    )


def _each(names: list[str], counts: Counts, ours: Mapping[str, list[Row]]) -> Table:
    def cell(label: str, name: str) -> str:
        if label not in ours:
            return f"{counts[label][name]:.0f}".replace("inf", "failed")
        (row,) = select(ours[label], problem=name)
        solved = row["status"] == "solved"
        return f"{row['iterations']} ({row['objective_error']:.0e})" if solved else row["status"]

    lines = [[name, *(cell(label, name) for label in counts)] for name in names]
    return Table("Iterations (objective error)", ["Problem", *counts], lines, long=True)


def _count(row: Row) -> float:
    return row["iterations"] if row["status"] == "solved" else math.inf


@functools.lru_cache(maxsize=1)
def _load(name: str) -> QP:
    return load(f"maros_meszaros/{name}")


@functools.cache
def _paper_counts() -> dict[str, dict[str, float]]:
    with Path(__file__).with_name("paper_maros_meszaros.csv").open(newline="") as file:
        rows = {row.pop("problem"): row for row in csv.DictReader(file)}
    return {
        name: {method: float(count.replace("failed", "inf")) for method, count in row.items()}
        for name, row in rows.items()
    }


BENCHMARK = methods.paper_benchmark(Options, tasks, report, measure, ["objective_error"])
