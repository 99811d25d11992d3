"""The agents as published against the tuned ones, and the departures that lie between them."""

import dataclasses
import functools
from typing import Any

import numpy as np

import qpgym
from qpgym import QP
from qpgym.agents.training.config import as_arguments
from qpgym.agents.training.presets import DEPARTURES
from qpgym.benchmarks.harness import Benchmark, Row, Task, column, select
from qpgym.benchmarks.paper import tables, trainings
from qpgym.benchmarks.paper.methods import LEARNED
from qpgym.benchmarks.paper.size import TRAINING_SIZE, sizes_up_to
from qpgym.benchmarks.paper.tables import PAPER_LABELS
from qpgym.benchmarks.paper.trainings import Training, TrainingOptions, with_range
from qpgym.benchmarks.report import Report, Table, Target
from qpgym.evaluation import fit_baseline
from qpgym.problems import generate
from qpgym.protocol import PAPER
from qpgym.suites import tuning_problems

SIZES = (TRAINING_SIZE, "15-100", "100-200", "400-500", "900-1000")
VARIANTS = ("published", "tuned")
WALK = ("published", *list(DEPARTURES)[:-1], "tuned")
"""Each variant makes one more departure, in the order of DEPARTURES, and is named after it."""
LONGER = {"steps": 64_000, "round_steps": 3_200, "lr_half_life": 22_000, "validation_problems": 256}
"""The walk's last step: the budget of the shipped `rlqp/random_qp`, four times the default."""
CONSTANT = Training("tuned", "constant", 0, ())


@dataclasses.dataclass(frozen=True)
class Options(TrainingOptions):
    count: int = 100
    """Problems at the training size."""
    large_count: int = 10
    """Problems in each range of sizes above it."""
    largest: int = 1000
    """Leave out the ranges that go above this many variables."""


def flags(variant: str) -> list[str]:
    """The paper's settings for every departure that the variant has not made yet."""
    if variant == "longer":
        return as_arguments(LONGER)
    remaining = list(DEPARTURES.values())[WALK.index(variant) :]
    return [word for settings in remaining for word in as_arguments(settings)]


def lineup(options: Options) -> list[Training]:
    kinds = [(variant, agent) for agent in LEARNED for variant in VARIANTS]
    kinds += [(variant, "rlqp") for variant in (*WALK[1:-1], "longer")]
    return trainings.for_each_seed(options, ((*kind, flags(kind[0])) for kind in kinds))


def tasks(options: Options) -> list[Task]:
    return [
        {"size": size, "variant": t.variant, "agent": t.agent, "seed": t.seed, "run": t.name}
        for size in sizes_up_to(options.largest)
        for t in (*lineup(options), CONSTANT)
        if size == TRAINING_SIZE or (size in SIZES and t.variant in VARIANTS)
    ]


def measure(options: Options, task: Task) -> dict[str, Any]:
    policy: Any = options.runs / task["run"] / "policy.safetensors"
    if task["agent"] == "constant":
        policy = fit_baseline("constant", tuning_problems("random_qp"), PAPER)
    count = options.count if task["size"] == TRAINING_SIZE else options.large_count
    score = qpgym.evaluate(policy, _problems(task["size"], count), baselines=(), protocol=PAPER)
    return {"iterations": score.iterations.mean(), "problems": count, "solved": score.solved.sum()}


def report(options: Options, rows: list[Row]) -> Report:
    small = select(rows, size=TRAINING_SIZE)
    targets = []
    if len(ours := column(small, "iterations", agent="ca-admm", variant="published")):
        theirs, median = tables.published("size", "ca-admm")[TRAINING_SIZE].mean, np.median(ours)
        goal = f"CA-ADMM as published is within 25% of the paper's {theirs:.1f}"
        targets.append(Target(goal, with_range(list(ours)), abs(median / theirs - 1) <= 0.25))
    return Report([_by_size(rows), _walk(small), _each(options, small)], targets)


def _by_size(rows: list[Row]) -> Table:
    sizes, lines = list(dict.fromkeys(column(rows, "size"))), []
    for agent in LEARNED:
        paper = tables.published("size", agent)
        lines.append(
            [f"{PAPER_LABELS[agent]}, paper", "", *(f"{paper[s].mean:.1f}" for s in sizes)]
        )
        for variant in VARIANTS:
            if own := select(rows, agent=agent, variant=variant):
                seeds = str(len(select(own, size=TRAINING_SIZE)))
                cells = (with_range(list(column(own, "iterations", size=s))) for s in sizes)
                lines.append([f"{PAPER_LABELS[agent]}, {variant}", seeds, *cells])
    constant = (f"{mean:.1f}" for mean in column(rows, "iterations", agent=CONSTANT.agent))
    lines.append([tables.LABELS[CONSTANT.agent], "", *constant])
    unsolved = np.nansum(column(rows, "problems") - column(rows, "solved"))
    return Table(
        "Mean iterations on random_qp by number of variables, after training with 10 to 15",
        ["Agent", "Seeds", *sizes],
        lines,
        "The median over training seeds, then the least and the most. An unsolved problem counts "
        f"{PAPER.max_iter:,} iterations, and {unsolved:.0f} solves ended so.",
    )


def _walk(small: list[Row]) -> Table:
    labels = "none", *(f"+ {step}" for step in (*DEPARTURES, "longer"))
    lines = [
        [label, str(len(means)), with_range(list(means))]
        for variant, label in zip((*WALK, "longer"), labels, strict=True)
        if len(means := column(small, "iterations", agent="rlqp", variant=variant))
    ]
    title = "From RLQP as published to the tuned one, a departure at a time"
    return Table(title, ("Departures", "Seeds", "Iterations"), lines)


def _each(options: Options, small: list[Row]) -> Table:
    lines = []
    for training in lineup(options):
        curve, (row,) = trainings.validations(options, training), select(small, run=training.name)
        figures = min(curve.values()), curve[max(curve)], row["iterations"]
        lines.append([training.name, *(f"{figure:.1f}" for figure in figures)])
    header = "Training", "Best validation", "Last validation", "Test"
    return Table("Each training, at the training size", header, lines, long=True)


@functools.lru_cache(maxsize=1)
def _problems(size: str, count: int) -> list[QP]:
    low, high = map(int, size.split("-"))
    return [generate("random_qp", seed, (low, high)) for seed in range(count)]


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=("iterations", "problems", "solved"),
    report=report,
    weights=lambda options: trainings.finish(options, lineup(options)),
)
