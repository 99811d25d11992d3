"""`mixed` and `broad`: draws from the other families, on which policies train."""

import numpy as np
from numpy.random import Generator

from qpgym.problem import QP
from qpgym.problems.families import hard, models, paper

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
# The paper's families, with their least and largest sizes in `broad`.
_SMALL = (
    *[(paper.random_qp, 10, 50)] * 2,
    (paper.eq_qp, 30, 50),
    (paper.portfolio, 5, 15),
    (paper.svm, 5, 15),
    (paper.huber, 5, 10),
    (paper.control, 2, 15),
    (paper.lasso, 5, 15),
)


def mixed(rng: Generator, size: int) -> QP:
    """Any family, at a tenth of `size` to all of it, and one time in six badly scaled."""
    build, _, unit = _RECIPES[rng.choice(len(_RECIPES), p=_SHARES)]
    problem = build(rng, max(2, round(unit * size * 10 ** rng.uniform(-1, 0))))
    vars(problem)["name"] = build.__name__
    return hard.rescaled(rng, problem, rng.uniform(0.5, 3)) if rng.random() < 1 / 6 else problem


def broad(rng: Generator, size: int) -> QP:
    """`mixed` two times in five, and otherwise a model or one of the paper's families."""
    share = rng.random()
    if share < 0.4:
        return mixed(rng, size)
    if share < 0.6:
        build, low, high = _SMALL[rng.integers(len(_SMALL))]
        own_size = round(low * (high / low) ** rng.random() ** 2)
    elif share < 0.72:
        build, own_size = models.condensed_mpc, int(rng.integers(8, 41))
    else:
        build = models.production if share < 0.92 else models.blending
        own_size = max(2, round(size * 10 ** rng.uniform(-0.8, 0)))
    problem = build(rng, own_size)
    vars(problem)["name"] = build.__name__
    return problem
