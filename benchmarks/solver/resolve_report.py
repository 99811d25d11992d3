"""The tables and targets of `qpgym bench resolve`."""

import math
from collections.abc import Iterable

from qpgym.benchmarks.harness import Row, select
from qpgym.benchmarks.report import Report, Table, Target, figure
from qpgym.benchmarks.solver.lineup import OURS, RIVALS
from qpgym.benchmarks.solver.solvers import geometric_mean

RECORDED, GENERATED = "recorded", "generated"
MEAN_TARGET, WORST_TARGET, SLOWEST_TARGET, LEARNING_TARGET = 0.8, 1.5, 1.5, 0.8
METHOD = (
    "A step is an update and a re-solve from Python, and its time is the least of a few replays. "
    "Each solver keeps its set-up and is given only what changed, already in its own form. Rivals "
    "get bounds as bounds. qpgym, OSQP and DAQP start warm; PIQP and Clarabel cannot. A rival "
    "counts at its fastest variant, with the loosest tolerance at which every answer passes the "
    "check, and the slowest step is held against that of the rival with the least mean. qpgym gets "
    "arrays if the problem is small or dense, and otherwise sparse matrices. Ratios are geometric "
    "means. A stream on which qpgym fails a step counts as infinitely slow."
)


class _Stream:
    def __init__(self, rows: list[Row]) -> None:
        self._rows, first = rows, rows[0]
        self.source, self.name, self.cold = (
            first[k] for k in ("source", "stream", "cold_iterations")
        )
        self.name += f" {first['seed']}" if self.source == GENERATED else ""
        self.shape = f"{figure(first['n'])} × {figure(first['m'])}"
        self.rival = self.best(RIVALS).get("solver", "–")

    def best(self, solvers: Iterable[str]) -> Row:
        """The variant with the least mean step among those that passed, or nothing."""
        passed = (row for row in select(self._rows, status="solved") if row["solver"] in solvers)
        return min(passed, key=lambda row: row["seconds"], default={})

    def value(self, solver: str, name: str = "seconds") -> float:
        return self.best([solver]).get(name, math.nan)

    def ratio(self, other: str | None = None, name: str = "seconds") -> float:
        """qpgym's over another's, by default the fastest rival's. NaN if only that one fails."""
        ours = self.value(OURS, name)
        return math.inf if math.isnan(ours) else ours / self.value(other or self.rival, name)

    @property
    def warm_is_worse(self) -> bool:
        return self.value(OURS, "iterations") > self.cold


def report(rows: list[Row]) -> Report:
    keys = dict.fromkeys((row["source"], row["stream"], row["seed"]) for row in rows)
    streams = [_Stream(select(rows, source=a, stream=b, seed=c)) for a, b, c in keys]
    solvers = list(dict.fromkeys(row["solver"] for row in rows if isinstance(row["solver"], str)))
    rules = [s for s in solvers if s not in (OURS, *RIVALS) and not math.isnan(_mean(streams, s))]
    rule = max(rules, key=lambda rule: _mean(streams, rule), default=None)
    sets = {source: [s for s in streams if s.source == source] for source, _, _ in keys}
    tables = [_headline(sets, solvers), _by_stream(streams, rule), _by_solver(streams, solvers)]
    targets = [target for source, own in sets.items() for target in _targets(source, own)]
    if rule:
        goal = f"At most {LEARNING_TARGET} of the time of the best rule, {rule}"
        targets.append(_at_most(goal, _mean(streams, rule), LEARNING_TARGET))
    worse = [stream.name for stream in streams if stream.warm_is_worse]
    goal = "No stream takes more iterations warm than cold"
    targets.append(Target(goal, ", ".join(worse) or "none does", not worse))
    absent = "No recorded stream was played. They are read from $QPGYM_DATA/streams, or --folder."
    return Report(tables, targets, findings=[] if RECORDED in sets else [absent])


def _mean(streams: list[_Stream], other: str | None = None, name: str = "seconds") -> float:
    return geometric_mean(r for s in streams if not math.isnan(r := s.ratio(other, name)))


def _worst(streams: list[_Stream]) -> tuple[float, str]:
    known = ((s.ratio(), s.name) for s in streams if not math.isnan(s.ratio()))
    return max(known, default=(math.nan, "none"))


def _headline(sets: dict[str, list[_Stream]], solvers: list[str]) -> Table:
    others = [solver for solver in solvers if solver != OURS]

    def over(streams: list[_Stream], other: str) -> str:
        count = sum(not math.isnan(stream.value(other)) for stream in streams)
        return figure(_mean(streams, other)) + (f" (on {count})" if count < len(streams) else "")

    lines = [
        [
            f"{len(streams)} {source}",
            figure(_mean(streams)),
            figure(_worst(streams)[0]),
            figure(_mean(streams, name="slowest")),
            *(over(streams, other) for other in others),
        ]
        for source, streams in sets.items()
    ]
    header = (
        "Streams",
        "Mean step, over the fastest rival's",
        "The same, on the worst stream",
        "Slowest step, over that rival's",
        *(f"Mean step, over that of {other}" for other in others),
    )
    return Table("qpgym's time on streams", header, lines, METHOD).transposed("Streams")


def _by_stream(streams: list[_Stream], rule: str | None) -> Table:
    def line(s: _Stream) -> list[str]:
        cells = [s.name, s.shape, s.rival]
        for name in ("seconds", "slowest"):
            cells += [figure(1e6 * s.value(solver, name)) for solver in (OURS, s.rival)]
            cells.append(figure(s.ratio(name=name)))
        counts = (s.value(OURS, "iterations"), s.cold)
        cells += [*map(figure, counts), figure(s.value(OURS, "most_iterations"))]
        return [*cells, figure(s.ratio(rule) if rule else math.nan)]

    header = (
        *("Stream", "n × m", "Fastest rival", "Mean µs", "Its", "Ratio", "Slowest µs", "Its"),
        *("Ratio", "Iterations", "Cold", "Most", "Over the rule"),
    )
    return Table("Each stream", header, list(map(line, streams)))


def _by_solver(streams: list[_Stream], solvers: list[str]) -> Table:
    def cell(stream: _Stream, solver: str) -> str:
        row = stream.best([solver])
        return f"{figure(1e6 * row['seconds'])} ({row['iterations']:.1f})" if row else "–"

    lines = [[stream.name, *(cell(stream, solver) for solver in solvers)] for stream in streams]
    note = "A dash means that no variant passed throughout, or with --quick that all were outrun."
    return Table("Mean µs (and iterations) per step", ("Stream", *solvers), lines, note, long=True)


def _targets(source: str, streams: list[_Stream]) -> list[Target]:
    worst, name = _worst(streams)
    goals = (
        ("the mean step", _mean(streams), MEAN_TARGET),
        (f"the worst stream's mean step ({name})", worst, WORST_TARGET),
        ("the slowest step", _mean(streams, name="slowest"), SLOWEST_TARGET),
    )
    return [
        _at_most(f"{source.capitalize()}: {what} at most {most} of the rival's", ratio, most)
        for what, ratio, most in goals
    ]


def _at_most(goal: str, ratio: float, most: float) -> Target:
    return Target(goal, figure(ratio), ratio <= most)
