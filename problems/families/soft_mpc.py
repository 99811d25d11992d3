"""Condensed predictive control whose state limits are soft, and are often broken."""

import functools
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from qpgym.problem import QP
from qpgym.problems.families.loop import DenseQP
from qpgym.problems.families.mpc import Controller, masses_design
from qpgym.problems.slacks import with_slacks
from qpgym.problems.stream import Step

POSITION_LIMIT, PUSH = 0.7, 0.5


def soft_rows(qp: QP) -> np.ndarray:
    """Which rows limit the states. Those before them limit the inputs, and are hard."""
    return np.arange(qp.m) >= qp.n


def pushed_masses(rng: Generator, count: int, linear: float, quadratic: float) -> Iterator[Step]:
    """Oscillating masses that are pushed too hard to stay within their limits."""
    limit = np.repeat([POSITION_LIMIT, np.inf], count)
    # The loop's solver needs a definite P, so its slacks always have some curvature.
    solver = functools.partial(_SoftQP, linear=linear, quadratic=max(quadratic, 1))
    controller = Controller(masses_design(count, limit), condensed=True, solver=solver)
    state = rng.uniform(-1, 1, 2 * count)
    while True:
        step, state = controller.step(state, np.zeros(2 * count))
        yield step
        state[count:] += rng.uniform(-PUSH, PUSH, count)


class _SoftQP(DenseQP):
    def __init__(self, P: np.ndarray, A: np.ndarray, linear: float, quadratic: float) -> None:
        self._matrices = P, A
        whole = QP(P, np.zeros(len(P)), A, -np.ones(len(A)), np.ones(len(A)))
        self._weights = np.where(soft_rows(whole), linear, np.inf), quadratic
        whole = with_slacks(whole, *self._weights)
        super().__init__(whole.P.toarray(), whole.A.toarray())

    def solve(self, q: np.ndarray, l: np.ndarray, u: np.ndarray) -> np.ndarray | None:
        P, A = self._matrices
        whole = with_slacks(QP(P, q, A, l, u), *self._weights)
        answer = super().solve(whole.q, whole.l, whole.u)
        return None if answer is None else answer[: len(q)]
