"""Verdicts and answers on awkward problems whose right ones are known."""

import collections
import dataclasses
import math
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

import qpgym
from qpgym import QP, ProblemError, Status
from qpgym.benchmarks.harness import Benchmark, Row, Task, column, select
from qpgym.benchmarks.report import Report, Table, Target
from qpgym.benchmarks.solver import solvers
from qpgym.benchmarks.solver.checks import EPS, certifies, error_ratio
from qpgym.problems.families.known import VERDICTS
from qpgym.problems.families.planted import X_TOLERANCE, Arrays, Planted
from qpgym.problems.families.traps import KINDS, kind_of, trap

OUTCOMES = ("right", "undecided", "tolerated", "wrong", "crashed")
COUNTS = (*OUTCOMES, "x_judged", "x_off")
BLOCK = 20_000
"""Seeds per row of results.csv, of which that row takes the ones of its kind."""
SEEDS_LISTED = 50
SPARSE_EVERY = 7
"""One problem in so many goes in as sparse matrices, and the others as arrays."""
_OSQP_VERDICTS = {verdict.replace("_", " "): verdict for verdict in VERDICTS}


@dataclasses.dataclass(frozen=True)
class Options:
    count: int = 10_000
    first_seed: int = 0
    solvers: tuple[Literal["qpgym", "osqp"], ...] = ("qpgym", "osqp")
    policy: str = "compact"
    max_iter: int = 10_000
    """For both solvers."""


class Claim(NamedTuple):
    """What a solver said."""

    verdict: str
    iterations: int
    x: np.ndarray
    y: np.ndarray
    certificate: np.ndarray | None = None


class Judgement(NamedTuple):
    outcome: str
    """One of `OUTCOMES`."""
    reason: str = ""
    iterations: int = 0
    x_error: float = math.nan
    """NaN unless a solution was claimed and the planted one is well determined."""


def judge(seed: int, solver: str = "qpgym", **settings: Any) -> Judgement:
    """Solve the problem `trap(seed)`, with any settings of that solver, and judge the answer."""
    case = trap(seed)
    try:
        if solver == "osqp":
            claim = _ask_osqp(case, **settings)
        else:
            claim = _ask_qpgym(case, seed % SPARSE_EVERY == 0, **settings)
    except Exception as error:  # One seed's crash must not hide the rest of its block.
        return Judgement("crashed", f"{type(error).__name__}: {error}")
    return judge_claim(case, claim)


def judge_claim(case: Planted, claim: Claim) -> Judgement:
    verdict, iterations, x, y, ray = claim
    if verdict not in VERDICTS:
        return Judgement("undecided", f"{verdict}, and is {case.verdict}", iterations)
    if verdict == Status.SOLVED and not error_ratio(case.problem, x, y) <= 1:
        return Judgement("wrong", "x and y fail the test", iterations)
    if verdict != case.verdict:
        outcome = "tolerated" if verdict == Status.SOLVED else "wrong"
        return Judgement(outcome, f"{verdict}, but is {case.verdict}", iterations)
    if ray is not None and not certifies(case.problem, case.verdict, ray):
        return Judgement("wrong", "the certificate fails the check", iterations)
    if (error := case.x_error(x)) > X_TOLERANCE:
        return Judgement("wrong", f"x is off by {error:.2g}", iterations, error)
    return Judgement("right", "", iterations, error)


def _ask_qpgym(case: Planted, sparse: bool, **settings: Any) -> Claim:
    first = case.earlier or case.problem
    parts: Any = (QP(*first),) if sparse else first
    solver = qpgym.Solver(*parts, **settings)
    result = solver.solve()
    if case.earlier is not None:
        solver.update(**_changes(case.earlier, case.problem))
        result = solver.solve()
    if result.certificate is None and result.status in VERDICTS[1:]:
        raise ValueError(f"{result.status} came without a certificate")
    return Claim(result.status, result.iterations, result.x, result.y, result.certificate)


def _ask_osqp(case: Planted, **settings: Any) -> Claim:
    """Its certificates are approximate by design, so only its verdicts are judged."""
    osqp = solvers.OSQP(QP(*(case.earlier or case.problem)), **settings)
    osqp.solve(EPS, 60.0)
    if case.earlier is not None:
        changes = _changes(case.earlier, case.problem)
        if "P" in changes:
            changes["Px"] = sp.csc_matrix(np.triu(changes.pop("P"))).data
        if "A" in changes:
            changes["Ax"] = sp.csc_matrix(changes.pop("A")).data
        osqp.solver.update(**changes)
        osqp.result = osqp.solver.solve(raise_error=False)
    (_, iterations, answer), status = osqp.outcome(), osqp.result.info.status
    return Claim(_OSQP_VERDICTS.get(status, status), iterations, *answer)


def _changes(old: Arrays, new: Arrays) -> dict[str, np.ndarray]:
    parts = zip(Arrays._fields, old, new, strict=True)
    return {name: after for name, before, after in parts if not np.array_equal(before, after)}


def tasks(options: Options) -> list[Task]:
    if options.first_seed < 0:
        raise ProblemError(f"first_seed must be at least 0, got {options.first_seed}")
    end = options.first_seed + options.count
    return [
        {"first_seed": first, "last_seed": min(first + BLOCK, end) - 1, "kind": kind, "solver": s}
        for first in range(options.first_seed, end, BLOCK)
        for kind in KINDS
        for s in dict.fromkeys(options.solvers)
    ]


def measure(options: Options, task: Task) -> dict[str, Any]:
    settings: dict[str, Any] = {"max_iter": options.max_iter}
    if task["solver"] == "qpgym":
        settings["policy"] = qpgym.load_policy(options.policy)
    judged = {
        seed: judge(seed, task["solver"], **settings)
        for seed in range(task["first_seed"], task["last_seed"] + 1)
        if kind_of(seed) == task["kind"]
    }
    counts = collections.Counter(judgement.outcome for judgement in judged.values())
    errors = np.array([judgement.x_error for judgement in judged.values()])
    # The gravest first, so that the undecided ones never crowd them out.
    faults = [
        f"{seed}:{outcome}"
        for outcome in OUTCOMES[:0:-1]
        for seed, judgement in judged.items()
        if judgement.outcome == outcome
    ]
    return {outcome: counts[outcome] for outcome in OUTCOMES} | {
        "x_judged": np.count_nonzero(~np.isnan(errors)),
        "x_off": np.count_nonzero(errors > X_TOLERANCE),
        "iterations": sum(judgement.iterations for judgement in judged.values()),
        "seeds_not_right": " ".join(faults[:SEEDS_LISTED]),
    }


def report(options: Options, rows: list[Row]) -> Report:
    def total(name: str, **values: str) -> int:
        return int(np.nansum(column(rows, name, **values)))

    def line(label: str, **values: str) -> list[str]:
        return [label, *(f"{total(name, **values):,}" for name in COUNTS)]

    names = dict.fromkeys(options.solvers)
    header = (*OUTCOMES, "x judged", "x off")
    last = options.first_seed + options.count - 1
    note = (
        f"Seeds {options.first_seed:,} to {last:,}, at 1e-6 and {options.max_iter:,} iterations. "
        "Undecided: ended at a limit. Tolerated: called solved although it has no solution, with "
        "an x and y that do pass the test. Wrong: any other false verdict, an answer or "
        "certificate that fails an independent check, or an x that is off the planted one by more "
        "than 0.1% of its largest entry, in the original units. x is judged wherever passing the "
        "test in those units would keep it that close, to first order."
    )
    title = f"Verdicts on {options.count:,} problems"
    tables = [Table(title, ("Solver", *header), [line(s, solver=s) for s in names], note)]
    tables += [
        Table(f"{s}, by kind", ("Kind", *header), [line(k, solver=s, kind=k) for k in KINDS])
        for s in names
    ]
    if "qpgym" not in names:
        return Report(tables)
    ours = {outcome: total(outcome, solver="qpgym") for outcome in OUTCOMES}
    ours["crashed"] += len(select(rows, solver="qpgym", status="error"))
    decided = ours["right"] / options.count
    targets = [Target(f"None {o}", f"{ours[o]:,}", ours[o] == 0) for o in OUTCOMES[2:]]
    targets.append(Target("At least 99.9% decided, and right", f"{decided:.3%}", decided >= 0.999))
    return Report(tables, targets)


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=(*COUNTS, "iterations", "seeds_not_right"),
    report=report,
    warm_up=lambda options: qpgym.load_policy(options.policy),
    weights=solvers.default_weights,
)
