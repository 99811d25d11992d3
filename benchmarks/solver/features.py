"""Whether memory and neighbours pay: the compact policy is trained with and without each."""

import dataclasses
import tempfile
from typing import Any, Literal

import qpgym
from qpgym import compact
from qpgym.agents.compact.train import CompactConfig, train
from qpgym.agents.training.run import Run
from qpgym.benchmarks.harness import Benchmark, Row, Task, column
from qpgym.benchmarks.report import Report, Table
from qpgym.benchmarks.solver.solvers import geometric_mean
from qpgym.policy_file import read_policy_file
from qpgym.problems import generate

Variant = Literal["all features", "no memory", "no neighbours", "neither"]
VARIANTS: dict[str, Any] = {
    "all features": (),
    "no memory": ("memory",),
    "no neighbours": ("neighbours",),
    "neither": ("memory", "neighbours"),
}


@dataclasses.dataclass(frozen=True)
class Options:
    steps: int = 300
    """Of each training."""
    seeds: int = 2
    """Trainings of each variant."""
    count: int = 600
    """Test problems from `mixed`."""
    variants: tuple[Variant, ...] = ("all features", "no memory", "no neighbours", "neither")


def measure(options: Options, task: Task) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        config = CompactConfig(
            steps=options.steps,
            seed=task["seed"],
            without=VARIANTS[task["variant"]],
            validation_problems=max(1, options.count // 3),
            out=folder,
            quiet=True,
        )
        trained = compact.from_file(read_policy_file(Run(train(config)).policy_path))
    policy = dataclasses.replace(trained, hands_over=False)  # The barrier would hide differences.
    results = [qpgym.solve(generate("mixed", k), policy=policy) for k in range(options.count)]
    return {"iterations": geometric_mean(max(result.iterations, 1) for result in results)}


def report(options: Options, rows: list[Row]) -> Report:
    lines = [
        [variant, *(f"{value:.2f}" for value in column(rows, "iterations", variant=variant))]
        for variant in dict.fromkeys(options.variants)
    ]
    header = ("Features", *(f"Seed {seed}" for seed in range(options.seeds)))
    title = f"Geometric mean iterations on mixed, after {options.steps} steps of training"
    return Report([Table(title, header, lines)])


BENCHMARK = Benchmark(
    options=Options,
    tasks=lambda options: [
        {"seed": k, "variant": v}
        for k in range(options.seeds)
        for v in dict.fromkeys(options.variants)
    ],
    measure=measure,
    columns=("iterations",),
    report=report,
)
