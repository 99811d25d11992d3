"""The Gymnasium environment."""

import functools
import importlib
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import CloudpickleWrapper

from qpgym.core import ADMM
from qpgym.env.render import Trace
from qpgym.env.rewards import Reward, Transition, get_reward
from qpgym.errors import ProblemError
from qpgym.observation import Capacity, GraphObserver, Observer, RowObserver, get_observer
from qpgym.policy import require_action
from qpgym.problem import QP
from qpgym.protocol import Protocol, get_protocol
from qpgym.rollout import Rollout
from qpgym.sides import true_sides


class QPADMMEnv(gym.Env[Any, np.ndarray]):
    """An agent picks ADMM's step size ρ for each constraint of a convex QP.

    docs/environment.md has its arguments, spaces, rewards and versions. The class is `QPADMM-v0`
    unless it is given `version=1`.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        problem: Any = "random_qp",
        size: Any = None,
        protocol: str | Protocol = "paper",
        history: int = 3,
        interval: int | None = None,
        reward: str | Reward = "steps",
        observation: str | Observer | None = None,
        render_mode: str | None = None,
        version: int = 0,
        action: str = "absolute",
        sides: bool = False,
    ) -> None:
        if version not in (0, 1):
            raise ProblemError(f"version must be 0 or 1, got {version!r}")
        self.version = version
        if render_mode not in (None, "rgb_array"):
            raise ProblemError(f"render_mode must be 'rgb_array' or None, got {render_mode!r}")
        self.render_mode = render_mode
        self.protocol = get_protocol(protocol).replace(interval=interval, safeguard=False)
        self._reward = get_reward(reward)
        self._changes, self._tells_sides = require_action(action) == "change", sides
        self._observer = get_observer(observation, history)
        is_ours = type(self._observer) in (GraphObserver, RowObserver)
        # Our shapes refuse a size past the limit. Another observer has no such limit.
        check = self._observer.shapes if is_ours else None  # type: ignore[attr-defined]
        self._source = self._open(problem, size, check)
        self.capacity: Capacity = self._source.capacity
        self.observation_space = self._observer.space(self.capacity, self.protocol)
        self.action_space = gym.spaces.Box(-1, 1, (self.capacity.rows,), np.float32)
        # Models save their spaces, so a loaded one still knows what it sees and what it does.
        vars(self.action_space).update(protocol=self.protocol, action=action)
        if not is_ours:
            make: Any = functools.partial(get_observer, get_observer(observation, history), history)
            marks = {"observer": CloudpickleWrapper(make), "capacity": self.capacity}
            vars(self.observation_space).update(marks)
        self.problem: QP | None = None
        self._rollout: Rollout | None = None
        self._trace: Trace | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        problem = (options or {}).get("problem")
        if problem is None:
            problem = self._source.draw(self.np_random)
        elif not isinstance(problem, QP):
            raise ProblemError(f"options['problem'] must be a QP, got {problem!r}")
        else:
            self._require_room(Capacity.of(problem))
        rollout = Rollout(problem, self.protocol, self._observer, self.capacity, self.version == 0)
        return self._start(rollout, problem)

    def step(self, action: np.ndarray) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._rollout is None:
            raise gym.error.ResetNeeded("call reset before step")
        rollout, admm = self._rollout, self._rollout.admm
        iterations, factorizations, work = admm.iterations, admm.factorizations, admm.work
        (rollout.change if self._changes else rollout.apply)(action)
        status = admm.run()
        info = self._info(admm, status)
        fields = (
            status,
            info["iterations"] - iterations,
            info["factorizations"] - factorizations,
            admm.work - work,
            self.protocol.interval,
            info["primal_residual"],
            info["dual_residual"],
        )
        transition = tuple.__new__(Transition, fields)  # It spares the constructor's call.
        if self._trace is not None:
            self._trace.record(admm)
        terminated = status is not None and transition.decided
        truncated = status is not None and not terminated
        return rollout.observe(), float(self._reward(transition)), terminated, truncated, info

    def render(self) -> Any:
        """The episode's residuals and ρ so far, as an RGB image."""
        return None if self._trace is None else self._trace.to_rgb()

    def _open(self, problem: Any, size: Any, check: Any) -> Any:
        return _sources().ProblemSource(problem, size, check)

    def _mark_for_solving(self, protocol: str | Protocol) -> None:
        """In `qpgym.solve` a model gets its protocol's safeguard and limit, as shipped ones do."""
        whole = get_protocol(protocol).replace(interval=self.protocol.interval)
        vars(self.action_space)["protocol"] = whole

    def _require_room(self, needed: Capacity) -> None:
        if not self.capacity.holds(needed):
            raise ProblemError(
                f"the problem needs {needed} but the spaces hold {self.capacity}; "
                "make the environment with problem=qp"
            )

    def _start(self, rollout: Rollout, problem: QP) -> tuple[Any, dict[str, Any]]:
        self._rollout = rollout
        self._turn_to(problem)
        return rollout.observe(), self._info(rollout.admm, None)

    def _turn_to(self, problem: QP) -> None:
        assert self._rollout is not None
        self.problem = problem
        self._trace = Trace(self._rollout.admm) if self.render_mode else None
        if self._tells_sides:
            self._sides = np.pad(true_sides(problem), (0, self.capacity.rows - problem.m))

    def _info(self, admm: ADMM, status: str | None) -> dict[str, Any]:
        info = {
            "status": "running" if status is None else str(status),
            "iterations": admm.iterations,
            "factorizations": admm.factorizations,
            "primal_residual": admm.primal_residual,
            "dual_residual": admm.dual_residual,
        }
        return info | self._told() if self._tells_sides else info

    def _told(self) -> dict[str, Any]:
        return {"sides": self._sides.copy()} if self._tells_sides else {}


class FastEnv(QPADMMEnv):
    """`QPADMMFast-v0`: accurate answers to unlike problems, changing ρ at each iteration."""

    SAMPLES = 128
    """`mixed` varies so much that the usual few would leave an eighth of it without room."""

    def __init__(
        self,
        problem: Any = "mixed",
        size: Any = None,
        protocol: str | Protocol = "fast",
        *,
        reward: str | Reward = "iterations",
        action: str = "change",
        **arguments: Any,
    ) -> None:
        super().__init__(
            problem, size, protocol, reward=reward, action=action, version=1, **arguments
        )
        self._mark_for_solving(protocol)

    def _open(self, problem: Any, size: Any, check: Any) -> Any:
        return _sources().ProblemSource(problem, size, check, self.SAMPLES)


def _sources() -> Any:
    return importlib.import_module("qpgym.problems.source")
