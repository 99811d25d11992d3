"""Verdicts and answers on awkward problems whose right ones are known."""

import collections
import dataclasses
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

import qpgym
from qpgym import QP, ProblemError
from qpgym.benchmarks.harness import Benchmark, Row, Task, column, select
from qpgym.benchmarks.report import Report, Table, Target
from qpgym.benchmarks.solver import solvers
from qpgym.benchmarks.solver.checks import EPS
from qpgym.benchmarks.solver.judging import OUTCOMES, Claim, Judgement, claim_of, judge_claim
from qpgym.benchmarks.solver.replay import SLOW_RULE, judge_sequence
from qpgym.problems.families.known import VERDICTS
from qpgym.problems.families.planted import X_TOLERANCE, Arrays, Planted
from qpgym.problems.families.traps import KINDS, MODELS, kind_of, trap

SEQUENCE = "update sequence"
ALL_KINDS = (*KINDS, *MODELS, SEQUENCE)
RARITY = 50
"""A kind that takes no turns gets one problem for so many of the others, as it is slow."""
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
    """Problems of the small kinds, in turn. Each of the others gets a fiftieth as many."""
    kind: str | None = None
    """Run `count` of this kind alone, such as 'flux knockout' or 'update sequence'."""
    first_seed: int = 0
    solvers: tuple[Literal["qpgym", "osqp"], ...] = ("qpgym", "osqp")
    policy: str = "compact"
    max_iter: int = 10_000
    """For both solvers."""


def judge(seed: int, solver: str = "qpgym", kind: str | None = None, **settings: Any) -> Judgement:
    """Solve the problem `trap(seed, kind)`, with any settings of that solver, and judge the answer.

    The kind may also be `update sequence`, which only qpgym takes.
    """
    case = None if kind == SEQUENCE else trap(seed, kind)
    try:
        if case is None:
            return judge_sequence(seed, **settings)
        if solver == "osqp":
            claim = _ask_osqp(case, **settings)
        else:
            claim = _ask_qpgym(case, seed % SPARSE_EVERY == 0, **settings)
    except Exception as error:  # One seed's crash must not hide the rest of its block.
        return Judgement("crashed", f"{type(error).__name__}: {error}")
    return judge_claim(case, claim)


def _ask_qpgym(case: Planted, sparse: bool, **settings: Any) -> Claim:
    first = case.earlier or case.problem
    parts: Any = (QP(*first),) if sparse else first
    solver = qpgym.Solver(*parts, **settings)
    result = solver.solve()
    if case.earlier is not None:
        solver.update(**_changes(case.earlier, case.problem))
        result = solver.solve()
    return claim_of(result)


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
    if options.kind not in (None, *ALL_KINDS):
        raise ProblemError(f"no kind is named {options.kind!r}; there are {', '.join(ALL_KINDS)}")
    found = []
    for kind in [options.kind] if options.kind else ALL_KINDS:
        rarity = 1 if kind in KINDS else RARITY
        count = options.count if options.kind else -(-options.count // rarity)
        end, block = options.first_seed + count, -(-BLOCK // rarity)
        found += [
            {"first_seed": first, "last_seed": min(first + block, end) - 1}
            | {"kind": kind, "solver": solver}
            for first in range(options.first_seed, end, block)
            for solver in dict.fromkeys(options.solvers)
            if kind != SEQUENCE or solver == "qpgym"
        ]
    return found


def measure(options: Options, task: Task) -> dict[str, Any]:
    settings: dict[str, Any] = {"max_iter": options.max_iter}
    if task["solver"] == "qpgym":
        settings["policy"] = qpgym.load_policy(options.policy)
    judged = {
        seed: judge(seed, task["solver"], task["kind"], **settings)
        for seed in range(task["first_seed"], task["last_seed"] + 1)
        if options.kind or task["kind"] not in KINDS or kind_of(seed) == task["kind"]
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
    kinds = dict.fromkeys(row["kind"] for row in rows)
    note = (
        f"Seeds from {options.first_seed:,}, at 1e-6 and {options.max_iter:,} iterations. "
        f"Slow: a re-solve that took {SLOW_RULE}. "
        "Undecided: ended at a limit. Tolerated: called solved although it has no solution, with "
        "an x and y that do pass the test. Wrong: any other false verdict, an answer or "
        "certificate that fails an independent check, or an x that is off the planted one by more "
        "than 0.1% of its largest entry, in the original units. x is judged wherever passing the "
        "test in those units would keep it that close, to first order. A knockout's growth must be "
        "right to 1e-4, and a curve's cost to 0.1%. An update sequence, which only qpgym takes, "
        "counts as its gravest solve, and its x is held against a cold solver's."
    )
    count = max(sum(total(outcome, solver=s) for outcome in OUTCOMES) for s in names)
    title = f"Verdicts on {count:,} problems"
    tables = [Table(title, ("Solver", *header), [line(s, solver=s) for s in names], note)]
    tables += [
        Table(f"{s}, by kind", ("Kind", *header), [line(k, solver=s, kind=k) for k in kinds])
        for s in names
    ]
    if "qpgym" not in names:
        return Report(tables)
    ours = {outcome: total(outcome, solver="qpgym") for outcome in OUTCOMES}
    ours["crashed"] += len(select(rows, solver="qpgym", status="error"))
    decided = (ours["right"] + ours["slow"]) / max(count, 1)
    targets = [Target(f"None {o}", f"{ours[o]:,}", ours[o] == 0) for o in OUTCOMES[3:]]
    targets.append(Target("At least 99.9% decided, and right", f"{decided:.3%}", decided >= 0.999))
    faults = {kind: _faults(select(rows, solver="qpgym", kind=kind)) for kind in kinds}
    findings = [f"qpgym's seeds of {kind}: {seeds}" for kind, seeds in faults.items() if seeds]
    return Report(tables, targets, findings=findings)


def _faults(rows: list[Row]) -> str:
    listed = [
        fault for row in select(rows, status="ok") for fault in row["seeds_not_right"].split()
    ]
    listed.sort(key=lambda fault: -OUTCOMES.index(fault.partition(":")[2]))
    return " ".join(listed[:SEEDS_LISTED])


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=(*COUNTS, "iterations", "seeds_not_right"),
    report=report,
    warm_up=lambda options: qpgym.load_policy(options.policy),
    weights=solvers.default_weights,
)
