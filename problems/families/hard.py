"""Families that are hard for ADMM: LP-like, degenerate, banded, rank-deficient, badly scaled.

The compact policy trains on them. `size` is roughly the number of variables. Each is feasible
and bounded by construction.
"""

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from qpgym.problem import QP
from qpgym.problems.families.sampling import Block, assemble, diagonal, gram, normal


def planning(rng: Generator, n: int) -> QP:
    """A sparse LP or nearly linear QP over x ≥ 0, with mixed units and degenerate vertices."""
    m = max(1, int(n * rng.uniform(0.25, 0.9)))
    A = _staircase(rng, m, n)
    x = _magnitudes(rng, n) * (rng.random(n) < rng.uniform(0.4, 1))
    l = A.times(x, m)
    u, equality = l.copy(), rng.random(m) < rng.choice([1, rng.random()])
    l[~equality] = -np.inf
    u[~equality] += ((np.abs(u) + x.mean()) * rng.random(m) * (rng.random(m) < 0.7))[~equality]
    capped = rng.random(n) < rng.choice([0, rng.random()])
    cap = np.where(capped, x * (1 + rng.random(n)) + x.mean() * (rng.random(n) < 0.9), np.inf)

    # A q that some y with the right signs balances bounds the objective.
    price = _magnitudes(rng, m + n)
    y = price[:m] * np.where(equality, rng.choice([-1, 1], m), 1) * (rng.random(m) < rng.random())
    reduced = price[m:] * (rng.random(n) < rng.uniform(0.2, 1))
    q = reduced * np.where(capped, rng.choice([-1, 1], n), 1) - A.transposed().times(y, n)
    P = partial_curvature(rng, n, 10 ** rng.uniform(-3, 2) * price.mean() / (x.mean() + 1e-3))
    rows = assemble((m + n, n), A, diagonal(1, n).at(m, 0))
    return QP(P, q, rows, np.concatenate([l, np.zeros(n)]), np.concatenate([u, cap]))


def network_flow(rng: Generator, arcs: int) -> QP:
    """A cheapest flow. Its balance rows are dependent, and many arcs have equal costs."""
    nodes = max(2, int(arcs / rng.uniform(1.5, 5)))
    tail, index = rng.integers(nodes, size=arcs), np.arange(arcs)
    head = (tail + 1 + rng.integers(min(nodes - 1, int(rng.integers(2, 12))), size=arcs)) % nodes
    balance = Block(np.concatenate([tail, head]), np.tile(index, 2), np.repeat([1.0, -1.0], arcs))
    flow = np.round(_magnitudes(rng, arcs)) * (rng.random(arcs) < 0.6)
    cap = np.where(rng.random(arcs) < rng.random(), 1 + 2 * flow, np.inf)
    cost, supply = np.ceil(_magnitudes(rng, arcs)), balance.times(flow, nodes)
    P = partial_curvature(rng, arcs, 10 ** rng.uniform(-3, 1) * cost.mean() / (flow.mean() + 1))
    A = assemble((nodes + arcs, arcs), balance, diagonal(1, arcs).at(nodes, 0))
    return QP(P, cost, A, np.concatenate([supply, np.zeros(arcs)]), np.concatenate([supply, cap]))


def shape_fit(rng: Generator, n: int) -> QP:
    """Least squares under monotonicity, convexity or a bounded difference: long banded chains."""
    order = int(rng.choice([1, 2, 2, 2, 3]))
    n += order
    t = np.linspace(0, 1, n)
    curve = np.sin(rng.uniform(1, 12) * t + rng.uniform(0, 6)) * rng.random() + t ** rng.uniform(
        0.5, 4
    )
    samples = curve + 10 ** rng.uniform(-3, -0.5) * rng.standard_normal(n)
    A = sp.diags(np.diff(np.eye(order + 1), order)[:, 0], range(order + 1), (n - order, n))
    limit = np.full(n - order, (rng.uniform(1, 5) / n) ** order)
    l, u = (0 * limit, None) if rng.random() < 0.75 else (-limit, limit)
    return QP(sp.identity(n), -samples, A, l, u)


def heat_control(rng: Generator, n: int) -> QP:
    """Steer a diffusion on a line or a grid to a target, with limits on heat and temperature."""
    side = max(2, int(np.sqrt(n / 1.5)))
    shape = (side, side) if rng.random() < 0.6 else (1, side * side)
    cells, width = side * side, max(shape)
    line = [sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (k, k)) * (k > 1) for k in shape]
    heaters = np.flatnonzero(
        (rng.random(cells) < rng.choice([1, 0.3, 0.1])) | (np.arange(cells) == 0)
    )
    source = -sp.identity(cells, format="csc")[:, heaters] * cells / len(heaters) / width**2
    n = cells + len(heaters)
    A = sp.vstack([sp.hstack([sp.kronsum(*line), source]), sp.identity(n)])
    target = rng.uniform(0.5, 3) + np.sin(np.arange(cells) % width * rng.uniform(1, 9) / width)
    tracked = rng.random(cells) < rng.choice([1, 0.3])
    weight = np.concatenate([tracked, np.full(len(heaters), rng.choice([0, 1e-4, 1e-2]))]) / cells
    q = -weight * np.concatenate([target, np.zeros(len(heaters))])
    limit = np.repeat(
        [0, rng.uniform(0.5, 3), 10 ** rng.uniform(0.7, 2.5)], [cells, cells, n - cells]
    )
    return QP(sp.diags(weight), q, A, -limit * rng.choice([0, 1]), limit)


def envelope(rng: Generator, points: int) -> QP:
    """The least polynomial above a curve: few variables under many nearly parallel rows."""
    n, t = int(rng.integers(3, 14)), np.linspace(rng.choice([-1, 0]), 1, points + 1)
    A = np.vander(t, n) if rng.random() < 0.5 else np.polynomial.chebyshev.chebvander(t, n - 1)
    P = np.diag(10 ** rng.uniform(-4, 0) * rng.uniform(0.1, 1, n))
    return QP(P, A.mean(axis=0), A, np.sin(rng.uniform(1, 8) * t + rng.uniform(0, 6)), None)


def low_rank(rng: Generator, n: int) -> QP:
    """A singular or ill-conditioned P over a box, cut by a few rows, some of them repeated."""
    rank, m = max(1, int(n * rng.uniform(0.1, 1.2))), max(1, int(n * rng.uniform(0, 0.8)))
    row, column, value = normal(rng, n, rank, 1.0, rng.choice([1.5, 3, 30]))
    P = gram(Block(row, column, value * 10 ** (-rng.uniform(0, 3) * column / rank)), n)
    A = assemble((m, n), normal(rng, m, n, 1.0, rng.choice([3, 8])))[rng.integers(m, size=m)]
    middle, room = A @ rng.random(n), rng.random((2, m)) * (rng.random(m) < 0.6)
    l = np.concatenate([middle - room[0], np.zeros(n)])
    u = np.concatenate([middle + room[1], np.full(n, 10 ** rng.uniform(0, 2))])
    q = rng.standard_normal(n) * rng.choice([0, 0.01, 1])
    return QP(assemble((n, n), P), q, sp.vstack([A, sp.identity(n)]), l, u)


def rescaled(rng: Generator, problem: QP, decades: float) -> QP:
    """The same problem in other units: each row, each variable and the cost within ± `decades`."""
    D, E, c = (10 ** rng.uniform(-decades, decades, size) for size in (problem.n, problem.m, None))
    P, A = sp.diags(c * D) @ problem.P @ sp.diags(D), sp.diags(E) @ problem.A @ sp.diags(D)
    return QP(P, c * D * problem.q, A, E * problem.l, E * problem.u, name=problem.name)


def _magnitudes(rng: Generator, size: int) -> np.ndarray:
    return 10 ** rng.normal(rng.uniform(-0.5, 2.5), rng.uniform(0.2, 1.1), size)


def _staircase(rng: Generator, m: int, n: int) -> Block:
    """A few entries per column near the diagonal, as in a model of many periods."""
    column = np.arange(n).repeat(1 + rng.poisson(rng.uniform(1, 4), n))
    reach = int(rng.integers(3, 20))
    row = (column * m // n + rng.integers(-reach, reach + 1, len(column))) % m
    size = 10 ** rng.normal(0, rng.uniform(0, 1), len(row))
    size[rng.random(len(row)) < rng.random()] = 1
    return Block(row, column, size * np.where(rng.random(len(row)) < rng.uniform(0.5, 0.8), 1, -1))


def partial_curvature(rng: Generator, n: int, scale: float) -> sp.csc_matrix | None:
    """No P, or one on some of the variables."""
    if rng.random() < 0.2:
        return None
    curved = max(1, int(n * rng.choice([0.05, 0.2, 1])))
    row, column, value = gram(normal(rng, curved, curved, 1.0, 1.2), curved)
    where = np.sort(rng.choice(n, curved, replace=False))
    ridge = Block(where, where, np.full(curved, scale * rng.integers(2)))
    return assemble((n, n), Block(where[row], where[column], scale * value), ridge)
