"""`qpgym retrain`: train shipped policies again, each by the command that its file records."""

import dataclasses
import graphlib
import shlex
from pathlib import Path
from typing import NamedTuple

import tyro
from rich.console import Console

from qpgym.agents.parallel import fan_out
from qpgym.agents.training import cli
from qpgym.agents.training.config import TrainConfig
from qpgym.agents.training.run import batch_folder
from qpgym.errors import ProblemError
from qpgym.policy import shipped_policies
from qpgym.policy_file import PolicyFile, read_policy_file, write_policy_file


@dataclasses.dataclass(frozen=True)
class Options:
    """Train shipped policies again, each by the command that its file records."""

    policies: tyro.conf.Positional[tuple[str, ...]] = ()
    """Names such as ca-admm/lasso, or kinds such as rlqp. Default: every shipped policy."""
    out: str | None = None
    """Where the runs and weights/ go. Give it again to resume. Default: new, under runs/."""
    steps: int | None = None
    """Train for this many steps in place of the recorded number."""
    jobs: int = 1
    """Local processes; -1 uses every core."""
    cluster: str | None = None
    """A Dask scheduler's address."""
    dry_run: bool = False
    """Only print the commands."""


class _Job(NamedTuple):
    folder: Path
    arguments: list[str]
    init: PolicyFile | None
    """The retrained policy to start from. It travels by value, as workers may share no disk."""


def retrain(options: Options, console: Console) -> None:
    """A policy that fine-tunes another waits for it, if that one is being retrained too."""
    recipes = {name: _recipe(name, options.steps) for name in _select(options.policies)}
    parents = {
        name: {config.init} & recipes.keys() - {name} for name, (_, config) in recipes.items()
    }
    if options.dry_run:
        for name in graphlib.TopologicalSorter(parents).static_order():
            console.print(f"# {name}\n{_command(recipes[name])}")
        return
    folder = batch_folder(options.out, "retrain")
    console.print(
        f"Training {len(recipes)} policies. To resume, add --out {shlex.quote(str(folder))}"
    )
    trained: dict[str, PolicyFile] = {}
    queue = graphlib.TopologicalSorter(parents)
    queue.prepare()
    while names := queue.get_ready():
        jobs = [
            _Job(
                (folder / name).absolute(),
                shlex.split(_command(recipes[name]))[2:],
                trained.get(recipes[name][1].init),
            )
            for name in names
        ]
        results = fan_out(_train, jobs, jobs=options.jobs, cluster=options.cluster)
        for name, (policy, iterations) in zip(names, results, strict=True):
            trained[name] = dataclasses.replace(policy, command=_command(recipes[name]))
            path = folder / "weights" / f"{name}.safetensors"
            write_policy_file(path, trained[name])
            console.print(f"{name}: {iterations:.2f} validation iterations, in {path}")
            queue.done(name)


def _select(patterns: tuple[str, ...]) -> list[str]:
    shipped, selected = list(shipped_policies()), []
    for pattern in patterns:
        if not (matches := [name for name in shipped if pattern in (name, name.split("/")[0])]):
            raise ProblemError(
                f"{pattern!r} is not one of the shipped policies: {', '.join(shipped)}"
            )
        selected += matches
    return list(dict.fromkeys(selected)) or shipped


def _recipe(name: str, steps: int | None) -> tuple[str, TrainConfig]:
    words = shlex.split(read_policy_file(shipped_policies()[name]).command)
    if words[:2] != ["qpgym", "train"]:
        raise ProblemError(f"{name} does not record a `qpgym train` command")
    return cli.parse(words[2:] + ([] if steps is None else [f"--steps={steps}"]))


def _command(recipe: tuple[str, TrainConfig]) -> str:
    agent, config = recipe
    return config.command(agent)


def _train(job: _Job) -> tuple[PolicyFile, float]:
    arguments = job.arguments
    if job.init is not None:
        init = job.folder.with_name(f"{job.folder.name}-init.safetensors")
        write_policy_file(init, job.init)
        arguments = [*arguments, f"--init={init}"]
    run = cli.train_in(job.folder, arguments)
    best = min(row["validation_iterations"] for row in run.metrics())
    return read_policy_file(run.policy_path), best


def main(argv: list[str]) -> int:
    options = tyro.cli(Options, args=argv, prog="qpgym retrain")
    retrain(options, Console(markup=False, highlight=False, soft_wrap=True))
    return 0
