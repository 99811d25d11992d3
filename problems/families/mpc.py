"""Streams of linear predictive control in closed loop, with the states eliminated or kept."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from qpgym.problems.families.loop import DenseQP
from qpgym.problems.stream import Step

MASSES_HORIZON = 20


class Design(NamedTuple):
    """x⁺ = Fx + Bu, with costs on x − reference and on u, and symmetric limits."""

    F: np.ndarray
    B: np.ndarray
    horizon: int
    Q: np.ndarray
    last_Q: np.ndarray
    R: np.ndarray
    state_limit: np.ndarray
    input_limit: np.ndarray
    rate_limit: float = np.inf
    """On the change of an input from one step to the next."""


class Controller:
    """States a step's QP in either form, and keeps the plan that answers it."""

    def __init__(
        self, design: Design, condensed: bool, solver: Callable[..., DenseQP] = DenseQP
    ) -> None:
        F, B, horizon = design[:3]
        states, inputs = B.shape
        self._design, self._condensed = design, condensed
        n, each = horizon * inputs, np.eye(horizon)
        response, coasting = np.zeros((horizon + 1, states, n)), [np.eye(states)]
        for t in range(horizon):
            response[t + 1] = F @ response[t]
            response[t + 1, :, t * inputs : (t + 1) * inputs] = B
            coasting.append(F @ coasting[-1])
        self._response, self._coasting = response[1:].reshape(-1, n), np.vstack(coasting[1:])
        weights = sp.block_diag([design.Q] * (horizon - 1) + [design.last_Q], "csr")
        self._weights, effort = weights, np.kron(each, design.R)
        self._state_limit = np.tile(design.state_limit, horizon)
        self._limited = np.isfinite(self._state_limit)
        rates = (np.eye(n) - np.eye(n, k=-inputs))[: n * np.isfinite(design.rate_limit)]
        self._input_limit = np.append(
            np.tile(design.input_limit, horizon), np.full(len(rates), design.rate_limit)
        )
        P = self._response.T @ (weights @ self._response) + effort
        self._P = (P + P.T) / 2
        self._A = np.vstack([np.eye(n), rates, self._response[self._limited]])
        self._dense, self._plan, self._inputs = solver(self._P, self._A), np.zeros(n), inputs
        if not condensed:
            size = horizon * states
            next_state = sp.identity(size) - sp.kron(sp.eye(horizon, k=-1), F)
            self._P = sp.block_diag([weights, effort], "csc")
            self._A = sp.bmat(
                [
                    [next_state, -sp.kron(each, B)],
                    [sp.identity(size, format="csr")[self._limited], None],
                    [None, sp.csr_matrix(np.vstack([np.eye(n), rates]))],
                ],
                "csc",
            )

    def step(self, state: np.ndarray, reference: np.ndarray) -> tuple[Step, np.ndarray]:
        """The QP at this state, and the state to which its answer leads."""
        (F, B, horizon), inputs, n = self._design[:3], self._inputs, len(self._plan)
        coasting, aim = self._coasting @ state, np.tile(reference, horizon)
        q = (self._weights @ (coasting - aim)) @ self._response
        centre = np.zeros(len(self._input_limit))
        if len(centre) > n:
            centre[n : n + inputs] = self._plan[:inputs]
        drift, room = coasting[self._limited], self._state_limit[self._limited]

        def bounds(room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            middle, reach = np.append(centre, -drift), np.append(self._input_limit, room)
            return middle - reach, middle + reach

        plan = self._dense.solve(q, *bounds(room))
        if plan is None:  # A push was too hard, so the limits give way to the last plan.
            shifted = np.append(self._plan[inputs:], self._plan[-inputs:])
            room = np.maximum(room, 1.05 * abs(drift + (self._response @ shifted)[self._limited]))
            plan = self._dense.solve(q, *bounds(room))
            plan = shifted if plan is None else plan
        self._plan = plan
        if self._condensed:
            step = Step(self._P, q, self._A, *bounds(room))
        else:
            dynamics = np.append(F @ state, np.zeros(len(coasting) - len(state)))
            middle = np.concatenate([dynamics, np.zeros(len(room)), centre])
            reach = np.concatenate([np.zeros(len(dynamics)), room, self._input_limit])
            q = np.append(-(self._weights @ aim), np.zeros(n))
            step = Step(self._P, q, self._A, middle - reach, middle + reach)
        return step, F @ state + B @ plan[:inputs]


def masses(rng: Generator, size: int, condensed: bool) -> Iterator[Step]:
    """Wang and Boyd's `size` oscillating masses, pushed at random, over a horizon of 20."""
    count = max(2, size)
    limit = np.repeat([4, np.inf if condensed else 4], count).astype(float)
    controller = Controller(masses_design(count, limit), condensed)
    state = rng.uniform(-1, 1, 2 * count)
    while True:
        step, state = controller.step(state, np.zeros(2 * count))
        yield step
        state[count:] += rng.uniform(-0.3, 0.3, count)


def masses_design(count: int, state_limit: np.ndarray) -> Design:
    F, B = _chain(count, period=0.5)
    one, inputs = np.eye(2 * count), count // 2
    return Design(F, B, MASSES_HORIZON, one, one, np.eye(inputs), state_limit, np.full(inputs, 0.5))


def random_plant(rng: Generator, size: int, condensed: bool) -> Iterator[Step]:
    """Regulation or tracking of a random plant, with about `size` inputs over the horizon.

    Noise is absent, faint or strong. Now and then the reference jumps, or the state is kicked.
    """
    design = _random_design(rng, size)
    controller, states = Controller(design, condensed), len(design.F)
    noise = rng.choice([0, 0.003, 0.03], p=[0.25, 0.4, 0.35])
    tracks, sways, calm = rng.random() < 0.6, rng.random() < 0.3, rng.uniform(8, 40)
    # References are states at which some input holds the plant, at times beyond its limits.
    resting = np.linalg.svd(np.hstack([design.F - np.eye(states), design.B]))[2][states:, :states]

    def target() -> np.ndarray:
        direction = rng.standard_normal(len(resting)) @ resting
        return tracks * rng.uniform(0.3, 1.5) * direction / max(abs(direction).max(), 1e-9)

    state, goal, phase = rng.uniform(-0.7, 0.7, states), target(), 0.0
    while True:
        step, state = controller.step(state, goal * np.cos(phase))
        yield step
        phase += sways * 3 / calm
        state += noise * rng.standard_normal(states)
        if rng.random() < 1 / calm:
            goal = target()
            state += (not tracks) * rng.uniform(-0.6, 0.6, states)
        if abs(state).max() > 6:  # The inputs have lost an unstable plant, and it is restarted.
            state = rng.uniform(-0.5, 0.5, states)


def _random_design(rng: Generator, size: int) -> Design:
    inputs = int(rng.integers(1, 2 + min(4, size // 12)))
    horizon, kind = max(2, size // inputs), rng.integers(3)
    if kind == 0:
        F, B = _chain(2 * inputs, rng.uniform(0.2, 0.6))
    elif kind == 1:  # Chains of integrators, as for a vehicle or a walking robot.
        states = inputs * int(rng.integers(2, 4))
        drift = np.eye(states, k=inputs) + rng.choice([0, 0.1]) * rng.normal(size=(states, states))
        F, B = _sampled(drift, np.eye(states)[:, -inputs:], rng.uniform(1.5, 5) / max(horizon, 8))
    else:
        states = inputs + int(rng.integers(1, 3 * inputs + 2))
        F = np.eye(states) + rng.uniform(0.1, 0.5) * rng.normal(size=(states, states)) / states**0.5
        F *= rng.uniform(0.9, 1 + 0.7 / max(horizon, 10)) / abs(np.linalg.eigvals(F)).max()
        B = rng.uniform(0.05, 0.3) * rng.standard_normal((states, inputs))
    states = len(F)
    weights = 10 ** rng.uniform(-1, 1, states)
    weights[inputs:] *= rng.choice([1, 0.01, 0])
    Q, R = np.diag(weights), np.diag(10 ** (rng.uniform(-3, 0) + rng.uniform(-0.3, 0.3, inputs)))
    last_Q = Q
    for _ in range(rng.choice([0, 30])):  # Riccati's recursion, for the cost beyond the horizon.
        gain = np.linalg.solve(R + B.T @ last_Q @ B, B.T @ last_Q @ F)
        last_Q = Q + F.T @ last_Q @ (F - B @ gain)
        last_Q = (last_Q + last_Q.T) / 2
    limited = rng.random(states) < rng.choice([0, 0.5, 1], p=[0.2, 0.5, 0.3])
    state_limit = np.where(limited, rng.uniform(0.7, 1.6, states), np.inf)
    input_limit = 10 ** rng.uniform(-0.6, 0.3) * rng.uniform(0.7, 1.3, inputs)
    rate = input_limit.mean() * rng.uniform(0.2, 1) if rng.random() < 0.25 else np.inf
    return Design(F, B, horizon, Q, last_Q, R, state_limit, input_limit, rate)


def _chain(count: int, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Masses on springs between two walls. Each actuator pulls two of them together."""
    drift, push = np.eye(2 * count, k=count), np.zeros((2 * count, count // 2))
    drift[count:, :count] = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    order = np.arange(count)
    for first in range(3, count - 2, 6):
        order[first : first + 2] = first + 1, first
    for actuator in range(count // 2):
        push[count + order[2 * actuator : 2 * actuator + 2], actuator] = 1, -1
    return _sampled(drift, push, period)


def _sampled(drift: np.ndarray, push: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    from scipy.linalg import expm  # Slow to import, and only streams need it.

    states, inputs = push.shape
    whole = expm(period * np.pad(np.hstack([drift, push]), ((0, inputs), (0, 0))))
    return whole[:states, :states], whole[:states, states:]
