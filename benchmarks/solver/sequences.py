"""Three streams of fixed sizes, in which only q, l and u change."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from qpgym import QP
from qpgym.problems import generate
from qpgym.problems.families.markets import with_news
from qpgym.problems.families.mpc import MASSES_HORIZON, masses
from qpgym.problems.stream import Step, from_steps

MASSES, HORIZON = 6, MASSES_HORIZON


def mpc(steps: int, seed: int) -> list[QP]:
    """Closed-loop control of Wang and Boyd's oscillating masses, pushed at random."""
    return _first(steps, masses(np.random.default_rng(seed), MASSES, condensed=False))


def lasso_path(steps: int, seed: int) -> list[QP]:
    """30 features, with the weight falling from where all coefficients are 0 to a 100th of it."""
    qp, weights = generate("lasso", seed, 30), np.geomspace(5, 0.05, steps)
    return _first(steps, (Step(qp.P, weight * qp.q, qp.A, qp.l, qp.u) for weight in weights))


def portfolio(steps: int, seed: int) -> list[QP]:
    """200 assets, whose expected returns keep 99% of their variance from step to step."""
    return _first(steps, with_news(np.random.default_rng(seed), generate("portfolio", seed, 20)))


def _first(count: int, steps: Iterator[Step]) -> list[QP]:
    return list(from_steps(itertools.islice(steps, count)))


SEQUENCES: dict[str, Callable[[int, int], list[QP]]] = {
    "mpc": mpc,
    "lasso path": lasso_path,
    "portfolio": portfolio,
}
