"""Train CA-ADMM, HGA or RLQP with Stable-Baselines3's DDPG: the settings, then `train`.

Training goes in rounds: collect and update, validate, keep the weights if they are the best.
Each round seeds itself, so a resumed run ends with the very weights of an uninterrupted one.
"""

import dataclasses
import functools
import math
import time
from pathlib import Path
from typing import Any, Literal

import gymnasium as gym
import numpy as np
from stable_baselines3 import DDPG
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

import qpgym
from qpgym import PolicyError, ProblemError, Protocol
from qpgym.agents.neural import fused
from qpgym.agents.neural.compiling import watching_the_compiler
from qpgym.agents.neural.design import Design
from qpgym.agents.neural.networks import NO_HISTORY
from qpgym.agents.neural.policy import MAX_HISTORY, NeuralPolicy
from qpgym.agents.neural.replay import GraphReplayBuffer
from qpgym.agents.neural.sb3 import GraphPolicy
from qpgym.agents.parallel import one_thread
from qpgym.agents.training import ddpg_state
from qpgym.agents.training.config import TrainConfig, as_arguments
from qpgym.agents.training.imitation import imitate
from qpgym.agents.training.lockstep import solve_together
from qpgym.agents.training.report import before_and_after
from qpgym.agents.training.run import Run
from qpgym.agents.training.split import Split, split_problems
from qpgym.agents.training.tracking import Tracker, track
from qpgym.policy_file import write_policy_file
from qpgym.protocol import get_protocol

CHECKPOINT_SECONDS = 20.0
NOTES_PER_ROUND = 10
RULES = {"paper": "osqp", "fast": "active-set"}
"""The baseline of each protocol."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class DDPGConfig(Design, TrainConfig):
    """The networks' switches are in `Design`, and what all trainers share in `TrainConfig`."""

    agent: Literal["ca-admm", "hga", "rlqp"] = "ca-admm"
    env: str = "QPADMM-v0"
    """A registered environment that takes QPADMM-v0's arguments and has its observation."""
    protocol: Literal["paper", "fast"] = "paper"
    interval: int | None = None
    """ADMM iterations per action. Default: the protocol's."""
    history: int = 3
    """Past steps that the GRU reads."""
    reward: Literal["steps", "iterations", "work"] = "iterations"
    """`steps` is the paper's. `iterations` also counts the fraction of the last step."""
    episode_steps: int = 15
    """A training episode is cut after this many actions."""
    steps: int = 16_000
    """Environment steps in all."""
    round_steps: int = 1_600
    """Environment steps between validations."""
    warmup_steps: int = 400
    """Environment steps before the first update."""
    settling_steps: int = 4_000
    """While the critic is new, the actor's rate rises from 0 and the group noise falls."""
    validation_steps: int = 100
    """A validation problem is given up after this many actions."""
    envs: int = 16
    """Environments that step together."""
    updates: int = 2
    """Updates after each step of all the environments."""
    batch_size: int = 32
    buffer_size: int = 20_000
    """Steps kept for replay. They never take more than 256 MB."""
    actor_lr: float = 5e-4
    critic_lr: float = 2e-3
    lr_half_life: int = 8_000
    """Environment steps over which both learning rates halve. With 0 they stay as they are."""
    gamma: float = 0.7
    tau: float = 0.03
    """How fast the target networks follow. They are what is validated and saved."""
    row_noise: float = 0.1
    """Exploration noise of each row, on the action's scale of −1 to 1."""
    group_noise: float = 0.1
    """Exploration noise shared by the equality rows, by the active rows and by the rest."""
    initial_group_noise: float = 0.4
    teacher: str | None = None
    """A rule or policy that the actor learns to imitate before DDPG begins."""
    imitation_updates: int = 3_000

    def __post_init__(self) -> None:
        TrainConfig.__post_init__(self)
        Design.__post_init__(self)
        counts = "episode_steps", "steps", "round_steps", "validation_steps", "envs", "updates"
        self.require_range(1, math.inf, *counts, "batch_size", "buffer_size", "imitation_updates")
        self.require_range(0, MAX_HISTORY, "history")
        if self.agent == "ca-admm" and not self.history:
            raise ProblemError(NO_HISTORY)
        self.require_range(
            0,
            math.inf,
            "warmup_steps",
            "settling_steps",
            "lr_half_life",
            "row_noise",
            "group_noise",
            "initial_group_noise",
        )
        self.require_range(0, 1, "gamma", "tau", "actor_lr")
        self.require_range(1e-12, 1, "critic_lr")

    @property
    def design(self) -> Design:
        return Design(**{f.name: getattr(self, f.name) for f in dataclasses.fields(Design)})


def train(config: DDPGConfig) -> Path:
    """Train on one thread, which is fastest for networks this narrow. Returns the run folder."""
    # The problems, the environments and the model. Bad settings fail here, before any writing.
    protocol = get_protocol(config.protocol).replace(interval=config.interval)
    split = split_problems(config)
    model = make_model(config, split, protocol)
    shipped = "hga/random_qp" if config.agent == "hga" else f"{config.agent}/all"
    start = config.starting_policy(shipped, on_files=bool(split.training))
    if start is not None:
        _start_from(start, model.policy)
    teacher = config.teacher and qpgym.load_policy(config.teacher, protocol)

    # The target networks, a running average of the learning ones, are what is validated and kept.
    candidate = NeuralPolicy(model.policy.networks(target=True), protocol, config.history)
    limited = protocol.replace(max_iter=config.validation_steps * protocol.interval)
    rule = qpgym.evaluate(RULES[config.protocol], split.validation, baselines=(), protocol=limited)
    run = Run.start(config.agent, config)

    def validate(metrics: dict[str, float], best: float) -> float:
        outcome = solve_together(candidate, split.validation, limited)
        iterations = float(outcome.iterations.mean())
        if iterations < best:
            write_policy_file(run.policy_path, candidate.to_file(run.command, config.seed))
        scores = {
            "validation_iterations": iterations,
            "validation_solved": outcome.solved.mean(),
            "baseline_iterations": rule.iterations.mean(),
            "eval/mean_ep_length": np.ceil(outcome.iterations / protocol.interval).mean(),
        }
        tracker.log(model.num_timesteps, scores | metrics, {"log10_rho": outcome.log_rho})
        return min(iterations, best)

    with (
        track(run, config, config.steps) as tracker,
        watching_the_compiler(tracker.console.print),
        one_thread(),
        fused.training(),
    ):
        # The start: a checkpoint, an imitation of the teacher, or the weights as they are.
        if checkpoint := run.load_checkpoint():
            best = ddpg_state.restore(model, checkpoint, run)
        elif teacher:
            tracker.console.print(f"Imitating {config.teacher}")
            best = validate(imitate(model, teacher, config.imitation_updates), math.inf)
        else:
            best = validate({}, math.inf)

        # DDPG, a round at a time.
        saved = -math.inf
        while model.num_timesteps < config.steps:
            best = validate(_learn_one_round(model, config, tracker), best)
            if time.monotonic() - saved > CHECKPOINT_SECONDS or model.num_timesteps >= config.steps:
                run.save_checkpoint(*ddpg_state.capture(model, best, run))
                saved = time.monotonic()

        # Before against after, on problems that played no part so far.
        before = start or config.teacher or rule.policy
        tracker.summarize(before_and_after(run, before, split.test, protocol, tracker.console))
    return run.folder


def make_model(config: DDPGConfig, split: Split, protocol: Protocol) -> Any:
    make_env = functools.partial(
        gym.make,
        config.env,
        problem=[*split.families, *split.training],
        size=config.size_range,
        protocol=protocol.replace(max_iter=config.episode_steps * protocol.interval),
        history=config.history,
        reward=config.reward,
        disable_env_checker=True,
    )
    try:
        envs = DummyVecEnv([make_env] * config.envs)
        if getattr(envs.action_space, "action", None) == "change":  # That is --action's choice.
            envs = DummyVecEnv([functools.partial(make_env, action="absolute")] * config.envs)
    except (gym.error.Error, ModuleNotFoundError, TypeError) as error:
        cause = str(error).partition(" with kwargs")[0]
        raise ProblemError(f"env {config.env!r} cannot stand in for QPADMM-v0: {cause}") from error
    model = DDPG(
        GraphPolicy,
        VecMonitor(envs),
        learning_rate=config.critic_lr,
        buffer_size=config.buffer_size,
        learning_starts=0,
        batch_size=config.batch_size,
        tau=config.tau,
        gamma=config.gamma,
        replay_buffer_class=GraphReplayBuffer,
        replay_buffer_kwargs={"row_features": config.reads_row_features},
        policy_kwargs={
            "kind": config.agent,
            "row_noise": config.row_noise,
            "design": config.design,
        },
        seed=config.seed,
        device="cpu",
    )
    model.set_logger(Logger(folder=None, output_formats=[]))
    return model


def _start_from(name: str, policy: GraphPolicy) -> None:
    source = qpgym.load_policy(name)
    if not (isinstance(source, NeuralPolicy) and source.networks.kind == policy.kind):
        raise PolicyError(
            f"init must be a {policy.kind} policy or 'scratch', and {name} is neither"
        )
    if source.networks.design != policy.design:
        theirs, ours = (dataclasses.asdict(d) for d in (source.networks.design, policy.design))
        flags = as_arguments({key: value for key, value in theirs.items() if value != ours[key]})
        raise PolicyError(f"{name} has another design: add {' '.join(flags)}, or --init scratch")
    for target in (False, True):
        policy.networks(target).load_state_dict(source.networks.state_dict())


def _learn_one_round(model: Any, config: DDPGConfig, tracker: Tracker) -> dict[str, float]:
    began, first_step, losses = time.perf_counter(), model.num_timesteps, []
    stride = config.envs * math.ceil(config.round_steps / config.envs / NOTES_PER_ROUND)

    def progress() -> dict[str, float]:
        """Under the names that Stable-Baselines3 logs them by."""
        figures = {k: v for k, v in model.logger.name_to_value.items() if k.startswith("train/")}
        if episodes := model.ep_info_buffer:
            figures["rollout/ep_rew_mean"] = np.mean([episode["r"] for episode in episodes])
            figures["rollout/ep_len_mean"] = np.mean([episode["l"] for episode in episodes])
        figures["time/fps"] = (model.num_timesteps - first_step) / (time.perf_counter() - began)
        return figures

    def on_step(*_: Any) -> bool:
        if (model.num_timesteps - first_step) % stride == 0:
            tracker.note(model.num_timesteps, progress())
        _follow_schedules(model, config)
        if "train/critic_loss" in (logged := model.logger.name_to_value):
            losses.append((logged["train/critic_loss"], logged["train/actor_loss"]))
        tracker.advance_to(model.num_timesteps)
        return True

    seeds = np.random.SeedSequence([config.seed, model.num_timesteps])
    model.set_random_seed(int(seeds.generate_state(1)[0] >> 1))
    model.set_env(model.env, force_reset=True)
    model.logger.dump()
    model.ep_info_buffer = None  # A resumed run has none, and SB3 then makes a new one.
    _follow_schedules(model, config)
    steps = min(config.round_steps, config.steps - model.num_timesteps)
    model.learn(steps, on_step, log_interval=None, reset_num_timesteps=False)
    model.replay_buffer.end_episodes()
    metrics = {"updates": model._n_updates, "seconds": time.perf_counter() - began}
    if losses:
        metrics["critic_loss"], metrics["actor_loss"] = np.mean(losses, axis=0).tolist()
    return metrics | {k: v for k, v in progress().items() if k.startswith("rollout/")}


def _follow_schedules(model: Any, config: DDPGConfig) -> None:
    """None depends on `steps`, so a run extended after a whole round equals a longer one."""
    step, policy = model.num_timesteps, model.policy
    # SB3's own warm-up acts at random, which would waste a starting policy.
    model.gradient_steps = config.updates if step > config.warmup_steps else 0
    halvings = step / config.lr_half_life if config.lr_half_life else 0
    model.lr_schedule = lambda _: config.critic_lr * 0.5**halvings
    settled = min(step / config.settling_steps, 1) if config.settling_steps else 1
    policy.actor_lr_ratio = settled**2 * config.actor_lr / config.critic_lr
    policy.group_noise = settled * config.group_noise + (1 - settled) * config.initial_group_noise
