"""Trains the compact policy by antithetic evolution strategies (Salimans et al., 2017).

Each pair tries one random change to the weights, forwards and backwards, on one problem.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np

from qpgym import PolicyError, ProblemError, Protocol, load_policy
from qpgym.agents.compact.policy import KIND, CompactPolicy, untrained
from qpgym.agents.compact.stream_split import split_streams
from qpgym.agents.compact.tasks import ColdSolves, Recipe, Streams
from qpgym.agents.parallel import FanOut, worker_pool
from qpgym.agents.training.config import TrainConfig
from qpgym.agents.training.run import Run
from qpgym.agents.training.split import split_problems
from qpgym.agents.training.tracking import Tracker, track
from qpgym.core import features
from qpgym.policy_file import write_policy_file
from qpgym.rules import ActiveSetRule

__all__ = ["CompactConfig", "train"]

PAIRS_PER_TASK = 16
DIFFERENCE_LIMIT = 0.4
"""A pair's difference in log iterations is clipped, so that one chaotic solve cannot steer."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class CompactConfig(TrainConfig):
    """Evolution strategies on compiled solves."""

    problem: tuple[str, ...] = ("mixed",)
    """Families, `all` for the paper's seven, problem files, or folders of them. With a stream's
    file or a family such as streams/mixed, the network of re-solves is trained."""
    validation_problems: int = 400
    """How many generated problems select the best weights. As many again are held out."""
    steps: int = 1000
    pairs: int = 128
    """Pairs of solves per step."""
    noise: float = 0.05
    learning_rate: float = 0.02
    """Adam's, at the start. It falls to a tenth along a cosine."""
    decay_steps: int | None = None
    """The length of that cosine. Default: `steps`. A run that is extended keeps its first."""
    hidden: int = 16
    """Hidden units of a new network."""
    max_iter: int = 60
    """Where training cuts a solve short."""
    resolve_share: float = 0.25
    """The share of generated problems that are changed a little and solved again."""
    without: tuple[Literal["memory", "neighbours"], ...] = ()
    """Groups of features to leave out, for an ablation."""
    validate_every: int = 50
    jobs: int = 1
    """Local processes, or -1 for every core. The result does not depend on it."""
    cluster: str | None = None
    """A Dask scheduler's address, to use its workers instead."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_range(1, math.inf, "steps", "pairs", "max_iter", "validate_every")
        if self.decay_steps is not None:
            self.require_range(1, math.inf, "decay_steps")
        self.require_range(1e-9, math.inf, "noise", "learning_rate")
        self.require_range(1, features.MAX_HIDDEN, "hidden")
        self.require_range(0, 1, "resolve_share")


def train(config: CompactConfig) -> Path:
    """Train, and return the run folder."""
    config = _with_its_first_decay(config)
    task: ColdSolves | Streams
    if (streams := split_streams(config)) is not None:
        task = Streams(config, streams)
    else:
        task = ColdSolves(config, split_problems(config), config.resolve_share)
    start = config.starting_policy(KIND, task.on_files)
    search = _Search(config, task, task.start(_starting_policy(start, config)))
    with worker_pool(jobs=config.jobs, cluster=config.cluster) as fan_out:
        run = Run.start(KIND, config)
        with track(run, config, config.steps) as tracker:
            _descend(search, config, run, tracker, fan_out)
            before, protocol = start or "active-set", search.template.protocol
            trained = cast(CompactPolicy, load_policy(run.policy_path))
            if (final := task.finish(trained)) is not trained:
                write_policy_file(run.policy_path, final.to_file(run.command, config.seed))
            tracker.summarize(task.report(run, before, protocol, tracker.console))
    return run.folder


def _descend(
    search: "_Search", config: CompactConfig, run: Run, tracker: Tracker, fan_out: FanOut
) -> None:
    def keep(weights: np.ndarray) -> None:
        write_policy_file(run.policy_path, search.policy(weights).to_file(run.command, config.seed))

    arrays, state = run.load_checkpoint() or (search.initial(), {"step": -1, "best": math.inf})
    baseline = search.validate(ActiveSetRule(), fan_out)
    if "best" in arrays and state["step"] < config.steps:
        keep(arrays["best"])
    for step in range(state["step"] + 1, config.steps + 1):
        if step > 0:
            _adam(arrays, search.gradient(arrays["weights"], step, fan_out), step, config)
            tracker.advance_to(step)
        is_regular = step % config.validate_every == 0
        if is_regular or step == config.steps:
            score = search.validate(search.policy(arrays["weights"]), fan_out)
            if score < state["best"]:
                keep(arrays["weights"])
                # A longer run would not validate here, so an extended one must forget this.
                if is_regular:
                    arrays["best"], state["best"] = arrays["weights"], score
            tracker.log(step, {"validation_iterations": score, "baseline_iterations": baseline})
            run.save_checkpoint(arrays, state | {"step": step})


def _with_its_first_decay(config: CompactConfig) -> CompactConfig:
    """A resumed run stays on the cosine that it began with, so that one command repeats it."""
    if config.resume is None:
        return config
    stored = Run(config.resume).config
    first = stored.get("decay_steps") or stored.get("steps")
    if config.decay_steps not in (None, first):
        raise ProblemError(f"{config.resume} was started with decay_steps={first}")
    unchanged = first == config.steps == stored.get("steps")
    return config if unchanged else dataclasses.replace(config, decay_steps=first)


def _starting_policy(start: str | None, config: CompactConfig) -> CompactPolicy:
    if start is None:
        return untrained(np.random.default_rng(config.seed), config.hidden)
    policy = load_policy(start)
    if not isinstance(policy, CompactPolicy):
        raise PolicyError(f"--init {start} is not a compact policy; choose its --agent")
    return policy


def _adam(
    arrays: dict[str, np.ndarray], gradient: np.ndarray, step: int, config: CompactConfig
) -> None:
    arrays["mean"] = 0.9 * arrays["mean"] + 0.1 * gradient
    arrays["square"] = 0.99 * arrays["square"] + 0.01 * gradient**2
    length = config.decay_steps or config.steps
    rate = config.learning_rate * (0.55 + 0.45 * math.cos(math.pi * min(step, length) / length))
    spread = np.sqrt(arrays["square"] / (1 - 0.99**step)) + 1e-12
    arrays["weights"] = arrays["weights"] - rate * arrays["mean"] / (1 - 0.9**step) / spread


class _Search:
    """The weights as one vector, and the solves that score them."""

    def __init__(
        self, config: CompactConfig, task: ColdSolves | Streams, template: CompactPolicy
    ) -> None:
        self._config, self.task, self.template = config, task, template
        self._first = [getattr(template, name) for name in task.network]
        self._protocol = template.protocol.replace(max_iter=config.max_iter, safeguard=False)
        hidden, heads = np.ones_like(template.hidden), np.ones_like(template.heads)
        for group in config.without:
            hidden[:, features.GROUPS[group]] = heads[:, features.GROUPS[group]] = 0
        self._free = _flatten(hidden, heads)

    def initial(self) -> dict[str, np.ndarray]:
        weights = _flatten(*self._first) * self._free
        return {"weights": weights, "mean": 0 * weights, "square": 0 * weights}

    def policy(self, weights: np.ndarray) -> CompactPolicy:
        parts = zip(
            self.task.network, np.split(weights, [self._first[0].size]), self._first, strict=True
        )
        layers: dict[str, Any] = {name: part.reshape(like.shape) for name, part, like in parts}
        return dataclasses.replace(self.template, **layers)

    def gradient(self, weights: np.ndarray, step: int, fan_out: FanOut) -> np.ndarray:
        config, rng = self._config, np.random.default_rng([self._config.seed, step])
        changes = config.noise * rng.standard_normal((config.pairs, len(weights))) * self._free
        trials = [
            (
                self.task.draw(rng, step),
                [self.policy(weights + change), self.policy(weights - change)],
            )
            for change in changes
        ]
        forwards, backwards = self._costs(trials, fan_out).T
        return (forwards - backwards).clip(-DIFFERENCE_LIMIT, DIFFERENCE_LIMIT) @ changes

    def validate(self, policy: CompactPolicy | ActiveSetRule, fan_out: FanOut) -> float:
        """The geometric mean of the iterations, or for re-solves of the work in iterations."""
        trials = [(recipe, [policy]) for recipe in self.task.validation()]
        return math.expm1(self._costs(trials, fan_out).mean())

    def _costs(self, trials: Sequence["_Trial"], fan_out: FanOut) -> np.ndarray:
        tasks = (trials[k : k + PAIRS_PER_TASK] for k in range(0, len(trials), PAIRS_PER_TASK))
        return np.vstack(list(fan_out(functools.partial(_run_trials, self._protocol), tasks)))


_Trial = tuple[Recipe, Sequence[CompactPolicy | ActiveSetRule]]


def _run_trials(protocol: Protocol, trials: Sequence[_Trial]) -> list[list[float]]:
    episodes = ((recipe(protocol), policies) for recipe, policies in trials)
    return [[episode.cost(each.native) for each in policies] for episode, policies in episodes]


def _flatten(hidden: np.ndarray, heads: np.ndarray) -> np.ndarray:
    return np.concatenate([hidden.ravel(), heads.ravel()]).astype(np.float64)
