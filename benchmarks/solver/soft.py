"""Soft rows on condensed MPC, beside slack variables and beside DAQP's soft weights."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

import qpgym
from qpgym import QP, ProblemError
from qpgym.benchmarks.harness import Benchmark, Row, Task, select
from qpgym.benchmarks.report import Report, Table, Target, figure
from qpgym.benchmarks.solver import solvers
from qpgym.benchmarks.solver.contender import Goal, Vectors
from qpgym.benchmarks.solver.playing import FIGURES, Player
from qpgym.problems import Stream
from qpgym.problems.families.soft_mpc import pushed_masses, soft_rows
from qpgym.problems.slacks import slack_answer, with_slacks
from qpgym.problems.stream import from_steps

PENALTIES = {"linear": (100.0, 0.0), "quadratic": (0.0, 1000.0), "both": (100.0, 100.0)}
SLACKS_TARGET, DAQP_TARGET = 0.5, 1.0
BROKEN = 1e-5
METHOD = (
    "Mean microseconds a step, each the least of a few replays. The masses' position limits are "
    "soft, with weights (w, w2) of "
    + ", ".join(f"({w:g}, {w2:g}) for {name}" for name, (w, w2) in PENALTIES.items())
    + ". Every answer must pass the check on the problem with slacks, and a dash means that one "
    "did not. With slacks, qpgym counts at the faster of arrays and sparse matrices."
)


@dataclasses.dataclass(frozen=True)
class Options:
    masses: tuple[int, ...] = (4, 6, 10)
    """Each has a soft row at each of 20 stages, and each pair has an input."""
    steps: int = 50
    count: int = 1
    """Streams of each size and penalty."""
    replays: int = 3
    """Timed runs after the one that is checked."""


class _Cold(solvers.Ours):
    """Solves each step from nothing."""

    def start(self, goal: Goal) -> Callable[[Vectors], Any]:
        parts, settings = dict(zip("PqAlu", self.data, strict=True)), self._arguments(goal)

        def solve(changes: Vectors) -> Any:
            parts.update(changes)
            return qpgym.solve(*parts.values(), **settings)

        return solve


class _SoftDAQP(solvers.DAQP):
    """Its penalty is wd + d²/2ρ in the rows' own units, and ρ has to be finite."""

    SOFT, LEAST_CURVATURE = 8, 1e-7

    def __init__(self, stream: Stream, linear: float, quadratic: float) -> None:
        super().__init__(stream[0], stream[1:], apart=soft_rows(stream[0]))
        sense = self.data[-1]
        sense[self.boxed :][soft_rows(self.qp)[self.kept]] = self.SOFT
        rho = np.full(len(sense), 1 / max(quadratic, self.LEAST_CURVATURE))
        w = np.full(len(sense), linear)
        self._weights = {"rho_l": rho, "rho_u": rho, "w_l": w, "w_u": w}

    def model(self, goal: Goal) -> Any:
        model = super().model(goal)
        model.soft_weights(**self._weights)
        return model


def tasks(options: Options) -> list[Task]:
    if options.steps < 1 or min(options.masses, default=2) < 2:
        raise ProblemError("there must be at least 1 step and 2 masses")
    grid = itertools.product(dict.fromkeys(options.masses), PENALTIES, range(options.count))
    return [{"masses": masses, "penalty": name, "seed": seed} for masses, name, seed in grid]


def measure(options: Options, task: Task) -> list[dict[str, Any]]:
    linear, quadratic = PENALTIES[task["penalty"]]
    endless = pushed_masses(np.random.default_rng(task["seed"]), task["masses"], linear, quadratic)
    stream = from_steps(itertools.islice(endless, options.steps + 1))
    soft = soft_rows(stream[0])
    weights: dict[str, Any] = {"soft": np.where(soft, linear, np.inf)}
    weights["soft_quadratic"] = quadratic * soft
    slacked = Stream(with_slacks(qp, **weights) for qp in stream)
    twins = dict(zip(stream, slacked, strict=True))

    def error(qp: QP, x: np.ndarray, y: np.ndarray) -> float:
        return solvers.error_ratio(twins[qp], *slack_answer(qp, x, y, **weights))

    players = [("daqp", Player(_SoftDAQP(stream, linear, quadratic), stream, error))]
    for way, build in (("cold", _Cold), ("warm", solvers.Ours)):
        players.append((f"soft, {way}", Player(build(stream[0], True, **weights), stream, error)))
        players += [
            (f"slacks, {way}", Player(build(slacked[0], d), slacked)) for d in (True, False)
        ]
    for _, player in players:
        player.trial()
    # They take turns, so that a slow spell falls on all alike.
    for _, (_, player) in itertools.product(range(options.replays), players):
        if player.status == "solved":
            player.replay()
    broken = np.mean([qpgym.solve(qp).x[stream[0].n :].max() > BROKEN for qp in slacked[1:]])
    return [{"solver": name, "broken": broken} | player.figures() for name, player in players]


def report(options: Options, rows: list[Row]) -> Report:
    names = ("soft, cold", "slacks, cold", "soft, warm", "slacks, warm", "daqp")
    lines, cold, warm = [], [], []
    for task in tasks(options):
        own = select(rows, **task)
        passed = {name: select(own, solver=name, status="solved") for name in names}
        times = [min((r["seconds"] for r in passed[name]), default=math.nan) for name in names]
        ours_cold, slacks, ours_warm, _, daqp = times
        cold.append(math.inf if math.isnan(ours_cold) else ours_cold / slacks)
        warm.append(math.inf if math.isnan(ours_warm) else ours_warm / daqp)
        cells = (100 * own[0]["broken"], *(1e6 * time for time in times), cold[-1], warm[-1])
        lines.append(
            ["{masses} masses, {penalty}, seed {seed}".format(**task), *map(figure, cells)]
        )
    header = (
        "Stream",
        "% of plans that break a limit",
        *names,
        "Cold, over slacks",
        "Warm, over DAQP",
    )
    targets = []
    for goal, ratios, most in (
        (f"Cold: at most {SLACKS_TARGET} of the time with slacks", cold, SLACKS_TARGET),
        ("As a stream: no slower than DAQP", warm, DAQP_TARGET),
    ):
        mean = solvers.geometric_mean(ratio for ratio in ratios if not math.isnan(ratio))
        targets.append(Target(goal, figure(mean), mean <= most))
    return Report([Table("Soft state limits", header, lines, METHOD)], targets)


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=("solver", "broken", *FIGURES),
    report=report,
    warm_up=lambda options: solvers.require("daqp"),
    weights=solvers.default_weights,
)
