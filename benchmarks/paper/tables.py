"""Our figures laid out beside the paper's.

paper_figures.csv holds the tables of Jung, Park and Park, "Learning context-aware adaptive
solvers to accelerate convex quadratic programming", as printed.
"""

import csv
import dataclasses
import functools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qpgym import Score
from qpgym.benchmarks.harness import Row, column, select
from qpgym.benchmarks.paper.methods import LEARNED
from qpgym.benchmarks.report import Table
from qpgym.protocol import PAPER

LABELS = {
    "ca-admm": "CA-ADMM",
    "hga": "HGA",
    "rlqp": "Tuned RLQP",
    "constant": "Constant table",
    "osqp-rule": "osqp rule",
    "osqp-package": "osqp package",
}
PAPER_LABELS = {"ca-admm": "CA-ADMM", "hga": "HGA", "rlqp": "RLQP", "osqp": "OSQP"}
_PALETTE = "#0072b2", "#009e73", "#d55e00", "#e69f00", "#555555", "#cc79a7"
COLORS = dict(zip(LABELS, _PALETTE, strict=True))
MEAN_NOTE = f"Mean ± standard deviation. An unsolved problem counts {PAPER.max_iter:,} iterations."


class Published(NamedTuple):
    mean: float
    deviation: float | None


def published(table: str, method: str) -> dict[str, Published]:
    """One row of one of the paper's tables, by group. It is empty if the paper has no such row."""
    return {
        row["group"]: Published(float(row["mean"]), float(row["deviation"] or 0) or None)
        for row in select(_paper_figures(), table=table, method=method)
    }


def lineup(methods: Iterable[str]) -> list[tuple[str, str, bool]]:
    """(label, method, whether it is the paper's) in table order, the paper's after ours."""
    methods, lines = set(methods), []
    for theirs in (*LEARNED, "constant", "osqp"):
        ours = [method for method in LABELS if method in methods and method.startswith(theirs)]
        lines += [(LABELS[method], method, False) for method in ours]
        if ours and theirs in PAPER_LABELS:
            lines.append((f"{PAPER_LABELS[theirs]}, paper", theirs, True))
    return lines


def iterations(rows: Iterable[Row]) -> np.ndarray:
    """Each row's iterations. Anything unsolved counts as the limit."""
    return np.array([r["iterations"] if r["status"] == "solved" else PAPER.max_iter for r in rows])


def outcome(score: Score) -> dict[str, Any]:
    """A score on one problem, as a benchmark's row."""
    status = "solved" if score.solved.item() else "unsolved"
    return {"status": status, "iterations": score.iterations.item()}


def mean_and_deviation(mean: float, deviation: float | None) -> str:
    return f"{mean:.1f}" if deviation is None else f"{mean:.1f} ± {deviation:.1f}"


def iterations_cell(rows: list[Row]) -> str:
    counts = iterations(rows)
    return mean_and_deviation(counts.mean(), counts.std(ddof=1) if len(counts) > 1 else None)


def solved_cell(rows: list[Row]) -> str:
    return f"{len(select(rows, status='solved'))}/{len(rows)}"


def time_cell(rows: list[Row], name: str = "seconds") -> str:
    """The mean in milliseconds. A task that raised has no time."""
    seconds = column(rows, name)
    return milliseconds(np.nanmean(seconds)) if np.isfinite(seconds).any() else "–"


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1e3:,.0f}" if seconds >= 0.1 else f"{seconds * 1e3:.3g}"


@dataclasses.dataclass(frozen=True)
class Comparison:
    """Rows grouped by method and by the column `by`, and the name of the paper's table."""

    rows: list[Row]
    by: str
    paper: str

    @property
    def groups(self) -> list[Any]:
        return list(dict.fromkeys(row[self.by] for row in self.rows))

    @property
    def methods(self) -> list[str]:
        return [method for method in LABELS if select(self.rows, method=method)]

    def cell(self, method: str, group: Any) -> list[Row]:
        return select(self.rows, method=method, **{self.by: group})

    def means(self, method: str) -> dict[Any, float]:
        return {group: iterations(self.cell(method, group)).mean() for group in self.groups}

    def ratios_to_paper(self, method: str) -> dict[Any, float]:
        theirs = published(self.paper, method)
        return {group: mean / theirs[group].mean for group, mean in self.means(method).items()}

    def iterations_table(self, title: str) -> Table:
        return self.table(title, iterations_cell, self.paper, mean_and_deviation, MEAN_NOTE)

    def cost_table(self) -> Table:
        return self.table(
            "Problems solved, and mean milliseconds per solve",
            lambda rows: f"{solved_cell(rows)}, {time_cell(rows)}",
            f"{self.paper}/seconds",
            lambda seconds, _: milliseconds(seconds),
        )

    def table(
        self,
        title: str,
        ours: Callable[[list[Row]], str],
        paper: str,
        theirs: Callable[[float, float | None], str],
        note: str = "",
    ) -> Table:
        """A row per method, and one for each that the table `paper` has; a column per group."""
        lines = []
        for label, method, is_published in lineup(self.methods):
            if not is_published:
                lines.append([label, *(ours(self.cell(method, group)) for group in self.groups)])
            elif figures := published(paper, method):
                found = (figures.get(str(group)) for group in self.groups)
                lines.append([label, *(theirs(*figure) if figure else "–" for figure in found)])
        return Table(title, ["Method", *map(str, self.groups)], lines, note)


@functools.cache
def _paper_figures() -> list[dict[str, str]]:
    with Path(__file__).with_name("paper_figures.csv").open(newline="") as file:
        return list(csv.DictReader(file))
