"""Kinds of problem on which a solver is apt to give a wrong answer and call it solved."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.optimize import lsq_linear

from qpgym.problems.families import curves, flux, known
from qpgym.problems.families.known import Rows
from qpgym.problems.families.planted import Arrays, Planted, Units, if_well_determined
from qpgym.result import Status


def restated(rng: Generator, cost: float = 0, variables: float = 0, rows: float = 0) -> Planted:
    """A well-posed problem in other units, each part's within so many decades either way."""

    def factors(decades: float, count: int) -> np.ndarray:
        # Half of the time they are all alike, as when a model moves from metres to nanometres.
        return 10 ** rng.uniform(-decades, decades, 1 if rng.random() < 0.5 else count) * np.ones(
            count
        )

    original, x, y = _well_posed(rng, definite=rng.random() < 0.7)
    units = Units(factors(cost, 1)[0], factors(variables, len(x)), factors(rows, len(y)))
    answer = if_well_determined(original, x, y)
    return Planted(units.restate(original), Status.SOLVED, answer, units.variables)


def updated_in_tiny_units(rng: Generator) -> Planted:
    """A re-solve after P, q, A or the bounds change by 1% to 100% of a tiny size."""
    original, x, y = _well_posed(rng, definite=True)
    P, q, A, l, u = original
    change = 10 ** rng.uniform(-2, 0) * rng.uniform(-1, 1, len(x))
    stretch, shift = np.exp(change), A @ change
    earlier = (
        original._replace(P=P * np.outer(stretch, stretch)),
        original._replace(q=q + change),
        original._replace(A=A * stretch),
        original._replace(l=l + shift, u=u + shift),
    )[rng.integers(4)]
    length = 10 ** -rng.uniform(0, 7) if rng.random() < 0.5 else 1.0
    cost = 10 ** -rng.uniform(3, 10) * length**2
    units = Units(cost, np.full(len(x), 1 / length), np.full(len(y), length))
    answer = if_well_determined(original, x, y)
    problem = units.restate(original)
    return Planted(problem, Status.SOLVED, answer, units.variables, units.restate(earlier))


def infeasible_with_ray(rng: Generator) -> Planted:
    """The objective falls along a ray that every row allows, but no point is feasible."""
    n = int(rng.integers(2, 16))
    factor = known.random_entries(rng, int(rng.integers(n)) * (rng.random() < 0.6), n)
    A = known.random_entries(rng, int(rng.integers(2, 2 * n + 2)), n)
    P, q, rows, flat = known.with_ray(rng, factor, A, rng.standard_normal(n))
    rows = known.contradicted(rng, Rows(*(part[flat] for part in rows))).then(
        *(part[~flat] for part in rows)
    )
    units = known.random_units(rng, rng.choice(known.SCALINGS), n, len(rows.l))
    return Planted(units.restate(Arrays(P, q, *rows)), Status.PRIMAL_INFEASIBLE)


def conflict_beside_huge(rng: Generator) -> Planted:
    """Rows that conflict by 1e-3 or more, and one more variable, of 1e4 to 1e9, that is in none."""
    (P, q, *rows), _, _ = _well_posed(rng, definite=True)
    A, l, u = known.contradicted(rng, Rows(*rows))
    (m, n), huge = A.shape, 10 ** rng.uniform(4, 9)
    # It is fixed there, held there by a bound, or drawn there by the cost.
    pull, low, high = ((0, huge, huge), (0, huge, np.inf), (-huge, 0, np.inf))[rng.integers(3)]
    wide_P, wide_A = np.eye(n + 1), np.zeros((m + 1, n + 1))
    wide_P[:n, :n], wide_A[:m, :n], wide_A[m, n] = P, A, 1
    problem = Arrays(wide_P, np.append(q, pull), wide_A, np.append(l, low), np.append(u, high))
    return Planted(problem, Status.PRIMAL_INFEASIBLE)


def unstable_mpc(rng: Generator) -> Planted:
    """Minimize Σ‖x‖² + Σu² with x⁺ = Fx + Bu and |u| ≤ 1, where F grows by 10% to 50% a step.

    The input is often too weak to hold the state, which then grows to as much as a million.
    """
    states, steps = int(rng.integers(2, 4)), int(rng.integers(20, 31))
    F = np.eye(states) + 0.2 * rng.standard_normal((states, states))
    F *= rng.uniform(1.1, 1.5) / abs(np.linalg.eigvals(F)).max()
    B, start = rng.standard_normal((states, 1)), rng.uniform(-5, 5, states)
    size = states * steps
    dynamics = np.eye(size) - np.kron(np.eye(steps, k=-1), F)
    effect, drift = np.kron(np.eye(steps), B), np.append(F @ start, np.zeros(size - states))
    rollout = np.linalg.inv(dynamics)
    response, coasting = rollout @ effect, rollout @ drift
    terms, aims = np.vstack([response, np.eye(steps)]), np.pad(-coasting, (0, steps))
    best = lsq_linear(terms, aims, (-1, 1), method="bvls", tol=1e-14)
    inputs = np.where(best.active_mask, best.active_mask, best.x)
    path = coasting + response @ inputs
    costates = -2 * rollout.T @ path
    force = effect.T @ costates - 2 * inputs
    multipliers = force * ((abs(inputs) == 1) & (force * inputs > 0))
    # What the search left over. As a cost on u, it makes these very inputs optimal.
    q = np.append(np.zeros(size), force - multipliers)
    A = np.eye(size + steps)
    A[:size, :size], A[:size, size:] = dynamics, -effect
    l, u = np.append(drift, -np.ones(steps)), np.append(drift, np.ones(steps))
    problem = Arrays(2 * np.eye(size + steps), q, A, l, u)
    x, y = np.append(path, inputs), np.append(costates, multipliers)
    answer = if_well_determined(problem, x, y)
    if rng.random() < 0.5:
        return Planted(problem, Status.SOLVED, answer)
    added = (0, steps + states)  # The new variables are not unique, so they are not judged.
    answer = None if answer is None else np.pad(answer, added)
    return Planted(_as_modelled(problem, F, start), Status.SOLVED, answer, np.pad(x * 0 + 1, added))


def nearly_parallel(rng: Generator) -> Planted:
    """Two equalities at an angle of 1e-3 to 1e-7, which meet at the inverse of that distance.

    Their right-hand sides differ by about 1, so an error of 1e-6 in them moves x by about 1e-6
    of itself: the answer is always well determined.
    """
    n = int(rng.integers(2, 9))
    axes = np.linalg.qr(rng.standard_normal((n, n)))[0] if rng.random() < 0.5 else np.eye(n)
    A = axes[: rng.integers(2, n + 1)].copy()
    angle, b = 10 ** -rng.uniform(3, 7), rng.standard_normal(len(A))
    A[1], b[1] = A[0] + angle * A[1], b[0] + rng.choice([-1, 1]) * rng.uniform(0.5, 2)
    P, q = np.diag(rng.uniform(0.5, 2, n)), rng.standard_normal(n) * (rng.random() < 0.5)
    # The same constraints, with the first row taken off the second, are well-conditioned.
    rows, sides = A.copy(), b.copy()
    rows[1], sides[1] = (A[1] - A[0]) / angle, (b[1] - b[0]) / angle
    kkt = np.block([[P, rows.T], [rows, np.zeros((len(A), len(A)))]])
    x = np.linalg.solve(kkt, np.append(-q, sides))[:n]
    return Planted(Arrays(P, q, A, b, b), Status.SOLVED, x)


def _well_posed(rng: Generator, definite: bool) -> tuple[Arrays, np.ndarray, np.ndarray]:
    """A problem, x and y, with entries near 1 and each row clearly held or clearly slack."""
    n, extra = rng.integers((2, 1), (13, 13))
    held = int(rng.integers(1, n + 1))
    factor = rng.standard_normal((n if definite else n - held, n)) / np.sqrt(n)
    P, x, m = factor.T @ factor + 0.3 * definite * np.eye(n), rng.standard_normal(n), held + extra
    A = rng.standard_normal((m, n)) / np.sqrt(n)
    # Some rows bound one variable. Where such a row holds, it does so at 0, as x ≥ 0 would.
    bounds = np.flatnonzero(rng.random(m) < 0.5 * rng.integers(2))[: n - 1]
    columns = rng.permutation(n)[: len(bounds)]
    A[bounds], x[columns[bounds < held]] = np.eye(n)[columns], 0
    y = rng.uniform(0.3, 2, m) * np.where(rng.random(m) < 0.5, -1, 1) * (np.arange(m) < held)
    q = -P @ x - A.T @ y
    if rng.random() < 0.25:  # No linear cost, as in least norm and least variance.
        A[0], q = A[0] + q / y[0], 0 * q
    below, above = np.where(rng.random((2, m)) < 0.4, np.inf, rng.uniform(0.3, 2, (2, m)))
    equality = (y != 0) & (rng.random(m) < 0.3)
    below[equality | (y < 0)], above[equality | (y > 0)] = 0, 0
    return Arrays(P, q, A, A @ x - below, A @ x + above), x, y


def _as_modelled(mpc: Arrays, F: np.ndarray, start: np.ndarray) -> Arrays:
    """As a modelling language states it: the start is a variable, and |u| ≤ 1 is ±u ≤ t ≤ 1."""
    n, states = len(mpc.q), len(start)
    steps = n // (states + 1)
    size, inputs, t = n - steps, np.eye(steps, n, n - steps), np.eye(steps)
    A = np.zeros((size + 3 * steps + states, n + steps + states))
    A[:-states, :n] = np.vstack([mpc.A[:size], inputs, -inputs, 0 * inputs])
    A[size:-states, n:-states] = np.vstack([-t, -t, t])
    A[:states, -states:], A[-states:, -states:] = -F, np.eye(states)
    l = np.concatenate([np.zeros(size), np.full(3 * steps, -np.inf), start])
    u = np.concatenate([np.zeros(size + 2 * steps), np.ones(steps), start])
    added = (0, steps + states)
    return Arrays(np.pad(mpc.P, added), np.pad(mpc.q, added), A, l, u)


_BUILDERS: dict[str, Callable[[Generator], Planted]] = {
    "cost units": functools.partial(restated, cost=10),
    "row units": functools.partial(restated, rows=8),
    "variable units": functools.partial(restated, variables=6),
    "all units": functools.partial(restated, cost=9, variables=6, rows=6),
    "warm, tiny units": updated_in_tiny_units,
    "infeasible with a ray": infeasible_with_ray,
    "conflict beside huge": conflict_beside_huge,
    "unstable MPC": unstable_mpc,
    "nearly parallel": nearly_parallel,
}
KINDS = ("known", *_BUILDERS)
MODELS: dict[str, Callable[[Generator], Planted]] = {
    "flux knockout": flux.knockout,
    "offset fit": curves.offset_fit,
    "minimum snap": curves.minimum_snap,
}
"""Larger problems that are judged by their optimum. They take no turns, and have every seed."""
# Of 25 turns, MPC has one, as it is ten times as slow to make as the rest. 25 shares no factor
# with the 18 turns of `known_case`, which therefore still takes every verdict and scaling.
_TURNS = (*["known"] * 8, *_BUILDERS, *(kind for kind in _BUILDERS if kind != "unstable MPC"))


def kind_of(seed: int) -> str:
    return _TURNS[seed % len(_TURNS)]


def trap(seed: int, kind: str | None = None) -> Planted:
    """Seeds take `KINDS` in turn, unless a kind is named. `known` gives `known_case`'s problem."""
    if (kind := kind or kind_of(seed)) == "known":
        return known.known_planted(seed)
    return (_BUILDERS | MODELS)[kind](np.random.default_rng([seed, 0x7472]))
