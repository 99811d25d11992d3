"""The mean and the slowest re-solve on streams, beside each rival at its best."""

import contextlib
import dataclasses
import fnmatch
import functools
import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import qpgym
from qpgym import QP, ProblemError
from qpgym.benchmarks.harness import Benchmark, Task
from qpgym.benchmarks.solver import resolve_report, solvers
from qpgym.benchmarks.solver.lineup import OURS, RIVALS, Variant, lineup
from qpgym.benchmarks.solver.playing import FIGURES, Player, with_one_pattern
from qpgym.benchmarks.solver.resolve_report import GENERATED, RECORDED
from qpgym.benchmarks.solver.speed import Rival
from qpgym.problems import generate_stream, load_stream, stream_families
from qpgym.problems.datasets import data_folder

ELIMINATED = "equalities eliminated"
STAGED = ("sparse_mpc", "sparse_masses", "sqp")
"""The families on which PIQP's multistage backend is tried. Recorded streams all get it."""
DENSE_VARIABLES, DENSE_SHARE = 60, 0.1
"""A user is taken to hold arrays up to so many variables, or from this share of nonzeros."""
OUTRUN_FACTOR, OUTRUN_SECONDS = 2, 0.003
"""A variant is given up once it has taken this long beside the best so far. Noise is less."""


@dataclasses.dataclass(frozen=True)
class Options:
    steps: int = 100
    """Re-solves in a generated stream. A recorded one is played whole."""
    count: int = 3
    """Generated streams of each family."""
    streams: tuple[str, ...] = ("*",)
    """Patterns for the names to include, such as 'chain*' or arm; or 'recorded' or 'generated'."""
    folder: Path | None = None
    """Of recorded streams. By default $QPGYM_DATA/streams, if that exists."""
    quick: bool = False
    """For tuning: one stream a family, two replays, and only the rivals that may be the fastest."""
    replays: int = 4
    """Timed runs after the one that is checked. A step's time is its least."""
    rivals: tuple[Rival, ...] = ("daqp", "piqp", "osqp", "clarabel")
    factors: tuple[float, ...] = (10, 30, 300)
    """The active-set rule runs with each of these. With --quick, only the middle one."""
    rules: tuple[str, ...] = ()
    """More policies to hold the default one against, by name or file."""


def tasks(options: Options) -> list[Task]:
    for name, least in (("steps", 1), ("replays", 0)):
        if getattr(options, name) < least:
            raise ProblemError(f"{name} must be at least {least}, got {getattr(options, name)}")
    if options.folder and not Path(options.folder).is_dir():
        raise ProblemError(f"{options.folder} is not a folder")
    found = [(RECORDED, file.stem, 0) for file in sorted(_folder(options).glob("[!.]*.npz"))]
    seeds = range(min(options.count, 1) if options.quick else options.count)
    # `mixed` is the others again, with infeasible steps for training.
    found += [(GENERATED, name, k) for name in stream_families() if name != "mixed" for k in seeds]
    return [
        {"source": source, "stream": name, "seed": seed}
        for source, name, seed in found
        if source in options.streams or any(fnmatch.fnmatchcase(name, p) for p in options.streams)
    ]


def measure(options: Options, task: Task) -> list[dict[str, Any]]:
    name, recorded = task["stream"], task["source"] == RECORDED
    if recorded:
        stream = load_stream(_folder(options) / f"{name}.npz")
    else:
        stream = generate_stream(name, task["seed"], steps=options.steps + 1)
    if len(stream) < 2:
        raise ProblemError("a stream of one step has no re-solve")
    steps = with_one_pattern(stream)
    variants = _variants(options, steps, is_mpc=recorded or name in STAGED)
    with contextlib.redirect_stdout(io.StringIO()):  # OSQP's polishing prints even when quiet.
        played = _play(options, variants, steps)
    rows = [
        {"n": steps[0].n, "m": steps[0].m, "solver": variant.solver, "variant": variant.name} | row
        for variant, row in zip(variants, played, strict=True)
    ]
    rows[0]["cold_iterations"] = np.mean([qpgym.solve(qp).iterations for qp in stream[1:]])
    return rows


def _folder(options: Options) -> Path:
    return Path(options.folder or data_folder() / "streams")


def _variants(options: Options, steps: Sequence[QP], is_mpc: bool) -> list[Variant]:
    """qpgym's first, then each rival's."""
    qp, factors = steps[0], options.factors
    dense = qp.n <= DENSE_VARIABLES or qp.P.nnz + qp.A.nnz >= DENSE_SHARE * qp.n * (qp.n + qp.m)
    usual = lineup(qp, factors[len(factors) // 2 :][:1] if options.quick else factors, is_mpc)
    ours = [v for v in usual if v.solver not in RIVALS and v.dense == dense]
    ours += [_with(ours[0], "", policy=rule)._replace(solver=rule) for rule in options.rules]
    theirs = []
    for variant in (v for v in usual if v.solver in options.rivals and v.fits(qp)):
        theirs.append(variant)
        if variant.solver == "osqp":  # Its default of a check every 25 iterations may waste many.
            theirs.append(_with(variant, ", checking every 5", check_termination=5))
        elif variant.name == "equalities kept":  # As DAQP does by default when it starts warm.
            theirs[-1] = _with(variant._replace(name=ELIMINATED), "", eq_reduction=1)
        elif variant.solver == "piqp" and any(s.P is not qp.P or s.A is not qp.A for s in steps):
            theirs.append(_with(variant, ", scaling kept", keeps_scaling=True))
    if options.quick:
        theirs = [v for v in theirs if not _seldom_wins(v, dense)]
    # The likely winner goes first, so that the others are soon outrun.
    return ours + sorted(theirs, key=lambda v: (v.name != ELIMINATED, v.dense != dense))


def _seldom_wins(variant: Variant, dense: bool) -> bool:
    if variant.solver == "osqp":
        return variant.name != "plain, checking every 5"
    return variant.solver == "clarabel" or (variant.solver == "piqp" and variant.dense != dense)


def _with(variant: Variant, suffix: str, **settings: Any) -> Variant:
    build = functools.partial(variant.build, **settings)
    return variant._replace(name=variant.name + suffix, build=build)


def _play(options: Options, variants: list[Variant], steps: list[QP]) -> list[dict[str, Any]]:
    players: dict[int, Player] = {}
    errors: dict[int, str] = {}
    best: dict[str, float] = {}
    for k, (solver, name, build, _) in enumerate(variants):
        peers = "rivals" if options.quick and solver in RIVALS else solver
        try:
            players[k] = player = Player(build(steps[0], later=steps[1:]), steps)
            player.trial(OUTRUN_FACTOR * best.get(peers, math.inf) + OUTRUN_SECONDS)
        except Exception as error:
            if solver == OURS:
                raise
            errors[k] = f"{solver}, {name}: {error}"
            continue
        if player.status == "solved":
            best[peers] = min(best.get(peers, math.inf), player.spent)
    # They take turns, so that a slow spell falls on all alike.
    solved = {k: player for k, player in players.items() if player.status == "solved"}
    rivals = [player for k, player in solved.items() if variants[k].solver in RIVALS]
    ours = [player for player in solved.values() if player not in rivals]
    rivals.sort(key=lambda player: player.spent)
    # A player that followed its own code would find its branches predicted. So the other side goes
    # first, and that run does not count, which leaves all with as many tries.
    turns = [(player, rivals[:1]) for player in ours] + [(player, ours[:1]) for player in rivals]
    for _ in range(min(options.replays, 2) if options.quick else options.replays):
        for player, others in turns:
            for other in others:
                other.replay(counts=False)
            player.replay()
    return [
        {"status": "error", "error": errors[k]} if k in errors else players[k].figures()
        for k in range(len(variants))
    ]


def _warm_up(options: Options) -> None:
    for rival in options.rivals:
        solvers.require(rival)
    for rule in options.rules:
        qpgym.load_policy(rule)


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=("n", "m", "solver", "variant", *FIGURES, "cold_iterations"),
    report=lambda options, rows: resolve_report.report(rows),
    warm_up=_warm_up,
    weights=solvers.default_weights,
)
