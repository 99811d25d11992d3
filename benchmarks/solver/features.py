"""Whether memory and neighbours pay: the compact policy is trained with and without each."""

import dataclasses
import tempfile
from typing import Any, Literal

import qpgym
from qpgym import compact
from qpgym.agents.compact.train import CompactConfig, train
from qpgym.agents.training.run import Run
from qpgym.benchmarks.harness import Benchmark, Row, Task, select
from qpgym.benchmarks.report import Report, Table
from qpgym.policy_file import read_policy_file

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
    score = qpgym.evaluate(trained, "fast/mixed", options.count, baselines=())
    return {"iterations": score.mean(), "unsolved": int((~score.solved).sum())}


def report(options: Options, rows: list[Row]) -> Report:
    def cell(row: Row) -> str:
        return f"{row['iterations']:.2f}" + (f" ({row['unsolved']:.0f})" if row["unsolved"] else "")

    lines = [
        [variant, *map(cell, select(rows, variant=variant))]
        for variant in dict.fromkeys(options.variants)
    ]
    header = ("Features", *(f"Seed {seed}" for seed in range(options.seeds)))
    title = f"Geometric mean iterations on mixed, after {options.steps} steps of training"
    note = "The safeguard is off. Brackets have the unsolved problems, which count 200."
    return Report([Table(title, header, lines, note)])


BENCHMARK = Benchmark(
    options=Options,
    tasks=lambda options: [
        {"seed": k, "variant": v}
        for k in range(options.seeds)
        for v in dict.fromkeys(options.variants)
    ],
    measure=measure,
    columns=("iterations", "unsolved"),
    report=report,
)
