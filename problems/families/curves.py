"""Curves whose least cost is known in closed form, and is hard to see in the problem's numbers."""

import math

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from qpgym.problems.families.planted import Arrays, Optimum, Planted
from qpgym.result import Status

COST_TOLERANCE = 1e-3
"""As a share of the least cost."""


def offset_fit(rng: Generator) -> Planted:
    """A fit to 20 to 1,000 points that vary by 0.01 to 1, around an offset of 1 to 10,000.

    It is ½‖x − data‖² + w‖Dx‖₁ with slacks, or ½‖x − data‖² with Dx ≥ 0, where D takes first or
    second differences. D does not see the offset, so the least loss is that without it.
    """
    points, order = round(10 ** rng.uniform(1.3, 3)), int(rng.integers(1, 3))
    spread, offset = 10 ** rng.uniform(-2, 0), rng.choice([-1, 1]) * 10 ** rng.uniform(0, 4)
    D, t = sp.identity(points, format="csr"), np.arange(points)
    # The multipliers are drawn first, so that the residuals, Dᵀ times them, look like noise.
    force = spread * (np.sin(t / rng.uniform(3, 30)) + rng.standard_normal(points))
    force -= np.polynomial.Polynomial.fit(t, force, order - 1)(t)
    for _ in range(order):
        D, force = D[1:] - D[:-1], -force.cumsum()[:-1]
    rows, penalized = len(force), rng.random() < 0.75
    if penalized:
        weight = abs(force).max() * 10 ** rng.choice([rng.uniform(-0.7, 0), rng.uniform(0, 3)])
        weight = min(weight, 1e4 * spread)  # Past this, the rounding of x shows in the loss.
        force = force.clip(-weight, weight)
        bends = np.sign(force) * (abs(force) == weight)
    else:
        weight, force = 0.0, force.clip(None, 0)
        bends = 1.0 * (force == 0)
    bends *= spread * rng.random(rows) * (rng.random(rows) < 0.2) / points ** (order - 1)
    fit = bends
    for _ in range(order):
        fit = np.append(0, fit.cumsum())
    data = fit + D.T @ force

    def loss(x: np.ndarray) -> float:
        curve = x[:points] - offset
        return float(((curve - data) ** 2).sum() / 2 + weight * abs(D @ curve).sum())

    least = float(((fit - data) ** 2).sum() / 2 + weight * abs(bends).sum())
    P, q, A = sp.identity(points, format="csc"), -(data + offset), D.tocsc()
    if penalized:
        slack = sp.identity(rows)
        P, q = sp.block_diag([P, 0 * slack], "csc"), np.append(q, np.full(rows, weight))
        A = sp.bmat([[D, slack], [-D, slack]], "csc")
    problem = Arrays(P, q, A, np.zeros(A.shape[0]), np.full(A.shape[0], np.inf))
    # The second term is the gap that a solver is allowed without the offset.
    optimum = Optimum(loss, least, COST_TOLERANCE * least + 1e-6)
    return Planted(problem, Status.SOLVED, optimum=optimum)


def minimum_snap(rng: Generator) -> Planted:
    """From rest to rest over a distance d in a time T, of 0.03 to 20, with the least snap.

    The variables are the coefficients of one to three polynomials, of degree 7 to 9. The answer
    is one polynomial of degree 7 whatever those are, and half its squared snap is 50400 d²/T⁷.
    """
    pieces, terms = rng.choice([1, 1, 2, 3]), rng.choice([8, 8, 9, 10])
    T, distance = 10 ** rng.uniform(-1.5, 1.3), 10 ** rng.uniform(-1, 1)
    shares, power = rng.uniform(0.5, 1, pieces), np.arange(terms)
    falling = np.array([[math.perm(k, order) for k in range(terms)] for order in range(5)], float)
    P, A = np.zeros((pieces * terms,) * 2), np.zeros((4 * pieces + 4, pieces * terms))
    integrated = np.maximum(power[:, None] + power - 7, 1)
    for k, span in enumerate(T * shares / shares.sum()):
        own = slice(k * terms, (k + 1) * terms)
        P[own, own] = np.outer(falling[4], falling[4]) * span**integrated / integrated
        A[4 * k : 4 * k + 4, own] = -falling[:4] * np.eye(4, terms)
        A[4 * k + 4 : 4 * k + 8, own] = falling[:4] * span ** (power - np.arange(4)[:, None])
    b = distance * np.eye(len(A))[-4]
    least = 50400 * distance**2 / T**7
    optimum = Optimum(lambda x: x @ P @ x / 2, least, COST_TOLERANCE * least)
    return Planted(Arrays(P, np.zeros(len(P)), A, b, b), Status.SOLVED, optimum=optimum)
