"""The promise of `solved`, checked in rational arithmetic: x and y are exact for nearby data.

By Oettli and Prager's theorem, an equation Σ aⱼxⱼ = b holds exactly for some a and b within a
relative ε of the given ones, entry by entry, if and only if |Σ aⱼxⱼ − b| ≤ ε (Σ |aⱼxⱼ| + |b|).
Each equation of optimality is judged so, by itself. Nothing is allowed for noise in x or y.
"""

import math
from fractions import Fraction

import numpy as np
import scipy.sparse as sp


def worst_ratio(problem, x, y, eps=1e-6, rounded_zero=1e-12):
    """The largest residual over what `eps` allows it. The promise holds if that is at most 1.

    `problem` has P with both triangles, q, A, l and u, as a `QP` does. An entry of q, l or u of
    at most `rounded_zero` may stand for anything between itself and 0.
    """
    return max(ratios(problem, x, y, eps, rounded_zero).values())


def ratios(problem, x, y, eps=1e-6, rounded_zero=1e-12):
    """Each equation's ratio, under ("row", i) or ("variable", j)."""
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return {("point", 0): math.inf}

    def beyond(terms, constant, side):
        """How far the terms' sum lies above the constant (side 1) or below it (side −1)."""
        if math.isinf(constant):
            return 0.0 if side * constant > 0 else math.inf
        b = side * Fraction(float(constant))
        excess = side * sum(terms) - (max(b, 0) if abs(constant) <= rounded_zero else b)
        return float(excess / (sum(map(abs, terms)) + abs(b))) / eps if excess > 0 else 0.0

    A, found = sp.csr_matrix(problem.A), {}
    for i, terms in enumerate(_terms(A, x)):
        # A multiplier pins its row to the bound that it pushes on.
        low = problem.u[i] if y[i] > 0 else problem.l[i]
        high = problem.l[i] if y[i] < 0 else problem.u[i]
        found["row", i] = max(beyond(terms, low, -1), beyond(terms, high, 1))
    for j, (Px, Aty) in enumerate(zip(_terms(problem.P, x), _terms(A.T, y), strict=True)):
        found["variable", j] = max(beyond(Px + Aty, -problem.q[j], side) for side in (-1, 1))
    return found


def _terms(matrix, vector):
    """For each row, its exact products with the vector."""
    entries, exact = sp.coo_matrix(matrix), [Fraction(float(value)) for value in vector]
    rows = [[] for _ in range(entries.shape[0])]
    for i, j, value in zip(entries.row, entries.col, entries.data, strict=True):
        rows[i].append(Fraction(float(value)) * exact[j])
    return rows
