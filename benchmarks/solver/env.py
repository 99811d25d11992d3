"""The environment's steps per second on one core."""

import dataclasses
import time
from typing import Any

import gymnasium as gym

import qpgym
from qpgym.benchmarks.harness import Benchmark, Row, Task, select
from qpgym.benchmarks.report import Report, Table, Target
from qpgym.problems import PAPER_FAMILIES

AGENTS = ("random", "osqp")
TARGET = 5_000


@dataclasses.dataclass(frozen=True)
class Options:
    problems: tuple[str, ...] = PAPER_FAMILIES
    protocol: str = "paper"
    steps: int = 5_000


def measure(options: Options, task: Task) -> dict[str, Any]:
    """Steps and resets are timed, through `gym.make`'s wrappers. The agent is not."""
    env = gym.make("QPADMM-v0", problem=task["problem"], protocol=options.protocol)
    rule = qpgym.load_policy("osqp", options.protocol)
    env.action_space.seed(0)
    observation, _ = env.reset(seed=0)
    seconds, episodes = 0.0, 1
    for _ in range(options.steps):
        action = env.action_space.sample() if task["agent"] == "random" else rule(observation)
        started = time.perf_counter()
        observation, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            (observation, _), episodes = env.reset(), episodes + 1
        seconds += time.perf_counter() - started
    return {"steps_per_second": options.steps / seconds, "episode_steps": options.steps / episodes}


def report(options: Options, rows: list[Row]) -> Report:
    def cell(row: Row) -> str:
        return f"{row['steps_per_second']:,.0f} ({row['episode_steps']:.0f})"

    lines = [
        [name, *map(cell, select(rows, problem=name))] for name in dict.fromkeys(options.problems)
    ]
    header = ("Problem", "Random actions", "OSQP's rule")
    title = "Steps per second, resets included (and steps per episode)"
    targets = [
        Target(
            f"At least {TARGET:,} steps/s on random_qp with {row['agent']} actions",
            f"{row['steps_per_second']:,.0f}",
            row["steps_per_second"] >= TARGET,
        )
        for row in select(rows, problem="random_qp")
    ]
    return Report([Table(title, header, lines)], targets)


def _warm_up(options: Options) -> None:
    for problem in options.problems:
        measure(dataclasses.replace(options, steps=3), {"problem": problem, "agent": "osqp"})


BENCHMARK = Benchmark(
    options=Options,
    tasks=lambda options: [
        {"problem": name, "agent": agent}
        for name in dict.fromkeys(options.problems)
        for agent in AGENTS
    ],
    measure=measure,
    columns=("steps_per_second", "episode_steps"),
    report=report,
    warm_up=_warm_up,
)
