"""`QPADMMStream-v0`: an episode is a run of re-solves."""

import importlib
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from qpgym.env.environment import QPADMMEnv
from qpgym.env.rewards import Reward, Transition
from qpgym.protocol import Protocol, get_protocol
from qpgym.stream_rollout import StreamRollout, capacity_of
from qpgym.suites import PROTOCOLS, STREAM_STEPS


class StreamEnv(QPADMMEnv):
    """Each solve starts where the last ended, and the observation's history spans them.

    The step that ends a solve has that solve's `info`, and the next problem's observation.
    """

    _rollout: StreamRollout | None

    def __init__(
        self,
        problem: Any = "mixed",
        size: Any = None,
        protocol: str | Protocol = "fast",
        *,
        solves: int = STREAM_STEPS,
        reward: str | Reward = "work",
        action: str = "change",
        **arguments: Any,
    ) -> None:
        self._solves = solves
        chosen = PROTOCOLS["stream"] if protocol == "fast" else get_protocol(protocol)
        super().__init__(
            problem, size, chosen, reward=reward, action=action, version=1, **arguments
        )
        self._mark_for_solving(protocol)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        gym.Env.reset(self, seed=seed)
        stream: Sequence[Any] | None = (options or {}).get("problem")
        if stream is None:
            stream = self._source.draw(self.np_random)
        else:
            self._require_room(capacity_of(stream))
        rollout = StreamRollout(stream, self.protocol, self._observer, self.capacity)
        observation, info = self._start(rollout, stream[0])
        return observation, info | {"solves": 0, "unsolved": 0}

    def step(self, action: np.ndarray) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        rollout = self._rollout
        if rollout is None or rollout.finished:
            raise gym.error.ResetNeeded("call reset before step")
        (rollout.change if self._changes else rollout.apply)(action)
        cost = rollout.iterate()
        info = self._info(rollout.admm, cost.status)
        if self._trace is not None:
            self._trace.record(rollout.admm)
        residuals = info["primal_residual"], info["dual_residual"]
        reward = float(self._reward(Transition(*cost, self.protocol.interval, *residuals)))
        if cost.status is not None:
            rollout.move_on(cost.status)
            if not rollout.finished:
                self._turn_to(rollout.problems[len(rollout.ended)])
                info |= self._told()
        unsolved = sum(not solve.decided for solve in rollout.ended)
        info |= {"solves": len(rollout.ended), "unsolved": unsolved}
        return rollout.observe(), reward, rollout.finished, False, info

    def _open(self, problem: Any, size: Any, check: Any) -> Any:
        sources = importlib.import_module("qpgym.problems.source")
        return sources.StreamSource(problem, size, self._solves)
