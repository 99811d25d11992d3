"""Time to a checked answer, over that of the fastest of DAQP, PIQP, Clarabel and OSQP."""

import dataclasses
import fnmatch
import math
from pathlib import Path
from typing import Any, Literal

from qpgym import QP, ProblemError
from qpgym.benchmarks.harness import Benchmark, Task
from qpgym.benchmarks.solver import solvers, speed_report, suites
from qpgym.benchmarks.solver.contender import Goal
from qpgym.benchmarks.solver.lineup import OURS, POLISHED, RIVALS, RULE, Variant, lineup
from qpgym.benchmarks.solver.speed_figures import PRECISE, PRECISE_UP_TO
from qpgym.benchmarks.solver.suites import Suite
from qpgym.benchmarks.solver.timing import Timing, best_of_many, trial

Rival = Literal["daqp", "piqp", "clarabel", "osqp"]
Solver = Literal["qpgym", "daqp", "piqp", "clarabel", "osqp"]
OUTRUN_FACTOR, OUTRUN_SECONDS = 3, 0.02
NOT_TRIED = Timing("not_tried", math.nan)


@dataclasses.dataclass(frozen=True)
class Options:
    suites: tuple[Suite, ...] = ("robots", "paper-sized", "large", "maros-meszaros")
    """The robots are the .npz files of qpsolvers/mpc_qpbenchmark, in $QPGYM_DATA/mpc."""
    folders: tuple[Path, ...] = ()
    """Folders of your own problem files. Each is one more class."""
    problems: tuple[str, ...] = ("*",)
    """Patterns for the names of the problems or families to include, such as 'Q*'."""
    count: int = 30
    """Paper-sized problems per family."""
    large_count: int = 5
    """Large problems per family."""
    time_limit: float = 5.0
    """Seconds for one solve."""
    factors: tuple[float, ...] = (10, 30, 300)
    """The active-set rule runs with each of these, and is reported at its best."""
    rivals: tuple[Rival, ...] = ("daqp", "piqp", "clarabel", "osqp")
    precise: tuple[Solver, ...] = ("qpgym", "piqp")
    """The solvers that are also asked for an absolute 1e-9. Each other one adds minutes."""


def require_time_limit(seconds: float) -> None:
    if not 0 < seconds < 1e6:
        raise ProblemError(f"time_limit must be between 0 and 1e6 s, got {seconds}")


def tasks(options: Options) -> list[Task]:
    require_time_limit(options.time_limit)
    folders = suites.named_folders(options.folders)
    return [
        {"suite": suite, "problem": name, "seed": seed}
        for suite in dict.fromkeys([*options.suites, *folders])
        for name, seed in suites.members(
            suite, folders, options.large_count if suite == "large" else options.count
        )
        if any(fnmatch.fnmatchcase(name, pattern) for pattern in options.problems)
    ]


def measure(options: Options, task: Task) -> list[dict[str, Any]]:
    suite, name = task["suite"], task["problem"]
    qp = suites.problem(suite, suites.named_folders(options.folders), name, task["seed"])
    return compare(options, qp, suite, name)


def compare(options: Options, qp: QP, suite: str, name: str) -> list[dict[str, Any]]:
    """A row for each variant of each solver at 1e-6, and for each that was tried at 1e-9."""
    variants = _variants(options, qp, suite, name)
    timings, errors = _trials(qp, variants, options.time_limit)
    passed = [k for k, timing in enumerate(timings) if timing.status == "solved"]
    repeated = best_of_many([variants[k].build(qp) for k in passed], [timings[k] for k in passed])
    for k, timing in zip(passed, repeated, strict=True):
        timings[k] = timing
    outcomes = [(solvers.EPS, *parts) for parts in zip(variants, timings, errors, strict=True)]
    if qp.n + qp.m + qp.P.nnz + qp.A.nnz <= PRECISE_UP_TO:
        outcomes += _precise(options, qp, variants, timings)
    return [
        {"n": qp.n, "m": qp.m, "solver": variant.solver, "variant": variant.name, "check": check}
        | timing._asdict()
        | {"error": error}
        for check, variant, timing, error in outcomes
    ]


def _variants(options: Options, qp: QP, suite: str, name: str) -> list[Variant]:
    is_mpc = suite == "robots" or (suite in (*suites.FAMILY_SUITES, "cliffs") and name == "control")
    return [
        variant
        for variant in lineup(qp, options.factors, is_mpc)
        # The robots' programs hold NumPy arrays, so qpgym is held to those.
        if variant.solver in options.rivals
        or (variant.solver not in RIVALS and (variant.dense or suite != "robots"))
    ]


def _trials(qp: QP, variants: list[Variant], time_limit: float) -> tuple[list[Timing], list[str]]:
    timings: list[Timing] = []
    errors = []
    for variant in variants:
        siblings = {
            other.name: timing
            for other, timing in zip(variants, timings, strict=False)
            if other.solver == variant.solver
        }
        best = min((t.seconds for t in siblings.values() if t.status == "solved"), default=math.inf)
        limit, error = min(time_limit, OUTRUN_FACTOR * best + OUTRUN_SECONDS), ""
        polished = siblings.get(POLISHED, NOT_TRIED)
        ours = (t for v, t in zip(variants, timings, strict=False) if v.solver == OURS)
        # A rule is compared only on the problems that qpgym solves.
        moot = variant.solver.startswith(RULE) and all(t.status != "solved" for t in ours)
        if moot or not variant.fits(qp):
            timing = NOT_TRIED
        elif polished.status == "time_limit" and polished.tolerance > solvers.EPS / 2:
            # It ran out of time in the very iterations that this variant would begin with.
            timing = Timing("time_limit", polished.seconds)
        else:
            timing, error = _try(variant, qp, Goal(time_limit=limit), time_limit)
        outrun = timing.status == "time_limit" and limit < time_limit
        timings.append(timing._replace(status="outrun") if outrun else timing)
        errors.append(error)
    return timings, errors


def _precise(
    options: Options, qp: QP, variants: list[Variant], timings: list[Timing]
) -> list[tuple[float, Variant, Timing, str]]:
    """Each solver's variants in turn, until one passes."""
    outcomes, goal = [], Goal(PRECISE, 0.0, options.time_limit)
    done = set[str]()
    for variant, usual in zip(variants, timings, strict=True):
        if variant.solver not in options.precise or variant.solver in done:
            continue
        timing, error = usual, ""
        if usual.status not in ("not_tried", "time_limit"):  # More digits would take no less time.
            timing, error = _try(variant, qp, goal, options.time_limit)
        outcomes.append((PRECISE, variant, timing, error))
        # qpgym is not given a second chance with another form of the same input.
        if timing.status == "solved" or variant.solver == OURS:
            done.add(variant.solver)
    return outcomes


def _try(variant: Variant, qp: QP, check: Goal, kill_after: float) -> tuple[Timing, str]:
    try:
        return trial(variant.build, qp, check, kill_after), ""
    except ChildProcessError as error:
        return Timing("error", math.nan), f"{variant.solver}, {variant.name}: {error}"


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=("n", "m", "solver", "variant", "check", *Timing._fields[1:]),
    report=lambda options, rows: speed_report.report(rows, options.time_limit),
    warm_up=lambda options: [solvers.require(rival) for rival in options.rivals],
    weights=solvers.default_weights,
)
