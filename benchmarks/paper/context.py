"""Whether the graph and the history help where episodes are long: the `fast` protocol."""

import dataclasses
import functools
from statistics import geometric_mean
from typing import Any

import numpy as np

import qpgym
from qpgym import QP
from qpgym.benchmarks.harness import Benchmark, Row, Task, select
from qpgym.benchmarks.paper import tables, trainings
from qpgym.benchmarks.paper.methods import LEARNED
from qpgym.benchmarks.paper.trainings import Training, TrainingOptions, ratio_interval
from qpgym.benchmarks.report import Report, Table, Target
from qpgym.policy import shipped_policies
from qpgym.problems import datasets, generate, load

BASELINES = ("active-set", "compact")
COMPARISONS = (
    ("ca-admm", "active-set"),
    ("ca-admm", "compact"),
    ("ca-admm", "rlqp"),
    ("ca-admm", "hga"),
    ("hga", "rlqp"),
    ("deep", "ca-admm"),
    ("deep", "compact"),
)
TARGETS = (("ca-admm", "active-set", 0.7), ("ca-admm", "rlqp", 1), ("deep", "ca-admm", 0.85))
MIXED, PUBLIC = "mixed", "maros_meszaros"


@dataclasses.dataclass(frozen=True)
class Options(TrainingOptions):
    count: int = 200
    """Problems from `mixed`."""
    nonzeros: int = 10_000
    """Take the Maros–Mészáros problems with at most this many in P and A. With 0, take none."""
    max_iter: int = 200
    """An unsolved problem counts this many iterations."""


def lineup(options: Options) -> list[Training]:
    kinds = [("fast", agent, ["--preset", "fast"]) for agent in LEARNED]
    # `flags` are DDPG's, which the deep policy's trainer does not take.
    return trainings.for_each_seed(
        options, kinds + ([] if options.flags else [("fast", "deep", [])])
    )


def tasks(options: Options) -> list[Task]:
    problems = [(MIXED, str(seed)) for seed in range(options.count)]
    problems += [(PUBLIC, name) for name in _public_problems(options.nonzeros)]
    methods = [(name, "") for name in BASELINES] + [(t.agent, t.name) for t in lineup(options)]
    return [
        {"set": group, "problem": problem, "method": method, "run": run}
        for group, problem in problems
        for method, run in methods
    ]


def measure(options: Options, task: Task) -> dict[str, Any]:
    policy = options.runs / task["run"] / "policy.safetensors" if task["run"] else task["method"]
    qp = _problem(task["set"], task["problem"])
    limited = qpgym.FAST.replace(max_iter=options.max_iter)
    return tables.outcome(qpgym.evaluate(policy, qp, baselines=(), protocol=limited))


def report(options: Options, rows: list[Row]) -> Report:
    sets = {name: own for name in (MIXED, PUBLIC) if (own := select(rows, set=name))}
    means = {name: _geometric_means(options, own) for name, own in sets.items()}
    shown = [_iterations(options, sets, means), _ratios(means), _selection(options)]
    targets = []
    for ours, other, bound in TARGETS:
        if {ours, other} <= (mixed := means.get(MIXED, {})).keys():
            pair = mixed[ours], mixed[other]
            goal = f"{ours} over {other} on mixed is at most {bound}"
            targets.append(Target(goal, _ratio(*pair), ratio_interval(*pair)[0] <= bound))
    return Report(shown, targets)


Means = dict[str, list[float]]
"""By method, a geometric mean of the iterations for each of its training seeds."""


def _by_run(rows: list[Row], method: str) -> list[list[Row]]:
    own = select(rows, method=method)
    return [select(own, run=run) for run in dict.fromkeys(row["run"] for row in own)]


def _geometric_means(options: Options, rows: list[Row]) -> Means:
    def count(row: Row) -> int:
        return max(row["iterations"], 1) if row["status"] == "solved" else options.max_iter

    return {
        method: [geometric_mean(map(count, own)) for own in runs]
        for method in ("deep", *LEARNED, *BASELINES)
        if (runs := _by_run(rows, method))
    }


def _iterations(options: Options, sets: dict[str, list[Row]], means: dict[str, Means]) -> Table:
    header, lines = ["Policy"], {method: [method] for method in next(iter(means.values()))}
    for name, rows in sets.items():
        header += [name, f"Solved of {len({row['problem'] for row in rows})}"]
        for method, line in lines.items():
            solved = (len(select(own, status="solved")) for own in _by_run(rows, method))
            line += [trainings.with_interval(means[name][method]), ", ".join(map(str, solved))]
    return Table(
        "Geometric mean iterations under the fast protocol, with the safeguard off",
        header,
        list(lines.values()),
        "The mean over training seeds with its 95% interval, and what each seed solved. An "
        f"unsolved problem counts {options.max_iter} iterations.",
    )


def _ratio(ours: list[float], theirs: list[float]) -> str:
    return "{:.2f} ({:.2f}–{:.2f})".format(*ratio_interval(ours, theirs))


def _ratios(means: dict[str, Means]) -> Table:
    lines = [
        [f"{ours} over {theirs}", *(_ratio(own[ours], own[theirs]) for own in means.values())]
        for ours, theirs in COMPARISONS
        if all({ours, theirs} <= own.keys() for own in means.values())
    ]
    note = "The 95% intervals are over training seeds, on these problems."
    return Table("Ratios of iterations", ["Ratio", *means], lines, note)


def _selection(options: Options) -> Table:
    lines = []
    for training in (each for each in lineup(options) if each.agent in LEARNED):
        curve = trainings.validations(options, training)
        kept = list(curve)[np.argmin(list(curve.values()))]
        figures = (f"{curve[step]:.2f}" for step in (0, max(curve), kept))
        lines.append([training.name, *figures, str(kept)])
    header = "Training", "After imitation", "After DDPG", "Best", "At step"
    note = "The best weights are kept. Those of step 0 owe nothing to DDPG."
    return Table("Mean iterations on the validation problems", header, lines, note)


def _public_problems(nonzeros: int) -> list[str]:
    if nonzeros <= 0:
        return []
    if not (names := datasets.maros_meszaros_names(on_disk=True)):
        datasets.dataset_path(f"{PUBLIC}/HS21")  # raises, saying how to get it
    sizes = {name: (qp := _problem(PUBLIC, name)).P.nnz + qp.A.nnz for name in names}
    return [name for name, size in sizes.items() if size <= nonzeros]


@functools.lru_cache(maxsize=1)
def _problem(group: str, name: str) -> QP:
    return generate(MIXED, int(name)) if group == MIXED else load(f"{PUBLIC}/{name}")


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=("iterations",),
    report=report,
    weights=lambda options: [
        shipped_policies()["compact"],
        *trainings.finish(options, lineup(options)),
    ],
)
