"""The Gymnasium environment."""

import copy
import importlib
from typing import Any

import gymnasium as gym
import numpy as np

from qpgym.env.render import Trace
from qpgym.env.rewards import Reward, Transition, get_reward
from qpgym.errors import ProblemError
from qpgym.observation import Capacity, GraphObserver, Observer
from qpgym.problem import QP
from qpgym.protocol import Protocol, get_protocol
from qpgym.rollout import Rollout


class QPADMMEnv(gym.Env[Any, np.ndarray]):
    """An agent picks ADMM's step size ρ for each constraint of a convex QP.

    ## Action space

    `Box(-1, 1, (M,))`: one value per row, linear in log10 ρ over the protocol's range. It holds
    for `interval` iterations. Values beyond the box are clipped, padded slots are ignored, and a
    NaN or a wrong shape raises `PolicyError`.

    ## Observation space

    A flat `Dict` of boxes, padded with zeros to N variables, M rows, and EP and EA entries of P
    and A. L is `history`. All is in the scaled problem's units. log is log10 of the magnitude,
    within ±10, and slog(v) = sign(v)·log10(1 + |v|/1e-6), within ±12.

    | Key | Shape | Content |
    |---|---|---|
    | `primal` | N, 3 | log dual residual, log of its norm, whether within tolerance |
    | `dual` | M, 7 | The same of the primal residual, slog y, slog slack, equality, inequality |
    | `log_rho`, `residual` | M | The log10 ρ in force; slog(z − Ax) |
    | `imbalance` | 1 | The change in log10 ρ that OSQP's rule would make |
    | `primal_history` | L, N, 3 | `primal` at the last L steps, oldest first |
    | `dual_history` | L, M, 8 | `dual` at those steps, and the log10 ρ chosen at each |
    | `p2p_index`, `p2p_features` | 2, EP; EP, 2 | Source i, target j; Pᵢⱼ, asinh qᵢ |
    | `p2d_index`, `p2d_features` | 2, EA; EA, 1 | Variable, row; the entry of A |
    | `d2p_index`, `d2p_features` | 2, EA; EA, 1 | Row, variable; the entry of A |
    | `row_features` | M, F | The compact policy's inputs |
    | `*_mask` | | 1 for real nodes, edges and past steps, 0 for padding |

    ## Reward

    −1 per step, and 0 for the step that solves the problem.

    ## Start

    A problem drawn from `problem`, with x = 0, y = 0, z the nearest point to 0 within the bounds,
    and OSQP's initial ρ. `reset(options={"problem": qp})` starts on a given problem.

    ## End

    Terminated when solved or proved infeasible or unbounded. Truncated at the protocol's
    `max_iter`, or if an iteration would overflow. `info` has `status`, `iterations`,
    `factorizations`, `primal_residual` and `dual_residual`.

    ## Arguments

    - `problem`: a family, `"all"`, a QP, a file, a folder, `"maros_meszaros/HS21"`, or a list.
    - `size`: a number or an inclusive range, for families.
    - `protocol`: `"paper"`, `"fast"` or a `Protocol`. `interval` overrides that field of it.
    - `history`: the number of past steps observed. With 0 the history keys are absent.
    - `reward`: `"steps"`, `"iterations"`, `"work"` or a function of a `Transition`.
    - `observation`: an `Observer` to replace the graph.

    ## Versions

    - v1: solved and unbounded mean what they do in `qpgym.solve`. Under `fast` an answer must be
      right in any units, and a ray ends the episode only once a feasible point is found too.
    - v0: a ray ends it at once, and under `fast` an answer in very small units may be wrong. The
      class is this version unless it is given `version=1`.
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
        observation: Observer | None = None,
        render_mode: str | None = None,
        version: int = 0,
    ) -> None:
        if version not in (0, 1):
            raise ProblemError(f"version must be 0 or 1, got {version!r}")
        self.version = version
        if render_mode not in (None, "rgb_array"):
            raise ProblemError(f"render_mode must be 'rgb_array' or None, got {render_mode!r}")
        self.render_mode = render_mode
        self.protocol = get_protocol(protocol).replace(interval=interval, safeguard=False)
        self._reward = get_reward(reward)
        # Its own copy, since `make_vec` hands every environment the same object.
        self._observer = (
            GraphObserver(history) if observation is None else copy.deepcopy(observation)
        )
        # The graph's shapes refuse a size past the limit. Another observer has no such limit.
        check = self._observer.shapes if type(self._observer) is GraphObserver else None
        sources = importlib.import_module("qpgym.problems.source")
        self._source = sources.ProblemSource(problem, size, check)
        self.capacity: Capacity = self._source.capacity
        self.observation_space = self._observer.space(self.capacity, self.protocol)
        self.action_space = gym.spaces.Box(-1, 1, (self.capacity.rows,), np.float32)
        # Models save their spaces, so a loaded one still knows what its actions mean.
        vars(self.action_space)["protocol"] = self.protocol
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
        elif not self.capacity.holds(needed := Capacity.of(problem)):
            raise ProblemError(
                f"the problem needs {needed} but the spaces hold {self.capacity}; "
                "make the environment with problem=qp"
            )
        self._rollout = Rollout(
            problem, self.protocol, self._observer, self.capacity, self.version == 0
        )
        self.problem = problem
        self._trace = Trace(self._rollout.admm) if self.render_mode else None
        return self._rollout.observe(), _info(self._rollout, None)

    def step(self, action: np.ndarray) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._rollout is None:
            raise gym.error.ResetNeeded("call reset before step")
        rollout, admm = self._rollout, self._rollout.admm
        iterations, factorizations, work = admm.iterations, admm.factorizations, admm.work
        status = rollout.act(action)
        info = _info(rollout, status)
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


def _info(rollout: Rollout, status: str | None) -> dict[str, Any]:
    admm = rollout.admm
    return {
        "status": "running" if status is None else str(status),
        "iterations": admm.iterations,
        "factorizations": admm.factorizations,
        "primal_residual": admm.primal_residual,
        "dual_residual": admm.dual_residual,
    }
