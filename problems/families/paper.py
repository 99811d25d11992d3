"""The paper's problem families, after those of OSQP's benchmarks (Stellato et al., 2020).

Each is feasible and bounded by construction.
"""

import numpy as np
from numpy.random import Generator

from qpgym.problem import QP
from qpgym.problems.families.sampling import (
    QUICKER_DENSE,
    Block,
    Matrix,
    banded_normal,
    dense_gram,
    diagonal,
    gram,
    normal,
    summed,
)

HORIZON = 5
SAMPLES_PER_FEATURE = 10


def random_qp(rng: Generator, n: int) -> QP:
    """n variables under 3n inequalities."""
    return _random_constraints(rng, _definite(rng, n, 0.15, 5), n, 0.45, 3 * n, 0)


def eq_qp(rng: Generator, n: int) -> QP:
    """n variables under n/2 equalities."""
    return _random_constraints(rng, _definite(rng, n, 0.3, 12), n, 0.75, 0, n // 2)


def entire_random_qp(rng: Generator, n: int) -> QP:
    """n variables under 2n inequalities and n/3 equalities."""
    return _random_constraints(rng, _definite(rng, n, 0.15, 5), n, 0.6, 2 * n, n // 3)


def lp(rng: Generator, n: int) -> QP:
    """random_qp's constraints with P = 0, and a q that some y ≥ 0 balances."""
    m = 3 * n
    A = normal(rng, m, n, 0.45)
    u = A.times(rng.standard_normal(n), m) + rng.random(m)
    return QP(None, -A.transposed().times(rng.random(m), n), summed((m, n), A), None, u)


def portfolio(rng: Generator, factors: int) -> QP:
    """Long-only weights x of ten assets per factor, with exposures y = Fᵀx."""
    assets = 10 * factors
    n = assets + factors
    loadings = normal(rng, assets, factors, 0.9)
    risk = np.concatenate([rng.random(assets) * np.sqrt(factors), np.ones(factors)])
    q = np.concatenate([-rng.standard_normal(assets) / 2, np.zeros(factors)])
    budget = Block(np.zeros(assets, int), np.arange(assets), np.ones(assets))
    A = summed(
        (n + 1, n),
        loadings.transposed(),
        diagonal(-1, factors).at(0, assets),
        budget.at(factors, 0),
        diagonal(1, assets).at(factors + 1, 0),
    )
    l, u = (np.repeat([0, 1, end], [factors, 1, assets]) for end in (0, np.inf))
    return QP(summed((n, n), diagonal(risk, n)), q, A, l, u)


def svm(rng: Generator, features: int) -> QP:
    """Weights x and hinge losses t ≥ diag(b)Ax + 1, t ≥ 0."""
    points = SAMPLES_PER_FEATURE * features
    n = features + points
    label = np.where(np.arange(points) < points / 2, 1.0, -1.0)
    row, column, noise = normal(rng, points, features, 1.0)
    data = noise / np.sqrt(features) + label[row] / features
    A = summed(
        (2 * points, n),
        Block(row, column, label[row] * data),
        diagonal(-1, points).at(0, features),
        diagonal(1, points).at(points, features),
    )
    q = np.repeat([0, 0.5], [features, points])
    l, u = np.repeat([-np.inf, 0], points), np.repeat([-1, np.inf], points)
    return QP(summed((n, n), diagonal(2, features)), q, A, l, u)


def huber(rng: Generator, features: int) -> QP:
    """Coefficients x with Ax − b − u = r − s: u is charged quadratically, r and s linearly."""
    points = SAMPLES_PER_FEATURE * features
    n = features + 3 * points
    data = normal(rng, points, features, 0.5)
    outlier = rng.random(points) < 0.05
    noise = np.where(outlier, rng.uniform(0, 10, points), rng.normal(0, 0.5, points))
    b = data.times(rng.standard_normal(features) / np.sqrt(features), points) + noise
    A = summed(
        (3 * points, n),
        data,
        *(
            diagonal(sign, points).at(0, features + k * points)
            for k, sign in enumerate((-1, -1, 1))
        ),
        diagonal(1, 2 * points).at(points, features + points),
    )
    P = summed((n, n), diagonal(2, points).at(features, features))
    q = np.repeat([0, 2], [features + points, 2 * points])
    l, u = (np.concatenate([b, np.full(2 * points, end)]) for end in (0, np.inf))
    return QP(P, q, A, l, u)


def lasso(rng: Generator, features: int) -> QP:
    """Coefficients x, errors y = Ax − b and bounds −t ≤ x ≤ t."""
    points = SAMPLES_PER_FEATURE * features
    n = 2 * features + points
    data = normal(rng, points, features, 0.9)
    truth = (rng.random(features) < 0.5) * rng.standard_normal(features) / np.sqrt(features)
    b = data.times(truth, points) + rng.standard_normal(points)
    weight = np.abs(data.transposed().times(b, features)).max() / 5
    A = summed(
        (n, n),
        data,
        diagonal(-1, points).at(0, features),
        diagonal(1, features).at(points, 0),
        diagonal(-1, features).at(points, features + points),
        diagonal(1, features).at(points + features, 0),
        diagonal(1, features).at(points + features, features + points),
    )
    P = summed((n, n), diagonal(1, points).at(features, features))
    q = np.repeat([0, weight], [features + points, features])
    l = np.concatenate([b, np.repeat([-np.inf, 0], features)])
    u = np.concatenate([b, np.repeat([0, np.inf], features)])
    return QP(P, q, A, l, u)


def control(rng: Generator, states: int, horizon: int = HORIZON) -> QP:
    """States x₀…x_T, then inputs. The first rows fix x₀, then come the dynamics and the bounds.

    Up to 6 states the dynamics are dense; beyond, each state acts on its neighbours.
    """
    inputs, first_input = max(states // 2, 1), states * (horizon + 1)
    n = first_input + inputs * horizon
    row, column, noise = banded_normal(rng, states, states, 5)
    dynamics = Block(row, column, noise / 10 + (row == column))
    effect = banded_normal(rng, states, inputs, 2)
    state_cost = rng.uniform(0, 10, states) * (rng.random(states) < 0.7)
    state_limit, input_limit = 1 + rng.random(states), rng.random(inputs)
    start = state = rng.uniform(-0.5, 0.5, states) * state_limit
    blocks = [diagonal(-1, first_input), diagonal(1, n).at(first_input, 0)]
    for t in range(horizon):
        blocks.append(dynamics.at((t + 1) * states, t * states))
        blocks.append(effect.at((t + 1) * states, first_input + t * inputs))
        state = dynamics.times(state, states)
        state_limit = np.maximum(state_limit, 1.05 * np.abs(state))  # Idling stays feasible.
    cost = np.concatenate([np.tile(state_cost, horizon + 1), np.full(inputs * horizon, 0.1)])
    fixed = np.concatenate([-start, np.zeros(states * horizon)])
    limit = np.concatenate([np.tile(state_limit, horizon + 1), np.tile(input_limit, horizon)])
    P, A = summed((n, n), diagonal(2 * cost, n)), summed((first_input + n, n), *blocks)
    return QP(P, np.zeros(n), A, np.concatenate([fixed, -limit]), np.concatenate([fixed, limit]))


def _definite(rng: Generator, n: int, density: float, per_row: int) -> Matrix:
    factor = normal(rng, n, n, density, per_row)
    if n * n > QUICKER_DENSE:
        return summed((n, n), gram(factor, n), diagonal(0.01, n))
    P = dense_gram(factor, (n, n))
    P.ravel()[:: n + 1] += 0.01
    return P


def _random_constraints(
    rng: Generator, P: Matrix, n: int, density: float, inequalities: int, equalities: int
) -> QP:
    m = inequalities + equalities
    A = normal(rng, m, n, density)
    l = A.times(rng.standard_normal(n), m)
    u = l.copy()
    l[:inequalities] = -np.inf
    u[:inequalities] += rng.random(inequalities)
    return QP(P, rng.standard_normal(n), summed((m, n), A), l, u)
