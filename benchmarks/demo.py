"""A first look: the shipped policies beside OSQP, on problems that they have not seen."""

import dataclasses
from typing import Any

from qpgym import FAST, PAPER, solve
from qpgym.benchmarks.harness import Benchmark, Row, Task, column, select
from qpgym.benchmarks.report import Report, Table
from qpgym.benchmarks.solver import solvers
from qpgym.problems import PAPER_FAMILIES, generate

PAPER_POLICIES = ("ca-admm", "rlqp", "osqp rule")
SOLVERS = {"compact": solvers.Ours, "osqp package": solvers.OSQP}


@dataclasses.dataclass(frozen=True)
class Options:
    count: int = 10
    """Problems per family."""


def tasks(options: Options) -> list[Task]:
    return [
        {"problem": family, "seed": seed, "method": method}
        for family in PAPER_FAMILIES
        for seed in range(options.count)
        for method in (*PAPER_POLICIES, *SOLVERS)
    ]


def measure(options: Options, task: Task) -> dict[str, Any]:
    qp, method = generate(task["problem"], task["seed"]), task["method"]
    if method in SOLVERS:
        timing = solvers.time_solve(SOLVERS[method](qp), time_limit=5.0)
        return {"status": timing.status, "iterations": timing.iterations, "seconds": timing.seconds}
    policy = "osqp" if method == "osqp rule" else f"{method}/{task['problem']}"
    result = solve(qp, policy=policy, protocol=PAPER)
    return {"status": result.status, "iterations": result.iterations}


def report(options: Options, rows: list[Row]) -> Report:
    def cell(family: str, method: str) -> str:
        own = select(rows, problem=family, method=method)
        text = f"{column(own, 'iterations').mean():.1f}"
        if method in SOLVERS:
            text += f" in {column(own, 'seconds').mean() * 1e3:.2f} ms"
        failures = len(own) - len(select(own, status="solved"))
        return f"{text} ({failures} failed)" if failures else text

    def table(title: str, methods: tuple[str, ...]) -> Table:
        lines = [[name, *(cell(name, method) for method in methods)] for name in PAPER_FAMILIES]
        return Table(title, ("Family", *methods), lines)

    return Report(
        [
            table(f"The paper's protocol: mean iterations to {PAPER.eps_abs:g}", PAPER_POLICIES),
            table(f"The solver: mean iterations and time to {FAST.eps_abs:g}", tuple(SOLVERS)),
        ]
    )


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=("iterations", "seconds"),
    report=report,
    warm_up=lambda options: solve(generate("control")),
)
