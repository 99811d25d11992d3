"""Families that are built as people build models, with no answer planted in them.

Their answers follow from long chains of balances and prices, as those of real LPs do. `size` is
roughly the number of variables. Each is feasible and bounded by construction.
"""

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from qpgym import limits
from qpgym.problem import QP
from qpgym.problems.families.hard import partial_curvature


def production(rng: Generator, size: int) -> QP:
    """Make, store and sell goods over many periods, from each other and on machines that one buys.

    It is a staircase LP, at times with some curvature. Doing nothing is feasible and degenerate.
    """
    periods = int(np.clip(rng.integers(2, 25), 2, max(2, size // 8)))
    goods = max(2, size // (4 * periods))
    ways, machines = goods + goods // 2, max(1, goods // 2)
    limits.require(f"a period of production at size {size:,}", 6 * goods**2, "MAX_NONZEROS")
    unit = 10 ** rng.normal(0, rng.uniform(0, 0.8), goods)
    product = np.concatenate([np.arange(goods), rng.integers(goods, size=ways - goods)])
    needs = _sparse_weights(rng, goods, ways, rng.uniform(1, 4)) * rng.uniform(0.2, 0.9)
    recipes = (np.eye(goods)[:, product] - needs) * unit[:, None] / unit[product]
    hours = _sparse_weights(rng, machines, ways, 1.5) / unit[product]
    parts = _sparse_weights(rng, goods, machines, 2) * unit[:, None] * rng.uniform(0.5, 6)

    # A period's variables are making, stock, sales and machines. Its rows balance, then limit.
    one, none = np.eye(goods), np.zeros((machines, 2 * goods))
    now = np.block([[recipes, -one, -one, -parts], [hours, none, -np.eye(machines)]])
    before = np.zeros_like(now)
    before[:goods, ways : ways + goods] = np.diag(rng.choice([1, 1, 0.9, 0], goods))
    before[:goods, -machines:] = parts * rng.uniform(0.85, 1)
    A = sp.kron(sp.identity(periods), now, "csr") + sp.kron(sp.eye(periods, k=-1), before, "csr")

    volume = 10 ** rng.uniform(0, 4)
    upper = np.zeros((periods, goods + machines))
    upper[:, goods:] = volume * rng.random(machines) * 10 ** rng.uniform(-2, 0)
    lower = np.where(np.arange(goods + machines) < goods, upper, -np.inf)
    upper[:, :goods][:, rng.random(goods) < rng.choice([0, 0.5])] = np.inf  # Free to throw away.
    demand = volume * unit * 10 ** rng.normal(0, 0.5, goods) * (rng.random(goods) < 0.7)
    season = np.outer(rng.uniform(1, 1.2) ** np.arange(periods), demand)
    season *= np.round(rng.uniform(0, 2, season.shape), 1) if rng.random() < 0.7 else 1
    room = np.where(rng.random(goods) < 0.4, volume * unit, np.inf)
    unlimited = np.full((periods, ways + machines), np.inf)
    cap = np.hstack([unlimited[:, :ways], np.tile(room, (periods, 1)), season, unlimited[:, ways:]])

    worth, charged = 10 ** rng.normal(0, 0.5, goods) / unit, rng.random(3) < 0.7
    cost = [
        charged[0] * 0.1 * rng.random(ways) / unit[product],
        charged[1] * 0.02 * worth,
        -worth * (rng.random(goods) < 0.8),
        charged[2] * 0.1 * rng.random(machines),
    ]
    q = np.outer(rng.choice([1, 0.95]) ** np.arange(periods), np.concatenate(cost)).ravel()
    return _over_orthant(rng, q, A, lower.ravel(), upper.ravel(), cap.ravel(), volume)


def blending(rng: Generator, size: int) -> QP:
    """Mix raw materials into products that meet limits on their qualities, at the least cost.

    The limits are ratios, so their rows have no constant and coefficients of all sizes.
    """
    materials = int(rng.integers(3, 13))
    products, qualities = max(1, size // materials), int(rng.integers(1, 7))
    sources = max(materials, int(products * materials / rng.uniform(2, 8)))
    n, volume = products * materials, 10 ** rng.uniform(0, 4)
    source = np.concatenate([rng.choice(sources, materials, False) for _ in range(products)])
    grade = 10 ** rng.normal(rng.normal(0, 1, (qualities, 1)), 0.5, (qualities, sources))
    mix = rng.random((products, materials)) ** 3 * volume * 10 ** rng.normal(0, 0.7, (products, 1))

    content = grade[:, source].reshape(qualities, products, materials)
    sign = rng.choice([-1, 1], (qualities, products, 1))
    margin = 1 + sign * rng.choice([0.01, 0.1, 0.3]) * rng.random(sign.shape)
    limit = (content * mix).sum(2, keepdims=True) / mix.sum(1, keepdims=True) * margin
    totals = sp.kron(sp.identity(products), np.ones((1, materials)), "csr")
    usage = sp.csr_matrix((np.ones(n), (source, np.arange(n))), (sources, n))
    ratios = [totals.multiply(each.ravel()) for each in sign * (content - limit)]
    A = sp.vstack([totals, usage, *ratios])

    supply = usage @ mix.ravel() * (1 + rng.random(sources) * rng.choice([0.1, 2]))
    most = np.where(rng.random(products) < 0.5, mix.sum(1), np.inf)
    u = np.concatenate([most, supply, np.zeros(qualities * products)])
    l = np.concatenate([mix.sum(1), np.full(len(u) - products, -np.inf)])
    price = np.round(10 ** rng.normal(1, 0.4, sources))[source]
    q = price + rng.integers(2) * rng.integers(5, size=n) - rng.integers(2) * price.mean()
    return _over_orthant(rng, q, A, l, u, np.full(n, np.inf), volume)


def condensed_mpc(rng: Generator, size: int) -> QP:
    """Predictive control with the states eliminated: small, dense and definite, as on a robot.

    The plant is a chain of integrators, or a random one that may be unstable.
    """
    limits.require(f"the nonzeros of condensed_mpc at size {size:,}", 4 * size**2, "MAX_NONZEROS")
    inputs = int(rng.integers(1, 2 + min(3, size // 12)))
    steps, order = max(2, size // inputs), int(rng.integers(2, 5))
    states, period = inputs * order, rng.uniform(1, 5) / steps
    drift = np.eye(states, k=inputs) + rng.choice([0, 0.5]) * rng.standard_normal((states, states))
    F = np.eye(states) + period * drift + period**2 / 2 * drift @ drift
    B = period * F[:, -inputs:]
    effect, coasting = np.zeros((steps + 1, states, steps * inputs)), np.zeros((steps + 1, states))
    coasting[0] = rng.standard_normal(states) * rng.random()
    for t in range(steps):
        effect[t + 1], coasting[t + 1] = F @ effect[t], F @ coasting[t]
        effect[t + 1, :, t * inputs : (t + 1) * inputs] = B

    tracked = np.outer(np.arange(steps + 1) > rng.choice([0, steps - 1]), rng.random(states))
    weight = (tracked * 10 ** rng.uniform(0, 2)).ravel()
    response, n = effect.reshape(-1, steps * inputs), steps * inputs
    P = response.T @ (weight[:, None] * response)
    P += np.eye(n) * P.diagonal().max() * 10 ** rng.uniform(-4, 0)
    q = response.T @ (weight * (coasting - rng.standard_normal(states)).ravel())

    # Corridors around a plan that can be flown: on some outputs, on the inputs, or on both.
    outputs = np.eye(inputs, states) + rng.integers(2) * rng.normal(0, 0.3, (inputs, states))
    blocks = [(outputs @ effect[1:]).reshape(n, n), np.eye(n)]
    A = np.vstack([blocks[:1], blocks[1:], blocks][rng.integers(3)])
    best = -np.linalg.solve(P, q)
    plan = best * rng.random() + np.abs(best).mean() * rng.random() * np.sin(np.arange(n) * period)
    stray = np.abs(A @ (best - plan)).reshape(-1, n).max(1).repeat(n)
    l, u = (A @ plan + side * stray * 10 ** rng.uniform(-1, 0.1) for side in (-1, 1))
    if rng.random() < 0.5:  # As Gx ≤ h.
        return QP(P, q, np.vstack([A, -A]), None, np.concatenate([u, -l]))
    return QP(P, q, A, l, u)


def _sparse_weights(rng: Generator, rows: int, columns: int, per_column: float) -> np.ndarray:
    """Columns of positive weights that add up to 1."""
    chosen = rng.random((rows, columns)) < (per_column - 1) / rows
    chosen[rng.integers(rows, size=columns), np.arange(columns)] = True
    weights = chosen * 10 ** rng.normal(0, 0.6, chosen.shape)
    return weights / weights.sum(0)


def _over_orthant(
    rng: Generator,
    q: np.ndarray,
    A: sp.spmatrix,
    l: np.ndarray,
    u: np.ndarray,
    cap: np.ndarray,
    volume: float,
) -> QP:
    """The problem with 0 ≤ x ≤ cap, and half of the time with curvature on some variables."""
    n, scale = len(q), 10 ** rng.uniform(-2, 3) * np.abs(q).mean() / volume
    P = partial_curvature(rng, n, scale) if rng.random() < 0.6 else None
    rows = sp.vstack([A, sp.identity(n)], "csc")
    return QP(P, q, rows, np.concatenate([l, np.zeros(n)]), np.concatenate([u, cap]))
