"""`qpgym sweep`: run a wandb sweep config without a server or an account, and rank the trials."""

import dataclasses
import json
import math
import shlex
from pathlib import Path
from statistics import fmean
from typing import Any, Literal

import tyro
from rich.console import Console
from rich.table import Table
from rich.text import Text

from qpgym import atomic
from qpgym.agents.parallel import fan_out
from qpgym.agents.training import cli
from qpgym.agents.training.config import as_label
from qpgym.agents.training.run import FORMAT_VERSION, batch_folder
from qpgym.agents.training.sweep_config import DEFAULT_METRIC, SweepConfig
from qpgym.errors import ProblemError


@dataclasses.dataclass(frozen=True)
class Options:
    """Run a wandb sweep config's grid or random search here, and rank the trials."""

    config: tyro.conf.Positional[Path]
    """A YAML file, such as runs/sweeps/rlqp.yaml."""
    count: int | None = None
    """The most trials to run. Default: the config's `run_cap`, or else the whole grid."""
    seed: int = 0
    """Of the random search. Each trial trains with the seed in its own parameters."""
    out: str | None = None
    """Where the trials go. Give it again to resume. Default: a new folder under runs/."""
    jobs: int = 1
    """Local processes; -1 uses every core."""
    cluster: str | None = None
    """A Dask scheduler's address."""
    wandb: Literal["disabled", "offline", "online"] = "disabled"


def sweep(options: Options, console: Console) -> list[dict[str, Any]]:
    """The trials, best first. One that fails keeps its place in the ranking, at the end."""
    config = SweepConfig.read(options.config)
    trials = config.trials(options.count, options.seed)
    commands = [[*config.arguments(trial), f"--wandb={options.wandb}"] for trial in trials]
    for arguments in commands:
        cli.parse(arguments)  # A misspelt parameter stops the sweep before its first trial.
    folder = batch_folder(options.out, f"sweep-{options.config.stem}")
    console.print(f"Running {len(trials)} trials. To resume, add --out {shlex.quote(str(folder))}")
    names = [f"trial-{number:03}" for number in range(1, len(trials) + 1)]
    group = f"--wandb-group={folder.resolve().name}"
    jobs = [
        ((folder / name).absolute(), [*arguments, group], config.metric)
        for name, arguments in zip(names, commands, strict=True)
    ]
    outcomes = fan_out(_run_trial, jobs, jobs=options.jobs, cluster=options.cluster)
    ranking = []
    for name, trial, outcome in zip(names, trials, outcomes, strict=True):
        ranking.append({"trial": name, "parameters": trial, **outcome})
        console.print(f"{name}: {_score_text(outcome)}")
    sign = -1 if config.maximize else 1
    ranking.sort(key=lambda entry: sign * entry["score"] if "score" in entry else math.inf)
    record = {"format_version": FORMAT_VERSION, "metric": config.metric, "ranking": ranking}
    atomic.write_text(folder / "ranking.json", json.dumps(record, indent=2, default=str) + "\n")
    console.print(_table(ranking, config))
    if len(by_settings := _over_seeds(ranking, config)) < len(ranking):
        console.print(_seeds_table(by_settings, config))
    return ranking


def _run_trial(job: tuple[Path, list[str], str]) -> dict[str, Any]:
    folder, arguments, metric = job
    try:
        rows = cli.train_in(folder, arguments).metrics()
        if metric == DEFAULT_METRIC:
            return {"score": min(row["validation_iterations"] for row in rows)}
        if not math.isfinite(score := rows[-1].get(metric, math.nan)):
            raise ProblemError(f"no value of {metric!r}; the metrics are {', '.join(rows[-1])}")
        return {"score": score}
    except Exception as error:  # Some settings diverge, and the other trials still count.
        return {"error": f"{type(error).__name__}: {error}"}


def _score_text(outcome: dict[str, Any]) -> str:
    return f"{outcome['score']:.5g}" if "score" in outcome else f"failed ({outcome['error']})"


def _table(ranking: list[dict[str, Any]], config: SweepConfig) -> Table:
    table = Table("rank", "trial", Text(config.metric).markup, "parameters")
    for rank, entry in enumerate(ranking, 1):
        settings = as_label(_varied(entry, config))
        table.add_row(str(rank), entry["trial"], Text(_score_text(entry)), Text(settings))
    return table


def _varied(entry: dict[str, Any], config: SweepConfig) -> dict[str, Any]:
    return {k: v for k, v in entry["parameters"].items() if "value" not in config.parameters[k]}


def _over_seeds(ranking: list[dict[str, Any]], config: SweepConfig) -> dict[str, list[float]]:
    """Each setting's scores. A failed trial has the worst possible."""
    scores: dict[str, list[float]] = {}
    for entry in ranking:
        settings = {k: v for k, v in _varied(entry, config).items() if k != "seed"}
        score = entry.get("score", -math.inf if config.maximize else math.inf)
        scores.setdefault(as_label(settings), []).append(score)
    return scores


def _seeds_table(scores: dict[str, list[float]], config: SweepConfig) -> Table:
    table = Table("mean over seeds", "least", "most", "seeds", "parameters")
    for label in sorted(scores, key=lambda label: fmean(scores[label]), reverse=config.maximize):
        figures = (f"{of(scores[label]):.5g}" for of in (fmean, min, max, len))
        table.add_row(*figures, Text(label))
    return table


def main(argv: list[str]) -> int:
    options = tyro.cli(Options, args=argv, prog="qpgym sweep")
    ranking = sweep(options, Console(markup=False, highlight=False, soft_wrap=True))
    return 0 if "score" in ranking[0] else 1
