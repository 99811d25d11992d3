"""The settings that every trainer shares. A trainer's config extends `TrainConfig`."""

import dataclasses
import math
import shlex
from typing import Any, Literal

from qpgym.errors import ProblemError

BOOKKEEPING = frozenset(
    {"out", "resume", "wandb", "wandb_project", "wandb_group", "quiet", "jobs", "cluster"}
)
"""Settings that have no effect on the trained weights."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrainConfig:
    """One dataclass is the command line, the run's record and the wandb config."""

    problem: tuple[str, ...] = ("random_qp",)
    """Families, `all` for the paper's seven, problem files, or folders of them."""
    size: tuple[int, ...] = ()
    """Size of generated problems: one number, or the two ends of a range. Default: the paper's."""
    init: str = "auto"
    """The policy to start from: a name, a file, or `scratch`. `auto` fine-tunes the shipped
    policy when training on files, and starts from scratch on families."""
    seed: int = 0
    validation_problems: int = 64
    """How many generated problems select the best weights. As many again are held out."""
    out: str | None = None
    """The run folder, which must be new or empty. Default: a new folder under runs/."""
    resume: str | None = None
    """A run folder to continue from its last checkpoint."""
    wandb: Literal["disabled", "offline", "online"] = "disabled"
    """Log to Weights & Biases. `offline` needs no account."""
    wandb_project: str = "qpgym"
    wandb_group: str | None = None
    """The sweep that this run is a trial of. It is then named by its settings."""
    quiet: bool = False
    """Print nothing."""

    def __post_init__(self) -> None:
        if not self.problem:
            raise ProblemError("problem must name at least one family, file or folder")
        if len(self.size) > 2:
            raise ProblemError(f"size must be one number or two, got {self.size}")
        self.require_range(0, 2**32 - 1, "seed")
        self.require_range(1, math.inf, "validation_problems")

    def require_range(self, low: float, high: float, *names: str) -> None:
        """Raise ProblemError unless the named settings are finite and within [low, high]."""
        for name in names:
            value = getattr(self, name)
            if not (low <= value <= high and math.isfinite(value)):
                expected = f"at least {low}" if high == math.inf else f"between {low} and {high}"
                raise ProblemError(f"{name} must be {expected}, got {value}")

    @property
    def size_range(self) -> tuple[int, int] | None:
        """`size` as `generate` and the environment take it."""
        return (self.size[0], self.size[-1]) if self.size else None

    def starting_policy(self, shipped: str, on_files: bool) -> str | None:
        """What `init` selects, given the agent's shipped policy. None is a fresh network."""
        if self.init == "auto":
            return shipped if on_files else None
        return None if self.init == "scratch" else self.init

    def label(self) -> str:
        """The settings that are not the defaults, but for the seed."""
        changed = {
            field.name: value
            for field in dataclasses.fields(self)
            if field.name not in {*BOOKKEEPING, "agent", "seed"}
            and (value := getattr(self, field.name)) != field.default
        }
        return as_label(changed) or "defaults"

    def command(self, agent: str) -> str:
        """The command that repeats this training. It spells out defaults, which may change."""
        settings = {k: v for k, v in dataclasses.asdict(self).items() if k not in BOOKKEEPING}
        return shlex.join(["qpgym", "train", *as_arguments({"agent": agent} | settings)])


def as_arguments(settings: dict[str, Any]) -> list[str]:
    """Command-line arguments for some settings. An empty sequence is left to its default."""
    arguments = []
    for name, value in settings.items():
        values = value if isinstance(value, list | tuple) else [value]
        if values:
            arguments += [f"--{name.replace('_', '-')}", *map(str, values)]
    return arguments


def as_label(settings: dict[str, Any]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, list | tuple):
            return ",".join(map(text, value))
        return f"{value:.3g}" if isinstance(value, float) else str(value)

    return " ".join(f"{name}={text(value)}" for name, value in settings.items())
