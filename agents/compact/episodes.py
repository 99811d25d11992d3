"""What evolution strategies minimize: the logarithm of the iterations of compiled solves."""

import functools
import math
from typing import NamedTuple

import numpy as np

from qpgym import QP, Protocol, Status
from qpgym.core import ADMM, NativePolicy
from qpgym.problems import generate

ITERATIONS_PER_DECADE = 12
"""What an unfinished solve is charged for each decade of error that is left."""
MARGIN_CREDIT = 0.1
"""Iterations credited per decade below the tolerance, so that equal counts still differ."""


class Generated(NamedTuple):
    """A problem by its recipe, which is cheaper to send to a worker than the problem."""

    family: str
    seed: int
    size: tuple[int, int] | None


class Episode:
    """A cold solve and, given a generator, a re-solve after a random change to q, l and u."""

    def __init__(
        self, problem: QP | Generated, protocol: Protocol, rng: np.random.Generator | None = None
    ) -> None:
        qp = _generate(*problem) if isinstance(problem, Generated) else problem
        soft, quadratic = qp.soft, qp.soft_quadratic
        parts = qp.P, qp.q, qp.A, qp.l, qp.u
        self._admm = ADMM(*parts, protocol, soft=soft, soft_quadratic=quadratic)
        self._vectors = [(qp.q, qp.l, qp.u)] + ([] if rng is None else [drifted(qp, rng)])

    def cost(self, policy: NativePolicy) -> float:
        admm, costs = self._admm, []
        for k, vectors in enumerate(self._vectors):
            admm.update(*vectors)
            if k == 0:
                admm.cold_start()
            status = admm.solve(policy).status
            decades = math.log10(min(max(admm.best_error, 1e-4), 1e10))
            unfinished = status in (Status.MAX_ITER, Status.NUMERICAL_ERROR)
            iterations: float = admm.protocol.max_iter if unfinished else admm.iterations
            iterations += decades * (ITERATIONS_PER_DECADE if unfinished else MARGIN_CREDIT)
            costs.append(math.log1p(iterations))
            if status is not Status.SOLVED:
                return costs[-1] if k == 0 else sum(costs) / 2
        return sum(costs) / len(costs)


_generate = functools.lru_cache(maxsize=2048)(generate)


def drifted(qp: QP, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some of the costs or some of the bounds, or both, changed by 0.3% to 50%."""
    amount, which = 10 ** rng.uniform(-2.5, -0.3), rng.integers(3)

    def factors(size: int, moves: bool) -> np.ndarray:
        chosen = rng.random(size) < rng.choice([0.2, 1]) * moves
        return np.exp(amount * rng.standard_normal(size) * chosen)

    stretch = factors(qp.m, which != 0)
    return qp.q * factors(qp.n, which != 1), qp.l * stretch, qp.u * stretch
