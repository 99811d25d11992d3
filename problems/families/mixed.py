"""The `mixed` family: a broad draw from all the others, on which the compact policy trains."""

import numpy as np
from numpy.random import Generator

from qpgym.problem import QP
from qpgym.problems.families import hard, paper

# The builder, how often it is drawn, and its own size per unit of `mixed`'s.
_RECIPES = (
    (hard.planning, 8, 1.0),
    (hard.network_flow, 1.5, 1.0),
    (hard.shape_fit, 2, 1.5),
    (hard.heat_control, 2, 1.0),
    (hard.envelope, 0.7, 1.0),
    (hard.low_rank, 2, 0.3),
    (paper.random_qp, 2, 0.15),
    (paper.entire_random_qp, 0.5, 0.15),
    (paper.lp, 0.7, 0.15),
    (paper.eq_qp, 0.7, 0.2),
    (paper.portfolio, 1.3, 0.04),
    (paper.svm, 1.5, 0.04),
    (paper.huber, 1, 0.03),
    (paper.lasso, 1, 0.04),
    (paper.control, 1.5, 0.04),
)
_SHARES = np.array([share for _, share, _ in _RECIPES]) / sum(share for _, share, _ in _RECIPES)


def mixed(rng: Generator, size: int) -> QP:
    """Any family, at a tenth of `size` to all of it, and one time in six badly scaled."""
    build, _, unit = _RECIPES[rng.choice(len(_RECIPES), p=_SHARES)]
    problem = build(rng, max(2, round(unit * size * 10 ** rng.uniform(-1, 0))))
    vars(problem)["name"] = build.__name__
    return hard.rescaled(rng, problem, rng.uniform(0.5, 3)) if rng.random() < 1 / 6 else problem
