"""DC optimal power flow on random grids, per unit, with costs and lines as on public test grids."""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from qpgym.problem import QP
from qpgym.problems.stream import Step

HOURS = 24


def power_flow(rng: Generator, buses: int) -> QP:
    """One hour of `dispatch`."""
    return QP(*next(dispatch(rng, buses)))


def dispatch(rng: Generator, size: int) -> Iterator[Step]:
    """The cheapest generation for each hour's load on `size` buses. Only l and u change.

    The variables are outputs and then angles. Rows balance each bus, fix one angle, and limit the
    generators and the lines. Sharing the load in proportion among the generators is feasible.
    """
    from scipy.sparse.linalg import splu  # Slow to import, as are those in `_lines`.

    buses = max(4, size)
    ends, susceptance = _lines(rng, buses)
    lines, units = len(ends), max(2, round(buses * rng.uniform(0.06, 0.3)))
    entries = np.tile([1.0, -1.0], lines), (np.arange(lines).repeat(2), ends.ravel())
    incidence = sp.csr_matrix(entries, (lines, buses))
    flow = sp.diags(susceptance) @ incidence
    laplacian = (incidence.T @ flow).tocsc()
    sites = np.ones(units), (rng.integers(buses, size=units), np.arange(units))
    feeds = sp.csr_matrix(sites, (buses, units))

    base = 10 ** rng.normal(rng.uniform(-1, -0.4), 0.5, buses) * (rng.random(buses) < 0.6)
    base[rng.integers(buses)] += 0.1
    most = 10 ** rng.normal(0, 0.55, units)
    most *= base.sum() * rng.uniform(1.3, 3.5) / most.sum()
    least = most * rng.uniform(0, 0.4, units) * base.sum() / most.sum()
    curved = rng.random(units) < rng.uniform(0.25, 0.6)
    P = sp.diags(
        np.append(curved * 10 ** rng.normal(2.4, 0.8, units), np.zeros(buses)), format="csc"
    )
    price = 10 ** rng.normal(3.1, 0.4, units) * np.where(rng.random(units) < 0.25, 0.01, 1)
    q = np.append(price, np.zeros(buses))
    blocks = [[feeds, -laplacian], [None, sp.eye(1, buses)], [sp.identity(units), None]]
    A = sp.bmat([*blocks, [None, flow]], "csc")

    angles_for = splu(laplacian[1:, 1:]).solve

    def shared_flows(load: np.ndarray) -> np.ndarray:
        output = least + (most - least) * (load.sum() - least.sum()) / (most - least).sum()
        return abs(flow @ np.append(0, angles_for((feeds @ output - load)[1:])))

    peak = shared_flows(base)
    rating = np.maximum(
        peak * (1.1 + 10 ** rng.normal(rng.uniform(-0.2, 0.8), 0.5, lines)),
        base.mean() * 10 ** rng.normal(0.9, 0.35, lines),
    )
    shift, noise = rng.normal(0, 0.3, buses), np.zeros(buses)
    for hour in itertools.count(int(rng.integers(HOURS))):
        noise = 0.8 * noise + rng.uniform(-0.02, 0.02, buses)
        load = base * (0.8 + 0.2 * np.sin(2 * np.pi * hour / HOURS + shift) + noise)
        limit = np.maximum(rating, np.round(1.05 * shared_flows(load), 6))
        l, u = np.concatenate([load, [0], least, -limit]), np.concatenate([load, [0], most, limit])
        yield Step(P, q, A, l, u)


def _lines(rng: Generator, buses: int) -> tuple[np.ndarray, np.ndarray]:
    """A shortest tree, some more neighbours, and long lines between a few hubs."""
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial import Delaunay

    def neighbours(points: np.ndarray) -> np.ndarray:
        sides = Delaunay(points).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        return np.unique(np.sort(sides), axis=0)

    places = rng.random((buses, 2))
    near = neighbours(places)
    lengths = np.linalg.norm(places[near[:, 0]] - places[near[:, 1]], axis=1)
    tree = minimum_spanning_tree(sp.csr_matrix((lengths, tuple(near.T)), (buses, buses)))
    more = near[rng.random(len(near)) < rng.uniform(0.12, 0.3)]
    long = neighbours(places[: max(3, buses // 25)])
    ends = np.vstack([np.column_stack(tree.nonzero()), more, long])
    ends = np.unique(np.sort(ends), axis=0)
    susceptance = 10 ** rng.normal(1.3, rng.uniform(0.4, 0.6), len(ends))
    # A few are couplers within a station, which are all but a short circuit.
    return ends, np.where(rng.random(len(ends)) < 0.02, 10 ** rng.uniform(3, 4), susceptance)
