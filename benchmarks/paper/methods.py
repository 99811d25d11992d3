"""The methods that the paper compares, each held to the `paper` protocol's test."""

import dataclasses
import functools
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
import osqp
import scipy.sparse as sp

import qpgym
from qpgym import QP, PolicyError, ProblemError, Protocol, Status
from qpgym.benchmarks.harness import Benchmark, Row, Task
from qpgym.benchmarks.report import Report
from qpgym.evaluation import fit_baseline
from qpgym.policy import Policy, shipped_policies
from qpgym.problems import generate
from qpgym.protocol import PAPER
from qpgym.suites import tuning_problems

Method = Literal["ca-admm", "rlqp", "constant", "osqp-rule", "osqp-package"]
LEARNED = ("ca-admm", "hga", "rlqp")
TEST_SEEDS = 10_000
COLUMNS = ("n", "m", "iterations", "seconds", "objective")


@dataclasses.dataclass(frozen=True)
class PaperOptions:
    methods: tuple[Method, ...] = ("ca-admm", "rlqp", "constant", "osqp-rule", "osqp-package")
    """The methods to run. Targets need ca-admm."""
    weights: Path | None = None
    """A folder of KIND/SET.safetensors files to use in place of the shipped policies."""


Options = TypeVar("Options", bound=PaperOptions)


def paper_tasks(options: PaperOptions, trained_on: str, count: int, **group: Any) -> list[Task]:
    """Each method on the first `count` test seeds. Methods take turns, to share any slow spell."""
    if not 1 <= count <= TEST_SEEDS:
        raise ProblemError(f"a count must be between 1 and {TEST_SEEDS}, got {count}")
    return [
        {**group, "seed": seed, **contender}
        for seed in range(count)
        for contender in contenders(options, trained_on)
    ]


def contenders(options: PaperOptions, trained_on: str) -> list[Task]:
    return [
        {"method": method, "trained_on": trained_on if method in (*LEARNED, "constant") else ""}
        for method in dict.fromkeys(options.methods)
    ]


def measure_generated(options: PaperOptions, task: Task) -> dict[str, Any]:
    return solve(options, task, problem(task), PAPER.replace(interval=task.get("interval")))


def paper_benchmark(
    options: type[Options],
    tasks: Callable[[Options], list[Task]],
    report: Callable[[Options, list[Row]], Report],
    measure: Callable[[Options, Task], dict[str, Any]] = measure_generated,
    columns: Iterable[str] = (),
) -> Benchmark[Options]:
    """A benchmark whose tasks each name a `method` and what it was `trained_on`."""

    def used(chosen: Options) -> Iterable[Task]:
        return {(task["method"], task["trained_on"]): task for task in tasks(chosen)}.values()

    return Benchmark(
        options=options,
        tasks=tasks,
        measure=measure,
        columns=(*COLUMNS, *columns),
        report=report,
        warm_up=lambda chosen: _warm_up(chosen, used(chosen)),
        weights=lambda chosen: [
            _weights(chosen, t) for t in used(chosen) if t["method"] in LEARNED
        ],
    )


def problem(task: Task) -> QP:
    """The task's generated problem. Its `size`, if any, is a range such as `10-15`."""
    return _generate(task["problem"], task["seed"], task.get("size"))


def policy(options: PaperOptions, task: Task) -> Policy:
    """The task's rule or learned policy."""
    if not task["trained_on"]:
        return qpgym.load_policy("osqp", PAPER)
    if task["method"] == "constant":
        return fit_baseline("constant", tuning_problems(task["trained_on"]), PAPER)
    path = _weights(options, task)
    loaded = qpgym.load_policy(path)
    trained_under = getattr(loaded, "protocol", PAPER)
    if trained_under.replace(interval=PAPER.interval, max_iter=PAPER.max_iter) != PAPER:
        raise PolicyError(f"{path} was not trained under the paper protocol")
    return loaded


def solve(
    options: PaperOptions,
    task: Task,
    qp: QP,
    protocol: Protocol = PAPER,
    time_limit: float | None = None,
) -> dict[str, Any]:
    """Solve with the task's method. The time includes set-up, but not loading a policy."""
    if task["method"] == "osqp-package":
        status, iterations, x, seconds = solve_with_package(qp, protocol, time_limit)
    else:
        chosen = policy(options, task)
        start = time.perf_counter()
        result = qpgym.solve(qp, policy=chosen, protocol=protocol, time_limit=time_limit)
        seconds = time.perf_counter() - start
        status, iterations, x = result.status, result.iterations, result.x
    objective = qp.objective(x) if status == Status.SOLVED else np.nan
    values = (qp.n, qp.m, iterations, seconds, objective)
    return {"status": status, **dict(zip(COLUMNS, values, strict=True))}


def solve_with_package(
    qp: QP, protocol: Protocol = PAPER, time_limit: float | None = None
) -> tuple[Status, int, np.ndarray, float]:
    """The status, iterations, x and seconds of the `osqp` package on the paper-scaled problem.

    It keeps its own Ruiz scaling and its own ρ, and tests the residuals of the problem that it
    was given, which makes its test the protocol's.
    """
    scaled = paper_scaled(qp)
    upper = sp.triu(scaled.P, format="csc")
    solver = osqp.OSQP()
    start = time.perf_counter()
    solver.setup(
        *(upper, scaled.q, scaled.A, scaled.l, scaled.u),
        eps_abs=protocol.eps_abs,
        eps_rel=protocol.eps_rel,
        check_dualgap=False,
        check_termination=1,
        max_iter=protocol.max_iter,
        adaptive_rho_interval=protocol.interval,
        # Every problem here has a solution, so a verdict of infeasible could only cost it one.
        eps_prim_inf=1e-15,
        eps_dual_inf=1e-15,
        time_limit=time_limit or 1e10,
        verbose=False,
    )
    result = solver.solve(raise_error=False)
    seconds = time.perf_counter() - start
    if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
        raise KeyboardInterrupt
    if result.info.status_val == osqp.SolverStatus.OSQP_SOLVED:
        status = Status.SOLVED
    elif result.info.iter >= protocol.max_iter:  # "solved inaccurate" passes a looser test
        status = Status.MAX_ITER
    elif time_limit and seconds >= time_limit:
        status = Status.TIME_LIMIT
    else:
        status = Status.NUMERICAL_ERROR
    return status, result.info.iter, np.array(result.x), seconds


def paper_scaled(qp: QP) -> QP:
    """The paper's Algorithms 1 and 2, which leave x as it is."""
    cost = abs(2 * qp.P - sp.diags(qp.P.diagonal())).max() or 1.0
    rows = abs(qp.A).max(axis=1).toarray().ravel()
    rows[rows == 0] = 1.0
    return QP(qp.P / cost, qp.q / cost, sp.diags(1 / rows) @ qp.A, qp.l / rows, qp.u / rows)


@functools.lru_cache(maxsize=1)
def _generate(family: str, seed: int, size: str | None) -> QP:
    if size is None:
        return generate(family, seed)
    low, high = map(int, size.split("-"))
    return generate(family, seed, (low, high))


def _weights(options: PaperOptions, task: Task) -> Path:
    name = f"{task['method']}/{task['trained_on']}"
    path = (
        options.weights / f"{name}.safetensors" if options.weights else shipped_policies().get(name)
    )
    if path is None or not path.is_file():
        raise PolicyError(
            f"the policy {name} has no weights in {options.weights or 'this installation'}; "
            f"train it with `qpgym retrain`, or leave {task['method']} out of --methods"
        )
    return path


def _warm_up(options: PaperOptions, tasks: Iterable[Task]) -> None:
    qp = generate("random_qp", size=50)
    for task in tasks:
        solve(options, task, qp, PAPER.replace(max_iter=20))
