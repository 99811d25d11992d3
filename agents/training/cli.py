"""`qpgym train`: choose the agent, then parse that agent's config."""

import argparse
import ast
import dataclasses
import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tyro

from qpgym.agents.training.config import TrainConfig
from qpgym.agents.training.presets import PRESETS
from qpgym.agents.training.run import Run
from qpgym.errors import ProblemError

AGENTS = ("compact", "ca-admm", "hga", "rlqp", "deep")
WITHOUT_PRESETS = ("compact", "deep")
_PRESET_HELP = (
    " --preset published starts from the paper's settings, and --preset fast from those of the "
    "shipped fast policies. Other flags override a preset."
)


def trainer(agent: str) -> tuple[type[TrainConfig], Callable[[Any], Path]]:
    """An agent's config class and `train` function. The compact one needs no torch."""
    if agent not in AGENTS:
        raise ProblemError(f"agent must be one of {', '.join(AGENTS)}, got {agent!r}")
    if agent == "compact":
        compact = importlib.import_module("qpgym.agents.compact.train")
        return compact.CompactConfig, compact.train
    if agent == "deep":
        deep = importlib.import_module("qpgym.agents.training.deep")
        return deep.DeepConfig, deep.train
    ddpg = importlib.import_module("qpgym.agents.training.ddpg")
    return ddpg.DDPGConfig, ddpg.train


def parse(argv: list[str]) -> tuple[str, TrainConfig]:
    """The agent and its config. `--name value` and wandb's `--some_name=value` both work."""
    chooser = argparse.ArgumentParser("qpgym train", add_help=False, allow_abbrev=False)
    chooser.add_argument("--agent")
    chooser.add_argument("--resume")
    chooser.add_argument("--preset")
    chosen, rest = chooser.parse_known_args(_with_lists_spread(argv))
    run = Run(chosen.resume) if chosen.resume is not None else None
    agent = chosen.agent or (run.agent if run else "compact")
    config_class, _ = trainer(agent)
    defaults = (run.config if run else {}) | _preset(chosen.preset, agent)
    defaults |= {"agent": agent, "resume": chosen.resume}
    known = {field.name for field in dataclasses.fields(config_class)}
    fields: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in defaults.items()
        if name in known
    }
    config = tyro.cli(
        config_class,
        args=rest,
        default=config_class(**fields),
        prog="qpgym train",
        description=f"Train the {agent} agent. --agent chooses from {', '.join(AGENTS)}."
        + ("" if agent in WITHOUT_PRESETS else _PRESET_HELP),
        config=(tyro.conf.FlagConversionOff,),
    )
    return agent, config


def _preset(name: str | None, agent: str) -> dict[str, Any]:
    if name is None:
        return {}
    if agent in WITHOUT_PRESETS:
        raise ProblemError("--preset is for the DDPG agents: add --agent ca-admm, hga or rlqp")
    if name not in PRESETS:
        raise ProblemError(f"preset must be one of {', '.join(PRESETS)}, got {name!r}")
    return PRESETS[name]


def train_from(argv: list[str]) -> Path:
    """Run the training that the arguments describe, and return its folder."""
    agent, config = parse(argv)
    return trainer(agent)[1](config)


def train_in(folder: Path, argv: list[str]) -> Run:
    """Train quietly in a given folder, going on from whatever an earlier attempt left there."""
    place = "--resume" if (folder / "run.json").exists() else "--out"
    return Run(train_from([*argv, f"{place}={folder}", "--quiet=True"]))


def main(argv: list[str]) -> int:
    train_from(argv)
    return 0


def _with_lists_spread(argv: list[str]) -> list[str]:
    """A wandb agent writes a list as Python does, `--size=[10, 15]`."""
    spread = []
    for argument in argv:
        name, _, value = argument.partition("=")
        is_list = name in ("--problem", "--size") and value[:1] + value[-1:] == "[]"
        try:
            spread += [name, *map(str, ast.literal_eval(value))] if is_list else [argument]
        except (ValueError, SyntaxError):
            spread.append(argument)
    return spread
