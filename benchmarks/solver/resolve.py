"""Time per re-solve, beside each rival at its best, at the same checked accuracy."""

import dataclasses
import functools
import itertools
import math
import time
from typing import Any, NamedTuple

import numpy as np

from qpgym import QP, ProblemError
from qpgym.benchmarks.harness import Benchmark, Row, Task, select
from qpgym.benchmarks.report import Report, Table, Target
from qpgym.benchmarks.solver import solvers
from qpgym.benchmarks.solver.contender import Contender, Goal
from qpgym.benchmarks.solver.lineup import OURS, RIVALS, Variant, lineup
from qpgym.benchmarks.solver.sequences import SEQUENCES

TIME_LIMIT, REPEATS, TARGET = 5.0, 4, 0.25
METHOD = (
    "Each solver keeps its set-up, and is given only the vectors that changed. qpgym, OSQP and "
    "DAQP start warm; PIQP and Clarabel cannot. On each sequence a solver counts at its fastest "
    "variant, of those in bench speed and OSQP's checking every 5 iterations, with the loosest "
    "tolerance at which every answer passes the check. A step's time is the best of a few runs of "
    "the sequence, in which the solvers take turns. A dash means that no variant passed throughout."
)


@dataclasses.dataclass(frozen=True)
class Options:
    steps: int = 100
    """Re-solves in a sequence. The first solve, with its set-up, is not timed."""
    count: int = 3
    """Sequences of each kind."""


class _Run(NamedTuple):
    tolerance: float
    seconds: np.ndarray
    """Of each step, up to the first whose answer failed."""
    iterations: float
    passed: int


def tasks(options: Options) -> list[Task]:
    if options.steps < 1:
        raise ProblemError(f"steps must be at least 1, got {options.steps}")
    return [{"sequence": name, "seed": k} for name in SEQUENCES for k in range(options.count)]


def measure(options: Options, task: Task) -> list[dict[str, Any]]:
    problems = SEQUENCES[task["sequence"]](options.steps + 1, task["seed"])
    variants = _variants(problems[0], is_mpc=task["sequence"] == "mpc")
    contenders = [variant.build(problems[0]) for variant in variants]
    runs = [_first_to_pass(contender, problems) for contender in contenders]
    for _, k in itertools.product(range(REPEATS - 1), range(len(runs))):
        if runs[k].passed == options.steps:
            again = _run(contenders[k], problems, runs[k].tolerance)
            if again.passed == options.steps:
                again = again._replace(seconds=np.minimum(again.seconds, runs[k].seconds))
            runs[k] = again
    return [
        {"solver": variant.solver, "variant": variant.name, **run._asdict()}
        | {"status": "solved" if run.passed == options.steps else "inaccurate"}
        | {"seconds": run.seconds.mean()}
        for variant, run in zip(variants, runs, strict=True)
    ]


def _variants(qp: QP, is_mpc: bool) -> list[Variant]:
    variants = lineup(qp, is_mpc=is_mpc)
    # Warm solves are short, so the default of a check every 25 iterations may waste many.
    return variants + [
        Variant(solver, f"{name}, checking every 5", functools.partial(build, check_termination=5))
        for solver, name, build, _ in variants
        if solver == "osqp"
    ]


def _first_to_pass(contender: Contender, problems: list[QP]) -> _Run:
    for tightening in contender.tightenings:
        if (run := _run(contender, problems, solvers.EPS * tightening)).passed == len(problems) - 1:
            break
    return run


def _run(contender: Contender, problems: list[QP], eps: float) -> _Run:
    # Only OSQP needs a limit, as it has none on its iterations.
    limit = TIME_LIMIT if isinstance(contender, solvers.OSQP) else math.inf
    resolve, clock = contender.start(Goal(eps, eps, limit, clocked=False)), time.perf_counter
    seconds, counts, passed = [], [], 0
    for previous, qp in itertools.pairwise(problems):
        old, new = contender.vectors(previous), contender.vectors(qp)
        changes = {key: new[key] for key in new if not np.array_equal(old[key], new[key])}
        started = clock()
        result = resolve(changes)
        seconds.append(clock() - started)
        contender.result = result
        claimed, iterations, answer = contender.outcome()
        counts.append(iterations)
        if solvers.error_ratio(qp, *answer) > 1 or (contender.must_claim and not claimed):
            break
        passed += 1
    return _Run(eps, np.array(seconds), float(np.mean(counts)), passed)


def report(options: Options, rows: list[Row]) -> Report:
    def mean(sequence: str, *names: str, of: str = "seconds") -> float:
        """Over the seeds, of the fastest variant of these solvers that passed on each."""
        values = []
        for seed in range(options.count):
            passed = select(rows, sequence=sequence, seed=seed, status="solved")
            own = [row for row in passed if row["solver"] in names]
            values.append(min(own, key=lambda row: row["seconds"])[of] if own else math.nan)
        return float(np.mean(values))

    def cell(sequence: str, solver: str) -> str:
        seconds, iterations = mean(sequence, solver), mean(sequence, solver, of="iterations")
        return "–" if math.isnan(seconds) else f"{seconds * 1e3:.3f} ({iterations:.1f})"

    over = {
        label: [mean(name, OURS) / mean(name, *others) for name in SEQUENCES]
        for label, others in (("OSQP", ("osqp",)), ("the fastest rival", RIVALS))
    }
    lines = [[solver, *(cell(name, solver) for name in SEQUENCES)] for solver in (OURS, *RIVALS)]
    lines += [[f"qpgym over {label}", *map(_figure, ratios)] for label, ratios in over.items()]
    targets = [
        Target(f"{name}: at most {TARGET} of OSQP's time", _figure(ratio), ratio <= TARGET)
        for name, ratio in zip(SEQUENCES, over["OSQP"], strict=True)
    ]
    title = "Mean milliseconds (and iterations) per update and re-solve"
    return Report([Table(title, ("Solver", *SEQUENCES), lines, METHOD)], targets)


def _figure(ratio: float) -> str:
    return "–" if math.isnan(ratio) else f"{ratio:.3f}"


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=("solver", "variant", *_Run._fields),
    report=report,
    warm_up=lambda options: [solvers.require(rival) for rival in RIVALS],
    weights=solvers.default_weights,
)
