"""Small, awkward problems whose verdict is known by construction."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from qpgym.problem import QP
from qpgym.problems.families.planted import Arrays, Planted, Units, if_well_determined
from qpgym.result import Status

VERDICTS = (Status.SOLVED, Status.PRIMAL_INFEASIBLE, Status.DUAL_INFEASIBLE)
SCALINGS = ("none", "cost", "units", "rows", "columns", "all")


class Case(NamedTuple):
    problem: QP
    verdict: Status
    """The only right one: an infeasible case is not also unbounded."""
    optimum: float
    scaling: str


class Rows(NamedTuple):
    A: np.ndarray
    l: np.ndarray
    u: np.ndarray

    def then(self, *other: np.ndarray) -> "Rows":
        return Rows(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


def known_case(seed: int) -> Case:
    """Seeds take the verdicts, then the scalings, in turn.

    A case may have duplicate, empty and free rows, a singular or zero P, a degenerate solution
    and a single feasible point. Scales run from 1e-6 to 1e6.
    """
    original, verdict, x, _, scaling, units = _draw(seed)
    optimum = {Status.PRIMAL_INFEASIBLE: np.inf, Status.DUAL_INFEASIBLE: -np.inf}.get(
        verdict, x @ original.P @ x / 2 + original.q @ x
    )
    problem = QP(*units.restate(original), name=f"known-{seed}")
    return Case(problem, verdict, units.cost * optimum, scaling)


def known_planted(seed: int) -> Planted:
    """The problem of `known_case`, with its answer."""
    original, verdict, x, y, _, units = _draw(seed)
    answer = if_well_determined(original, x, y) if verdict is Status.SOLVED else None
    return Planted(units.restate(original), verdict, answer, units.variables)


def _draw(seed: int) -> tuple[Arrays, Status, np.ndarray, np.ndarray, str, Units]:
    rng, verdict = np.random.default_rng([seed, 0x6B6E]), VERDICTS[seed % 3]
    n = int(rng.integers(1, 25))
    factor, x = random_entries(rng, int(rng.integers(n + 3)), n), rng.standard_normal(n)
    A = random_entries(rng, int(rng.integers(1, 2 * n + 2)), n)
    A = A[rng.integers(len(A), size=len(A))] if rng.random() < 0.3 else A
    A[rng.random(len(A)) < 0.05] = 0
    if verdict is Status.DUAL_INFEASIBLE:
        P, q, rows, _ = with_ray(rng, factor, A, x)
        y = np.zeros(len(A))
    else:
        P, (rows, y) = factor.T @ factor, rows_around(rng, A, x)
        q = -P @ x - A.T @ y
        if verdict is Status.PRIMAL_INFEASIBLE:
            rows = contradicted(rng, rows)
        elif rng.random() < 0.2:
            walls = rng.standard_normal((n, n))
            walls = np.vstack([walls, -walls.sum(axis=0)])  # They leave only x.
            rows = rows.then(walls, np.full(n + 1, -np.inf), walls @ x)
            y = np.append(y, np.zeros(n + 1))
    scaling = SCALINGS[seed // 3 % len(SCALINGS)]
    return Arrays(P, q, *rows), verdict, x, y, scaling, random_units(rng, scaling, n, len(rows.l))


def random_entries(rng: Generator, rows: int, n: int) -> np.ndarray:
    entries = rng.standard_normal((rows, n)) * (rng.random((rows, n)) < rng.uniform(0.2, 1))
    return np.round(2 * entries) if rng.random() < 0.3 else entries


def rows_around(rng: Generator, A: np.ndarray, x: np.ndarray) -> tuple[Rows, np.ndarray]:
    """Bounds that x meets, and a y that is complementary to them."""
    m = len(A)
    below, above = rng.random((2, m)) * rng.choice([0, 1, np.inf], (2, m), p=[0.3, 0.4, 0.3])
    y = rng.standard_normal(m) * (rng.random(m) < 0.8)
    return Rows(A, A @ x - below, A @ x + above), y * (np.where(y > 0, above, below) == 0)


def contradicted(rng: Generator, rows: Rows) -> Rows:
    """Add a row that a combination of the others rules out, by a margin of 1e-3 to 1."""
    y = rng.standard_normal(len(rows.l)) * (rng.random(len(rows.l)) < rng.choice([0.2, 1]))
    bound = np.where(y > 0, rows.u, rows.l)
    y[~np.isfinite(bound)] = 0
    most = y[y != 0] @ bound[y != 0]
    margin = 10 ** rng.uniform(-3, 0) * (1 + np.abs(y).sum())
    return rows.then((y @ rows.A)[None], np.array([most + margin]), np.array([np.inf]))


def with_ray(
    rng: Generator, factor: np.ndarray, A: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Rows, np.ndarray]:
    """P, q and rows that x meets, with a ray of descent; and which rows the ray leaves alone."""
    n = len(x)
    ray, pivot = np.round(2 * rng.standard_normal(n)) * (rng.random(n) < 0.7), rng.integers(n)
    ray[pivot] = 0
    flat = rng.random(len(A)) < 0.5
    factor[:, pivot], A[flat, pivot] = -factor @ ray, -A[flat] @ ray
    ray[pivot] = 1
    rows, _ = rows_around(rng, A, x)
    change = A @ ray * ~flat
    rows.l[change < 0], rows.u[change > 0] = -np.inf, np.inf
    q = rng.standard_normal(n)
    q -= ray * (q @ ray / (ray @ ray) + 10 ** rng.uniform(-3, 0))
    return factor.T @ factor, q, rows, flat


def random_units(rng: Generator, scaling: str, n: int, m: int) -> Units:
    reach = 3 if scaling == "all" else 6
    cost, unit, D, E = (10 ** rng.uniform(-reach, reach, size) for size in (1, 1, n, m))
    if scaling == "units":
        return Units(1.0, np.full(n, 1 / unit), np.full(m, unit))
    return Units(
        float(cost[0]) if scaling in ("cost", "all") else 1.0,
        D if scaling in ("columns", "all") else np.ones(n),
        E if scaling in ("rows", "all") else np.ones(m),
    )
