"""The tables, targets and performance profile of `qpgym bench speed`."""

import numpy as np
from matplotlib.figure import Figure

from qpgym.benchmarks.harness import Row, select
from qpgym.benchmarks.report import Report, Table, Target
from qpgym.benchmarks.solver.lineup import DENSE_RULE, OURS
from qpgym.benchmarks.solver.solvers import geometric_mean
from qpgym.benchmarks.solver.speed_figures import FASTEST, PRECISE_UP_TO, Figures, Ratio

NAMES = {"daqp": "DAQP", "piqp": "PIQP", "clarabel": "Clarabel", "osqp": "OSQP", FASTEST: FASTEST}
TIME_TARGETS = {
    "robots": (FASTEST, 1.25),
    "paper-sized": (FASTEST, 0.6),
    "large": (FASTEST, 0.4),
    "maros-meszaros": ("piqp", 0.7),
}
FOLDER_TARGET = ("piqp", 1.0)
RULE_TARGET, LIPMWALK_TARGET, MAROS_MESZAROS_SOLVED = 0.7, 1, 135
TALL, TALL_TARGET = ("DUALC1", "DUALC2", "DUALC5", "DUALC8", "KSIP"), 2
"""Few variables under many rows."""


def report(rows: list[Row], time_limit: float) -> Report:
    names = dict.fromkeys(row["suite"] for row in rows)
    classes = [Figures(name, select(rows, suite=name)) for name in names]
    return Report(
        [_headline(classes), *map(_by_solver, classes), *map(_by_problem, classes)],
        [target for figures in classes for target in _targets(figures)],
        {"profile": _profile(classes)},
        _method(time_limit),
    )


def _headline(classes: list[Figures]) -> Table:
    def cells(figures: Figures) -> list[str]:
        rule, count = figures.tuned_rule(), len(figures.problems)
        precise = [figures.precise(solver) for solver in (OURS, "piqp")]
        return [
            figures.title,
            *(str(figures.ratio(other)) for other in (FASTEST, "piqp", "osqp")),
            str(figures.ratio(rule)) if rule else "–",
            f"{figures.solved(OURS)} and {figures.solved(FASTEST)} of {count}",
            f"{figures.faster(FASTEST)} of {figures.ratio(FASTEST).problems}",
            f"{precise[0][0]} and {precise[1][0]} of {precise[0][1]}"
            if all(asked for _, asked in precise)
            else "–",
        ]

    header = (
        "Problems",
        "Time over the fastest rival's",
        "Over PIQP's",
        "Over OSQP's",
        "Over the tuned rule's",
        "Solved by qpgym, and by any rival",
        "qpgym is the fastest on",
        "Solved to an absolute 1e-9 by qpgym, and by PIQP",
    )
    note = (
        "A ratio is an unshifted geometric mean over the problems that both sides solve, and below "
        "1 qpgym is faster. The fastest rival is chosen for each problem."
    )
    table = Table("qpgym beside its rivals", header, list(map(cells, classes)), note)
    return table.transposed("qpgym")


def _by_solver(figures: Figures) -> Table:
    def line(solver: str) -> list[str]:
        passed, asked = figures.precise(solver)
        seconds = figures.column(solver)
        solved = np.isfinite(seconds)
        return [
            solver,
            f"{figures.solved(solver)} of {figures.tried(solver)}",
            _milliseconds(seconds[solved]),
            _milliseconds(figures.column(solver, "own_seconds")[solved]),
            *(str(figures.ratio(solver, name)) for name in ("seconds", "own_seconds")),
            f"{geometric_mean(figures.column(solver, 'iterations')[solved].clip(1)):.1f}",
            str(figures.wins(solver)) if solver in figures.rivals else "–",
            str(figures.retuned(solver)),
            f"{passed} of {asked}" if asked else "–",
        ]

    header = (
        "Solver",
        "Solved, of tried",
        "ms",
        "ms, own clock",
        "qpgym over it",
        "By own clocks",
        "Iterations",
        "Fastest rival on",
        "Other tolerance on",
        "At 1e-9",
    )
    note = "Times and iterations are geometric means over the problems that each one solves."
    return Table(figures.title, header, list(map(line, _shown(figures))), note)


def _by_problem(figures: Figures) -> Table:
    columns = [figures.column(solver) for solver in _shown(figures)]

    def cell(seconds: np.ndarray) -> str:
        solved = seconds[np.isfinite(seconds)]
        share = f" ({len(solved)} of {len(seconds)})" if 0 < len(solved) < len(seconds) else ""
        return _milliseconds(solved) + share

    lines = [
        [
            str(group),
            *(cell(seconds[figures.groups == group]) for seconds in columns),
            str(figures.ratio(FASTEST, group=group)),
        ]
        for group in dict.fromkeys(figures.groups)
    ]
    header = ("Problem", *_shown(figures), "Over the fastest rival")
    note = "A dash is a problem that was not solved, or not tried. results.csv says which."
    return Table(f"{figures.title}: milliseconds", header, lines, note, long=len(lines) > 10)


def _targets(figures: Figures) -> list[Target]:
    targets = []

    def time(what: str, other: str, ratio: Ratio, limit: float) -> None:
        goal = f"{what}: at most {limit:g} of {other}'s time"
        targets.append(Target(goal, f"{ratio} on {ratio.problems}", ratio.value <= limit))

    title, solved = figures.title, figures.solved(OURS)
    rival, limit = TIME_TARGETS.get(figures.suite, FOLDER_TARGET)
    if rival in figures.rivals or (rival == FASTEST and figures.rivals):
        time(title, NAMES[rival], figures.ratio(rival), limit)
        theirs = figures.solved(rival)
        goal = f"{title}: as many solved as {'any rival' if rival == FASTEST else NAMES[rival]}"
        targets.append(Target(goal, f"{solved} against {theirs}", solved >= theirs))
    if figures.suite == "robots" and "LIPMWALK" in figures.groups and "daqp" in figures.rivals:
        time("LIPMWALK", "DAQP", figures.ratio("daqp", group="LIPMWALK"), LIPMWALK_TARGET)
    if figures.suite == "maros-meszaros":
        for name in TALL:
            if (ratio := figures.ratio(FASTEST, group=name)).problems:
                time(name, FASTEST, ratio, TALL_TARGET)
        goal = f"{title}: at least {MAROS_MESZAROS_SOLVED} solved"
        reached = f"{solved} of {len(figures.problems)}"
        targets.append(Target(goal, reached, solved >= MAROS_MESZAROS_SOLVED))
        (ours, asked), (theirs, also_asked) = figures.precise(OURS), figures.precise("piqp")
        if asked and also_asked:
            goal = f"{title}: more solved to an absolute 1e-9 than PIQP"
            targets.append(Target(goal, f"{ours} against {theirs}, of {asked}", ours > theirs))
    if rule := figures.tuned_rule():
        time(title, "the tuned rule", figures.ratio(rule), RULE_TARGET)
    return targets


def _method(time_limit: float) -> list[str]:
    return [
        "One check, which shares no code with any solver, holds every answer to 1e-6, absolute and "
        "relative, on both residuals and the gap. A rival whose answer fails it tries again with a "
        "tolerance up to 1,000 times tighter, and only the run that passes is charged. qpgym has "
        f"one try, and must also call its answer solved. A solve has {time_limit:g} s. Iteration "
        "limits are the defaults, but OSQP has none.",
        "A time is a call from Python on one thread, with set-up, and without converting the input "
        "to the solver's form. It is the best of up to 400 calls, fewer for a slow one, in which "
        "the solvers take turns.",
        "Each solver counts at its fastest passing variant for each problem. qpgym and PIQP get "
        "sparse matrices and dense arrays, though qpgym gets only arrays on the robots. PIQP's "
        "multistage backend gets MPC problems with states, in two orders of the variables. DAQP "
        "runs with and without eliminating equalities. OSQP runs with its infeasibility tests off, "
        "both plain and polished, the latter from a tolerance of 1e-3 down. The tuned rule is "
        "qpgym with the active-set rule, at its best factor for each class.",
        f"What was not tried: {DENSE_RULE} DAQP takes nothing else. A variant is stopped at three "
        "times the time of one of the same solver that passed. Plain OSQP is not run where "
        "polished OSQP ran out of time at 1e-6 or looser, nor a rule where qpgym failed. "
        "The absolute 1e-9, on both residuals and the gap, leaves out problems of over "
        f"{PRECISE_UP_TO:,} variables, rows and nonzeros, and counts as failed a variant that ran "
        "out of time at 1e-6.",
    ]


def _profile(classes: list[Figures]) -> Figure:
    """Dolan and Moré's: the share of problems solved within a factor of the fastest solver."""
    figure = Figure(figsize=(0.6 + 3.2 * len(classes), 3.3), layout="constrained")
    panels = figure.subplots(1, len(classes), sharey=True, squeeze=False)[0]
    factors = np.geomspace(1, 300, 400)
    for axes, figures in zip(panels, classes, strict=True):
        drawn = [OURS, *figures.rivals]
        times = np.array([figures.column(solver) for solver in drawn])
        for solver, ratios in zip(drawn, times / np.fmin.reduce(times), strict=True):
            share = 100 * (ratios[:, None] <= factors).mean(axis=0)
            axes.semilogx(factors, share, label=solver, linewidth=2.6 if solver == OURS else 1.4)
        axes.set_title(figures.title, parse_math=False)
        axes.set(xlabel="time over the fastest solver's", xlim=(1, 300))
        axes.xaxis.set_major_formatter("{x:g}×")
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="problems solved (%)", ylim=(0, 102))
    panels[0].legend(loc="lower right")
    return figure


def _shown(figures: Figures) -> list[str]:
    return [OURS, *filter(None, [figures.tuned_rule()]), *figures.rivals]


def _milliseconds(seconds: np.ndarray) -> str:
    if not len(seconds):
        return "–"
    mean = geometric_mean(seconds) * 1e3
    return f"{mean:.3g}" if mean < 100 else f"{mean:,.0f}"
