"""What the protocol, the rule, the learning and the safeguard each add to the solver."""

import collections
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import qpgym
from qpgym import QP
from qpgym.agents.compact.policy import untrained
from qpgym.benchmarks.harness import Benchmark, Row, Task, column
from qpgym.benchmarks.report import Report, Table
from qpgym.benchmarks.solver import solvers
from qpgym.core import ADMM
from qpgym.problems import PAPER_FAMILIES, generate, load
from qpgym.problems.datasets import maros_meszaros_names

MAX_ITER = 2_000
DEFAULT = "compact with the safeguard"
STAGES = ("opening", "policy", "barrier", "crossover", "fixed")
SETS = ("seven families", "mixed", "maros-meszaros")


@dataclasses.dataclass(frozen=True)
class Options:
    count: int = 350
    """Problems from the seven families, and again from `mixed`."""
    largest: int = 10_000
    """The most variables and rows, together, of a Maros–Mészáros problem that is included."""


def _ours(policy: Any, **settings: Any) -> Callable[[QP], solvers.Contender]:
    return functools.partial(solvers.Ours, policy=policy, max_iter=MAX_ITER, **settings)


STEPS: dict[str, Callable[[QP], solvers.Contender]] = {
    "osqp package": functools.partial(solvers.OSQP, max_iter=MAX_ITER, check_termination=1),
    "fast protocol, OSQP's rule": _ours("osqp", safeguard=False),
    "fast protocol, active-set rule": _ours("active-set", safeguard=False),
    "compact before training": _ours(untrained(np.random.default_rng(0), 1), safeguard=False),
    "compact": _ours("compact", safeguard=False),
    DEFAULT: _ours("compact"),
}


def tasks(options: Options) -> list[Task]:
    seeds = range(options.count)
    public = (f"maros_meszaros/{name}" for name in maros_meszaros_names(on_disk=True))
    problems = (
        [(PAPER_FAMILIES[seed % len(PAPER_FAMILIES)], seed) for seed in seeds],
        [("mixed", seed) for seed in seeds],
        [(name, 0) for name in public if _size(name) <= options.largest] if options.largest else [],
    )
    return [
        {"set": name, "problem": problem, "seed": seed, "step": step}
        for name, members in zip(SETS, problems, strict=True)
        for problem, seed in members
        for step in STEPS
    ]


def measure(options: Options, task: Task) -> dict[str, Any]:
    qp = _problem(task["problem"], task["seed"])
    contender = STEPS[task["step"]](qp)
    contender.solve(solvers.EPS, 60.0)
    claimed, iterations, _ = contender.outcome()
    row = {"status": "solved" if claimed else "unsolved", "iterations": iterations}
    return row | {"stage": _ending_stage(qp)} if task["step"] == DEFAULT and claimed else row


def _ending_stage(qp: QP) -> str:
    admm = ADMM(qp.P, qp.q, qp.A, qp.l, qp.u, qpgym.FAST.replace(max_iter=MAX_ITER))
    stage = admm.solve(qpgym.load_policy("compact").native).stage  # type: ignore[arg-type]
    return "opening" if admm.opened else stage


@functools.lru_cache(maxsize=1)
def _problem(name: str, seed: int) -> QP:
    return load(name) if "/" in name else generate(name, seed)


def _size(name: str) -> int:
    qp = load(name)
    return qp.n + qp.m


def report(options: Options, rows: list[Row]) -> Report:
    def cell(**values: str) -> str:
        solved = column(rows, "status", **values) == "solved"
        iterations = np.where(solved, column(rows, "iterations", **values), MAX_ITER).clip(1)
        return f"{solvers.geometric_mean(iterations):.1f} ({solved.sum()}/{len(solved)})"

    names = dict.fromkeys(row["set"] for row in rows)
    lines = [[step, *(cell(set=name, step=step) for name in names)] for step in STEPS]
    note = f"A failure counts as the limit of {MAX_ITER:,} iterations."
    title = "Geometric mean iterations (and problems solved)"
    ended = collections.Counter((row.get("stage"), row["set"]) for row in rows)
    stages = [[stage, *(str(ended[stage, name]) for name in names)] for stage in STAGES]
    return Report(
        [
            Table(title, ("Solver", *names), lines, note),
            Table("The stage that ends the default's solves", ("Stage", *names), stages),
        ]
    )


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=("iterations", "stage"),
    report=report,
    warm_up=lambda options: qpgym.load_policy("compact"),
    weights=solvers.default_weights,
)
