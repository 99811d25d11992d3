"""Regularization paths: one fit for weights that fall to a hundredth, and rise again."""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from qpgym.problems.families import paper
from qpgym.problems.stream import Step


def path(rng: Generator, size: int) -> Iterator[Step]:
    """A lasso or an SVM (q changes), a trend filter (l and u do), or a nonnegative ridge (P does).

    There are `size` features, or for the last two a few times as many variables.
    """
    length, kind = int(rng.integers(20, 100)), rng.integers(4)
    weights = (100 ** (abs(t / length % 2 - 1) - 1) for t in itertools.count())
    if kind == 2:
        return _trend_filter(rng, 6 * size, weights)
    if kind == 3:
        return _ridge(rng, 3 * size, weights)
    qp = (paper.lasso, paper.svm)[kind](rng, size)
    return (Step(qp.P, 5 * weight * qp.q, qp.A, qp.l, qp.u) for weight in weights)


def _trend_filter(rng: Generator, points: int, weights: Iterator[float]) -> Iterator[Step]:
    """The dual, which has only bounds."""
    order = int(rng.integers(1, 3))
    signal = rng.standard_normal(points) * (rng.random(points) < 0.1)
    D = sp.identity(points, format="csr")
    for _ in range(order):
        signal, D = signal.cumsum(), D[1:] - D[:-1]
    data = signal / (signal.std() or 1) + 0.2 * rng.standard_normal(points)
    P, q, A = D @ D.T, -(D @ data), sp.identity(points - order, format="csc")
    for weight in weights:
        bound = np.full(len(q), 5.0**order * weight)
        yield Step(P, q, A, -bound, bound)


def _ridge(rng: Generator, n: int, weights: Iterator[float]) -> Iterator[Step]:
    samples = max(2, round(n * rng.uniform(0.5, 3)))
    X = rng.standard_normal((samples, n)) + rng.uniform(0, 2) * rng.standard_normal((samples, 1))
    data = X @ (rng.random(n) * (rng.random(n) < 0.3)) + rng.standard_normal(samples)
    gram, q, A, l, u = X.T @ X, -data @ X, np.eye(n), np.zeros(n), np.full(n, np.inf)
    for weight in weights:
        yield Step(gram + 3 * samples * weight * A, q, A, l, u)
