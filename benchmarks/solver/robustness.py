"""Verdicts on awkward problems whose right verdict is known."""

import dataclasses
from typing import Any

import numpy as np

import qpgym
from qpgym import QP, Status
from qpgym.benchmarks.harness import Benchmark, Row, Task, select
from qpgym.benchmarks.report import Report, Table, Target
from qpgym.benchmarks.solver import solvers
from qpgym.problems.families.known import SCALINGS, VERDICTS, known_case

OUTCOMES = ("right", "undecided", "tolerated", "wrong", "error")
_OSQP_VERDICTS = {verdict.replace("_", " "): verdict for verdict in VERDICTS}


@dataclasses.dataclass(frozen=True)
class Options:
    count: int = 10_000
    policy: str = "compact"
    max_iter: int = 10_000
    """For both solvers."""


def tasks(options: Options) -> list[Task]:
    return [{"seed": k, "solver": s} for k in range(options.count) for s in ("qpgym", "osqp")]


def measure(options: Options, task: Task) -> dict[str, Any]:
    qp, truth, _, scaling = known_case(task["seed"])
    if task["solver"] == "qpgym":
        result = qpgym.solve(qp, policy=options.policy, max_iter=options.max_iter)
        verdict, iterations, answer = str(result.status), result.iterations, (result.x, result.y)
        proved = result.certificate is None or certifies(qp, truth, result.certificate)
    else:
        osqp = solvers.OSQP(qp, max_iter=options.max_iter)
        osqp.solve(solvers.EPS, 60.0)
        _, iterations, answer = osqp.outcome()
        verdict, proved = str(_OSQP_VERDICTS.get(osqp.result.info.status, "limit")), True
    if verdict not in VERDICTS:
        status = "undecided"
    elif verdict == Status.SOLVED and solvers.error_ratio(qp, *answer) <= 1:
        status = "right" if truth == verdict else "tolerated"
    else:
        status = "right" if verdict == truth != Status.SOLVED and proved else "wrong"
    facts = {"truth": str(truth), "scaling": scaling, "verdict": verdict}
    return {"status": status, "iterations": iterations, **facts}


def certifies(qp: QP, verdict: Status, ray: np.ndarray) -> bool:
    """Whether a ray proves the verdict, with each sum held to 1e-12 of its terms."""

    def rounding(matrix: Any) -> np.ndarray:
        return 1e-12 * (abs(matrix) @ abs(ray))

    if verdict is Status.PRIMAL_INFEASIBLE and len(ray) == qp.m:
        support = np.where(ray > 0, qp.u, qp.l)[ray != 0] @ ray[ray != 0]
        return bool(support < 0 and (abs(qp.A.T @ ray) <= rounding(qp.A.T)).all())
    if verdict is Status.DUAL_INFEASIBLE and len(ray) == qp.n:
        change = qp.A @ ray
        pushes = np.isfinite(np.where(change > 0, qp.u, qp.l)) & (abs(change) > rounding(qp.A))
        return bool(
            qp.q @ ray < 0 and (abs(qp.P @ ray) <= rounding(qp.P)).all() and not pushes.any()
        )
    return False


def report(options: Options, rows: list[Row]) -> Report:
    def counts(**values: Any) -> list[str]:
        return [f"{len(select(rows, status=outcome, **values)):,}" for outcome in OUTCOMES]

    def table(title: str, name: str, values: tuple[str, ...]) -> Table:
        lines = [
            [f"{value}, {solver}", *counts(solver=solver, **{name: value})]
            for value in values
            for solver in ("qpgym", "osqp")
        ]
        return Table(title, ("Cases", *OUTCOMES), lines, long=True)

    note = (
        "Tolerated: called solved although it has no solution, with an x and y that do pass the "
        "test. Wrong: any other false verdict, or an answer or certificate that fails the check."
    )
    lines = [[solver, *counts(solver=solver)] for solver in ("qpgym", "osqp")]
    ours = {outcome: len(select(rows, solver="qpgym", status=outcome)) for outcome in OUTCOMES}
    false, decided = ours["wrong"] + ours["tolerated"], ours["right"] / options.count
    return Report(
        [
            Table(f"Verdicts on {options.count:,} problems", ("Solver", *OUTCOMES), lines, note),
            table("By the right verdict", "truth", VERDICTS),
            table("By scaling", "scaling", SCALINGS),
        ],
        [
            Target("No wrong or tolerated verdict", str(false), false == 0),
            Target("No crash", str(ours["error"]), ours["error"] == 0),
            Target("At least 99% decided", f"{decided:.2%}", decided >= 0.99),
        ],
    )


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=("truth", "scaling", "verdict", "iterations"),
    report=report,
    warm_up=lambda options: qpgym.load_policy(options.policy),
    weights=solvers.default_weights,
)
