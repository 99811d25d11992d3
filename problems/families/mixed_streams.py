"""`mixed` streams: draws from the other families, stated as untidily as real models are."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from qpgym.problem import QP
from qpgym.problems.families import grids, markets, mpc, paths, robots
from qpgym.problems.stream import Step

# The builder, how often it is drawn, and its own size per unit of `mixed`'s.
_RECIPES = (
    (partial(mpc.random_plant, condensed=True), 5, 1.3),
    (partial(mpc.random_plant, condensed=False), 3, 1.0),
    (partial(mpc.masses, condensed=True), 0.6, 0.12),
    (partial(mpc.masses, condensed=False), 0.4, 0.1),
    (robots.arm, 2.5, 0.6),
    (robots.safety_filter, 1.5, 0.2),
    (robots.sqp, 1.5, 0.4),
    (markets.rebalancing, 2, 1.3),
    (markets.factor_portfolio, 0.5, 0.3),
    (paths.path, 1.5, 0.3),
    (grids.dispatch, 1.5, 3.0),
)
_SHARES = np.array([share for _, share, _ in _RECIPES]) / sum(share for _, share, _ in _RECIPES)
INFEASIBLE_SHARE = 0.08
"""Of the steps, in the one stream in five that has any."""


def mixed(rng: Generator, size: int) -> Iterator[Step]:
    """Any family, at a fifth of `size` to all of it.

    One time in three it gains rows that follow from others, one in five has infeasible steps,
    and one in five has each row's two sides apart, as in Gx ≤ h.
    """
    build, _, unit = _RECIPES[rng.choice(len(_RECIPES), p=_SHARES)]
    own_size = max(2, round(unit * size * 5 ** rng.uniform(-1, 0)))
    dependent, infeasible, split = rng.random(3) < (1 / 3, 1 / 5, 1 / 5)
    steps = build(rng, own_size)
    if not (dependent or infeasible or split):
        return steps
    first = next(steps)
    qp = QP(*first)
    two_sided = np.isfinite(qp.l) & np.isfinite(qp.u) & (qp.l < qp.u)
    one = sp.identity(qp.m, format="csr")
    copies = one[two_sided & split]
    sums = _sums(rng, np.isfinite(qp.l), dependent * (1 + qp.m // 8) + infeasible)
    return _restated(rng, itertools.chain([first], steps), copies, sums, bool(infeasible))


def _sums(rng: Generator, eligible: np.ndarray, count: int) -> sp.csr_matrix:
    """Positive multiples of one row, or of two that are next to each other and so often held."""
    rows = np.flatnonzero(eligible)
    first = rng.integers(len(rows), size=count)
    chosen = rows[np.column_stack([first, (first + rng.integers(2, size=count)) % len(rows)])]
    weights = rng.uniform(0.3, 1, 2 * count)
    return sp.csr_matrix(
        (weights, (np.arange(count).repeat(2), chosen.ravel())), (count, len(eligible))
    )


def _restated(
    rng: Generator, steps: Iterator[Step], copies: sp.csr_matrix, sums: sp.csr_matrix, breaks: bool
) -> Iterator[Step]:
    """The rows, then the lower sides of those copied, negated, and then the sums."""
    combine = sp.vstack([sp.identity(sums.shape[1]), -copies, sums], "csc")
    given = A = None
    for step in steps:
        if step.A is not given:
            given, A = step.A, combine @ sp.csc_matrix(step.A)
        l = np.concatenate([step.l, np.full(copies.shape[0], -np.inf), sums @ step.l])
        u = np.concatenate([step.u, -(copies @ step.l), sums @ step.u])
        l[copies.indices] = -np.inf
        if breaks and rng.random() < INFEASIBLE_SHARE:
            l[-1], u[-1] = -np.inf, l[-1] - (1 + abs(l[-1])) * 10 ** rng.uniform(-2, 0)
        yield Step(step.P, step.q, A, l, u)
