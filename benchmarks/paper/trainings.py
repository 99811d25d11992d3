"""For benchmarks that compare trainings: a run for each seed, and intervals over the seeds."""

import dataclasses
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rich.console import Console
from scipy import stats

from qpgym import ProblemError
from qpgym.agents.training import cli
from qpgym.agents.training.run import Run

CONFIDENCE = 0.95


@dataclasses.dataclass(frozen=True)
class TrainingOptions:
    runs: Path = Path("runs/seeds")
    """Holds a run folder for each training. Any that is missing or unfinished is trained first."""
    seeds: int = 3
    """Trainings of each kind."""
    without: tuple[str, ...] = ()
    """Trainings to leave out, by the names of their folders."""
    flags: str = ""
    """More of `qpgym train`'s flags for every training, as in --flags='--steps 800'."""


class Training(NamedTuple):
    variant: str
    agent: str
    seed: int
    flags: Sequence[str]

    @property
    def name(self) -> str:
        return f"{self.variant}-{self.agent}-{self.seed}"


def for_each_seed(
    options: TrainingOptions, kinds: Iterable[tuple[str, str, Sequence[str]]]
) -> list[Training]:
    """`kinds` are (variant, agent, flags)."""
    if options.seeds < 1:
        raise ProblemError(f"seeds must be at least 1, got {options.seeds}")
    every = [
        Training(variant, agent, seed, [*flags, *shlex.split(options.flags)])
        for variant, agent, flags in kinds
        for seed in range(options.seeds)
    ]
    if unknown := set(options.without) - {training.name for training in every}:
        raise ProblemError(f"{min(unknown)!r} is not a training, as {every[0].name!r} is")
    return [training for training in every if training.name not in options.without]


def finish(options: TrainingOptions, trainings: Iterable[Training]) -> list[Path]:
    """Train whatever is not trained yet, and return the policy files."""
    paths = []
    for training in trainings:
        folder = options.runs / training.name
        arguments = ["--agent", training.agent, *training.flags, "--seed", str(training.seed)]
        if not (folder / "report.json").exists():
            Console(stderr=True).print(f"Training {folder}", markup=False, highlight=False)
            cli.train_in(folder, arguments)
        run, (agent, wanted) = Run(folder), cli.parse(arguments)
        # A run keeps the version of the environment that it began with.
        env = [f"--env={vars(wanted)['env']}"] if "env" in run.config else []
        _, stored = cli.parse([*shlex.split(run.command)[2:], *env])
        if stored.command(run.agent) != wanted.command(agent):
            raise ProblemError(f"{folder} was trained with other settings; choose another --runs")
        paths.append(run.policy_path)
    return paths


def validations(options: TrainingOptions, training: Training) -> dict[int, float]:
    """Mean validation iterations by step."""
    rows = Run(options.runs / training.name).metrics()
    return {int(row["step"]): row["validation_iterations"] for row in rows}


def with_interval(values: Sequence[float]) -> str:
    """The mean over seeds and the half-width of Student's interval."""
    if len(values) < 2:
        return f"{values[0]:.1f}"
    half = stats.t.ppf((1 + CONFIDENCE) / 2, len(values) - 1) * stats.sem(values)
    return f"{np.mean(values):.1f} ± {half:.1f}"


def with_range(values: Sequence[float]) -> str:
    """The median over seeds, then the least and the most."""
    if len(values) < 2:
        return f"{values[0]:.1f}"
    return f"{np.median(values):.1f} ({min(values):.1f}–{max(values):.1f})"


def ratio_interval(ours: Sequence[float], theirs: Sequence[float]) -> tuple[float, float, float]:
    """The ratio of geometric means over seeds, and the ends of Welch's interval for it.

    A single value in `theirs` is taken as exact. With one in `ours`, the interval is unbounded.
    """
    first, second = np.log(ours), np.log(theirs)
    ratio = float(np.exp(first.mean() - second.mean()))
    if len(first) < 2:
        return ratio, 0.0, np.inf
    if len(second) < 2:
        test = stats.ttest_1samp(first - second[0], 0)
    else:
        test = stats.ttest_ind(first, second, equal_var=False)
    low, high = np.exp(test.confidence_interval(CONFIDENCE))
    return ratio, float(low), float(high)
