"""The tables, targets and performance profile of `qpgym bench speed`."""

import numpy as np
from matplotlib.figure import Figure

from qpgym.benchmarks.harness import Row, column, select
from qpgym.benchmarks.report import Report, Table, Target
from qpgym.benchmarks.solver.solvers import geometric_mean

RULE, PIQP_DENSE, PIQP_BEST = "active-set", "piqp dense", "piqp, faster backend"
SHIFT = 0.01
TITLES = {
    "paper-sized": "Seven families, paper-sized",
    "large": "Seven families, 200–1,000 variables",
    "maros-meszaros": "Maros–Mészáros",
}


class _Suite:
    """One suite's times, with the rule at its best factor and a failure at the time limit."""

    def __init__(self, name: str, rows: list[Row], time_limit: float) -> None:
        self.name, self.shift = name, SHIFT if name == "maros-meszaros" else 0.0
        self.problems = column(rows, "problem", solver="qpgym")
        names = list(dict.fromkeys(row["solver"] for row in rows))
        self.solved = {s: column(rows, "status", solver=s) == "solved" for s in names}
        self.iterations = {s: column(rows, "iterations", solver=s) for s in names}
        self.seconds = {
            s: np.where(self.solved[s], column(rows, "seconds", solver=s), time_limit)
            for s in names
        }
        dense = self.seconds[PIQP_DENSE] < self.seconds["piqp"]
        for figures in (self.solved, self.iterations, self.seconds):
            figures[PIQP_BEST] = np.where(dense, figures[PIQP_DENSE], figures["piqp"])
        self.rules = [s for s in names if s.startswith(RULE)]
        fastest_rule = sorted(self.rules, key=self.time)[:1]
        self.shown = ["qpgym", *fastest_rule, "osqp", "piqp", PIQP_BEST, "clarabel"]

    def time(self, solver: str, problem: str | None = None) -> float:
        seconds = self.seconds[solver]
        return geometric_mean(seconds[self.problems == problem] if problem else seconds, self.shift)

    def iteration_ratio(self, rule: str) -> float:
        both = self.solved["qpgym"] & self.solved[rule]
        ours, theirs = (self.iterations[s][both].clip(1) for s in ("qpgym", rule))
        return geometric_mean(ours / theirs)

    def summary(self) -> Table:
        lines = [
            [
                solver,
                f"{self.solved[solver].sum()}/{len(self.problems)}",
                _milliseconds(self.time(solver)),
                f"{self.time(solver) / self.time('qpgym'):.2f}",
                f"{geometric_mean(self.iterations[solver][self.solved[solver]].clip(1)):.1f}",
            ]
            for solver in self.shown
        ]
        header = ("Solver", "Solved", "Milliseconds", "Times qpgym's", "Iterations when solved")
        note = "Geometric means" + (", the time with a shift of 10 ms." if self.shift else ".")
        return Table(TITLES[self.name], header, lines, note)

    def by_problem(self) -> Table:
        def cell(solver: str, problem: str) -> str:
            failures = (~self.solved[solver][self.problems == problem]).sum()
            if self.shift and failures:
                return "failed"
            note = f" ({failures} failed)" if failures else ""
            return _milliseconds(self.time(solver, problem)) + note

        lines = [[p, *(cell(s, p) for s in self.shown)] for p in dict.fromkeys(self.problems)]
        return Table(
            f"{TITLES[self.name]}: milliseconds", ("Problem", *self.shown), lines, long=True
        )

    def targets(self) -> list[Target]:
        public, title = self.name == "maros-meszaros", TITLES[self.name]
        osqp, piqp, rule = (1 / 8, 1.25, 0.8) if public else (1 / 3, 1.0, 0.7)
        ratios = [
            ("time over OSQP's", self.time("qpgym") / self.time("osqp"), osqp),
            ("time over PIQP's", self.time("qpgym") / self.time("piqp"), piqp),
        ]
        if self.rules:
            ratios.append(
                ("iterations over the rule's", max(map(self.iteration_ratio, self.rules)), rule)
            )
        targets = [
            Target(f"{title}: {what} at most {limit:.3g}", f"{ratio:.3f}", ratio <= limit)
            for what, ratio, limit in ratios
        ]
        if public:
            ours, theirs = (self.solved[solver].sum() for solver in ("qpgym", "piqp"))
            goal = f"{title}: as many solved as PIQP"
            targets.append(Target(goal, f"{ours} against {theirs}", bool(ours >= theirs)))
        return targets


def report(rows: list[Row], time_limit: float) -> Report:
    names = dict.fromkeys(row["suite"] for row in rows)
    suites = [_Suite(name, select(rows, suite=name), time_limit) for name in names]
    return Report(
        [*(suite.summary() for suite in suites), *(suite.by_problem() for suite in suites)],
        [target for suite in suites for target in suite.targets()],
        {"profile": _profile(suites)},
    )


def _profile(suites: list[_Suite]) -> Figure:
    """Dolan and Moré's: the share of problems solved within a factor of the fastest solver."""
    figure = Figure(figsize=(0.6 + 3.5 * len(suites), 3.3), layout="constrained")
    panels = figure.subplots(1, len(suites), sharey=True, squeeze=False)[0]
    factors = np.geomspace(1, 300, 400)
    for axes, suite in zip(panels, suites, strict=True):
        drawn = ["qpgym", "osqp", "piqp", "clarabel"]
        times = np.array([np.where(suite.solved[s], suite.seconds[s], np.nan) for s in drawn])
        for solver, ratios in zip(drawn, times / np.fmin.reduce(times), strict=True):
            share = 100 * (ratios[:, None] <= factors).mean(axis=0)
            axes.semilogx(factors, share, label=solver, linewidth=2.6 if solver == "qpgym" else 1.4)
        axes.set(title=TITLES[suite.name], xlabel="time over the fastest solver's", xlim=(1, 300))
        axes.xaxis.set_major_formatter("{x:g}×")
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="problems solved (%)", ylim=(0, 102))
    panels[0].legend(loc="lower right")
    return figure


def _milliseconds(seconds: float) -> str:
    return f"{seconds * 1e3:.3g}" if seconds < 0.1 else f"{seconds * 1e3:,.0f}"
