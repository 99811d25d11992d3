"""The arithmetic of `qpgym bench speed`: from its rows to ratios and counts."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qpgym.benchmarks.harness import Row, select
from qpgym.benchmarks.solver import suites
from qpgym.benchmarks.solver.checks import EPS
from qpgym.benchmarks.solver.lineup import OURS, RIVALS, RULE
from qpgym.benchmarks.solver.solvers import geometric_mean

PRECISE, PRECISE_UP_TO = 1e-9, 115_000
"""The second is of variables, rows and nonzeros: the 123 smaller Maros–Mészáros problems."""
FASTEST = "the fastest rival"


class Ratio(NamedTuple):
    """A geometric mean over the problems that both sides solve. NaN if none."""

    value: float
    problems: int

    def __str__(self) -> str:
        return f"{self.value:#.3g}".rstrip(".") if self.problems else "–"


class Figures:
    """One class of problems. For each problem and solver, its fastest variant that passed."""

    def __init__(self, suite: str, rows: list[Row]) -> None:
        self.suite, self.title, self._rows = suite, suites.TITLES.get(suite, suite), rows
        self.problems = list(dict.fromkeys(map(_key, rows)))
        self.groups = np.array([suites.group(suite, name) for name, _ in self.problems])
        usual = select(rows, check=EPS)
        names = list(dict.fromkeys(row["solver"] for row in usual))
        self.rivals = [name for name in RIVALS if name in names]
        self.rules = [name for name in names if name.startswith(RULE)]
        self._best = {s: self._fastest(select(usual, solver=s)) for s in (OURS, *names)}
        self._best[FASTEST] = self._fastest([row for row in usual if row["solver"] in RIVALS])

    def column(self, solver: str, name: str = "seconds") -> np.ndarray:
        """NaN for a problem that the solver did not solve."""
        best = self._best.get(solver, {})
        return np.array([best[key][name] if key in best else math.nan for key in self.problems])

    def solved(self, solver: str) -> int:
        return len(self._best.get(solver, {}))

    def tried(self, solver: str) -> int:
        return self._count(lambda row: row["status"] != "not_tried", solver=solver, check=EPS)

    def wins(self, rival: str) -> int:
        """The problems on which it is the fastest rival."""
        return len(select(self._best[FASTEST].values(), solver=rival))

    def retuned(self, solver: str) -> int:
        """The problems on which its time is at another tolerance than the check's."""
        return int((abs(np.log(self.column(solver, "tolerance") / EPS)) > 0.1).sum())

    def ratio(self, other: str, name: str = "seconds", group: str | None = None) -> Ratio:
        """qpgym's time, or another column, over the other's."""
        ours, theirs = (self.column(solver, name) for solver in (OURS, other))
        ratios = ours.clip(1) / theirs.clip(1) if name == "iterations" else ours / theirs
        both = ratios[np.isfinite(ratios) & (True if group is None else self.groups == group)]
        return Ratio(geometric_mean(both), len(both))

    def faster(self, other: str) -> int:
        return int((self.column(OURS) < self.column(other)).sum())

    def tuned_rule(self) -> str | None:
        """The rule against which qpgym does worst."""
        rules = [rule for rule in self.rules if self.ratio(rule).problems]
        return max(rules, key=lambda rule: self.ratio(rule).value, default=None)

    def precise(self, solver: str) -> tuple[int, int]:
        """How many problems it solved to an absolute 1e-9, of how many; (0, 0) if not asked."""
        asked = self._count(lambda row: row["status"] != "not_tried", solver=solver, check=PRECISE)
        passed = self._count(lambda row: row["status"] == "solved", solver=solver, check=PRECISE)
        return passed, asked

    def _count(self, holds: Callable[[Row], bool], **values: object) -> int:
        return len({_key(row) for row in select(self._rows, **values) if holds(row)})

    @staticmethod
    def _fastest(rows: list[Row]) -> dict[tuple[str, int], Row]:
        slowest_first = sorted(select(rows, status="solved"), key=lambda row: -row["seconds"])
        return {_key(row): row for row in slowest_first}


def _key(row: Row) -> tuple[str, int]:
    return row["problem"], row["seed"]
