"""The environment's steps per second and its time to reset, beside CartPole-v1's steps."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import qpgym
from qpgym import ProblemError
from qpgym.benchmarks.harness import Benchmark, Row, Task, select
from qpgym.benchmarks.report import Report, Table, Target
from qpgym.problems import PAPER_FAMILIES

AGENTS = {"random": "random actions", "osqp": "OSQP's rule"}
TURN = 100
"""Steps that one environment takes before the next has its turn."""
STEPS_PER_TIMED_RESET = 10
STEPS_TARGET = 0.5
RESET_TARGET = 56 / 3
"""In steps of CartPole-v1. Measured in this same way, release 0.1 took 56."""


@dataclasses.dataclass(frozen=True)
class Options:
    problems: tuple[str, ...] = PAPER_FAMILIES
    protocol: str = "paper"
    steps: int = 5_000
    repeats: int = 3
    """The median is shown."""


class _Player:
    """Steps and resets are timed, through `gym.make`'s wrappers. The agent is not."""

    def __init__(self, env: gym.Env[Any, Any], agent: Callable[[Any], Any] | None = None) -> None:
        env.action_space.seed(0)
        self.env, self.agent = env, agent or (lambda observation: env.action_space.sample())
        self.observation, _ = env.reset(seed=0)
        self.seconds, self.episodes = 0.0, 1

    def play(self, steps: int) -> None:
        env, observation, clock = self.env, self.observation, time.perf_counter
        for _ in range(steps):
            action = self.agent(observation)
            started = clock()
            observation, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                observation, _ = env.reset()
            elapsed = clock() - started
            self.seconds += elapsed
            self.episodes += terminated or truncated
        self.observation = observation

    def reset(self, times: int) -> None:
        started = time.perf_counter()
        for _ in range(times):
            self.env.reset()
        self.seconds += time.perf_counter() - started


def tasks(options: Options) -> list[Task]:
    if options.steps < 1:
        raise ProblemError(f"steps must be at least 1, got {options.steps}")
    names = dict.fromkeys(options.problems)
    return [{"problem": name, "repeat": k} for k in range(options.repeats) for name in names]


def measure(options: Options, task: Task) -> dict[str, Any]:
    def make() -> gym.Env[Any, Any]:
        return gym.make("qpgym:QPADMM-v1", problem=task["problem"], protocol=options.protocol)

    players = {
        "random": _Player(make()),
        "osqp": _Player(make(), qpgym.load_policy("osqp", options.protocol)),
        "cartpole": _Player(gym.make("CartPole-v1")),
    }
    resetter, resets = _Player(make()), 0
    for done in range(0, options.steps, TURN):
        steps = min(TURN, options.steps - done)
        for player in players.values():
            player.play(steps)
        resetter.reset(times := max(1, steps // STEPS_PER_TIMED_RESET))
        resets += times
    return (
        {f"{name}_steps_per_second": options.steps / p.seconds for name, p in players.items()}
        | {f"{name}_episode_steps": options.steps / players[name].episodes for name in AGENTS}
        | {"reset_seconds": resetter.seconds / resets}
    )


def report(options: Options, rows: list[Row]) -> Report:
    lines, targets = [], []
    for name in dict.fromkeys(options.problems):
        own = {key: np.array([row[key] for row in select(rows, problem=name)]) for key in COLUMNS}
        cartpole, line = own["cartpole_steps_per_second"], [name]
        for agent, words in AGENTS.items():
            rate, length = own[f"{agent}_steps_per_second"], own[f"{agent}_episode_steps"]
            ratio = np.median(rate / cartpole)
            line += [f"{np.median(rate):,.0f} ({np.median(length):.0f})", f"{ratio:.3f}"]
            if name == "random_qp" and agent == "random":
                goal = f"{name} with {words}: at least {STEPS_TARGET} of CartPole-v1's steps/s"
                targets.append(Target(goal, f"{ratio:.3f}", ratio >= STEPS_TARGET))
        reset = np.median(own["reset_seconds"] * cartpole)
        lines.append([*line, f"{np.median(own['reset_seconds']) * 1e3:.3f}", f"{reset:.0f}"])
        if name == "random_qp":
            goal = f"{name}: a reset in at most {RESET_TARGET:.1f} of CartPole-v1's steps"
            targets.append(Target(goal, f"{reset:.1f}", reset <= RESET_TARGET))
    header = (
        "Problem",
        *("Random actions", "Over CartPole's", "OSQP's rule", "Over CartPole's"),
        *("Reset, ms", "In CartPole steps"),
    )
    typical = np.nanmedian([row["cartpole_steps_per_second"] for row in rows])
    note = (
        f"Medians of {options.repeats} runs of {options.steps:,} steps under the "
        f"{options.protocol} protocol, through gym.make, without the agent's time. A reset "
        f"generates and sets up a problem. CartPole-v1 is timed alike, in turns of {TURN} steps "
        f"with the others, and made {typical:,.0f} steps/s."
    )
    title = "Steps per second, resets included (and steps per episode)"
    return Report([Table(title, header, lines, note)], targets)


def _warm_up(options: Options) -> None:
    for problem in options.problems:
        measure(dataclasses.replace(options, steps=3), {"problem": problem})


COLUMNS = (
    *(f"{name}_steps_per_second" for name in (*AGENTS, "cartpole")),
    *(f"{name}_episode_steps" for name in AGENTS),
    "reset_seconds",
)
BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=COLUMNS,
    report=report,
    warm_up=_warm_up,
)
