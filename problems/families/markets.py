"""Streams of portfolios, and the factor model as one problem."""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from qpgym.problem import QP
from qpgym.problems.families import paper
from qpgym.problems.families.loop import DenseQP
from qpgym.problems.stream import Step


def rebalancing(rng: Generator, size: int) -> Iterator[Step]:
    """A long-only mean-variance backtest on `size` assets, most of whose weights are 0.

    The covariance is estimated from a rolling window, at every step or every fifth. There may be
    caps on assets and sectors, and a quadratic cost on trading away from the last weights.
    """
    n, factors = max(2, size), int(rng.integers(1, 6))
    loadings = 0.005 * np.vstack([rng.normal(2, 0.6, n), rng.standard_normal((factors - 1, n))])
    own, trend = 0.015 * 10 ** rng.normal(0, 0.15, n), rng.normal(4e-4, 4e-4, n)

    def returns(days: int) -> np.ndarray:
        shocks = rng.standard_t(5, (days, factors)) @ loadings
        return trend + shocks + own * rng.standard_normal((days, n))

    window, days = returns(int(rng.integers(40, 250))), rng.choice([1, 1, 5])
    shrinkage, every = 10 ** rng.uniform(-2, -0.5), rng.choice([1, 1, 1, 5])
    appetite, unit = rng.choice([0, 0.02, 0.1, 0.3]), rng.choice([1, 252])
    friction = rng.choice([0, 0, 1e-4])
    cap = rng.choice([np.inf, 1, max(0.1, 3 / n)])
    sectors = min(n // 2, int(rng.choice([0, 4, 8])))
    member = np.arange(sectors)[:, None] == np.arange(n) % max(sectors, 1)
    A = np.vstack([np.eye(n), np.ones(n), member])
    l = np.concatenate([np.zeros(n), [1], np.full(sectors, -np.inf)])
    u = np.concatenate([np.full(n, cap), [1], 1.5 * member.mean(1)])
    held = np.full(n, 1 / n)
    for t in itertools.count():
        if t % every == 0:
            sample = np.cov(window.T)
            risk = (1 - shrinkage) * sample + np.diag(shrinkage * sample.diagonal() + friction)
            P = unit * risk
        q = -unit * (appetite * window.mean(0) + friction * held)
        yield Step(P, q, A, l, u)
        if friction and (weights := DenseQP(P, A).solve(q, l, u)) is not None:
            held = weights
        window = np.vstack([window[days:], returns(days)])


def factor_portfolio(rng: Generator, size: int) -> Iterator[Step]:
    """The `portfolio` problem with `size` factors, whose q keeps 99% of its variance a step."""
    qp = paper.portfolio(rng, size)
    q = qp.q
    while True:
        yield Step(qp.P, q, qp.A, qp.l, qp.u)
        q = 0.99**0.5 * q + 0.1 * (rng.standard_normal(qp.n) / 2 * (q != 0))


def factor_model(rng: Generator, assets: int) -> QP:
    """Long-only weights with a diagonal P, and a dense row for each of a tenth as many factors."""
    factors = max(1, assets // 10)
    loadings = rng.standard_normal((factors, assets)) / factors**0.5
    P = sp.diags(np.append(rng.uniform(0.1, 1, assets), np.ones(factors)))
    q = np.append(-rng.normal(0, 0.1, assets), np.zeros(factors))
    blocks = [[loadings, -sp.identity(factors)], [np.ones((1, assets)), None]]
    A = sp.bmat([*blocks, [sp.identity(assets), None]], "csc")
    counts = [factors, 1, assets]
    return QP(P, q, A, np.repeat([0, 1, 0], counts), np.repeat([0, 1, 1], counts))
