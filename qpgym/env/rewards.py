"""Rewards. Each is a function of one step's `Transition`; pass your own as `reward=`."""

from collections.abc import Callable
from typing import NamedTuple

from qpgym.errors import ProblemError
from qpgym.result import Status
from qpgym.rollout import VERDICTS

WORK_UNIT = 1e5


class Transition(NamedTuple):
    """What one step did. The counts are the step's own, not the episode's."""

    status: Status | None
    """None while the solve goes on."""
    iterations: int
    factorizations: int
    work: float
    """Sparse multiply-adds, about a nanosecond each: a stand-in for time that is repeatable."""
    interval: int
    primal_residual: float
    dual_residual: float

    @property
    def decided(self) -> bool:
        """Whether the problem was solved or proved to have no solution."""
        return self.status in VERDICTS


Reward = Callable[[Transition], float]


def steps(transition: Transition) -> float:
    """The paper's: −1 until solved."""
    return 0.0 if transition.decided else -1.0


def iterations(transition: Transition) -> float:
    """Like `steps`, but the last step costs the share of its iterations that it used."""
    return -transition.iterations / transition.interval


def work(transition: Transition) -> float:
    """Like wall-clock time, so that keeping ρ, which spares a factorization, pays."""
    return -transition.work / WORK_UNIT


REWARDS: dict[str, Reward] = {"steps": steps, "iterations": iterations, "work": work}


def get_reward(reward: str | Reward) -> Reward:
    if callable(reward):
        return reward
    if reward not in REWARDS:
        raise ProblemError(
            f"reward must be a function or one of {', '.join(REWARDS)}, got {reward!r}"
        )
    return REWARDS[reward]
