"""Sequences of related problems, in which only q, l and u change."""

import dataclasses
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import qpgym
from qpgym import QP
from qpgym.problems import generate

MASSES, HORIZON = 6, 20


def mpc(steps: int, seed: int) -> list[QP]:
    """Closed-loop control of Wang and Boyd's oscillating masses, pushed at random."""
    rng, states, inputs = np.random.default_rng(seed), 2 * MASSES, MASSES // 2
    generator = np.zeros((states + inputs,) * 2)
    generator[:MASSES, MASSES:states] = np.eye(MASSES)
    generator[MASSES:states, :MASSES] = sp.diags(
        [1.0, -2.0, 1.0], [-1, 0, 1], (MASSES,) * 2
    ).toarray()
    for actuator, pair in enumerate(((0, 1), (2, 4), (3, 5))):
        generator[MASSES + np.array(pair), states + actuator] = (1, -1)
    dynamics, effect = np.hsplit(scipy.linalg.expm(generator / 2)[:states], [states])

    n, equalities = HORIZON * (states + inputs), HORIZON * states
    next_state = sp.identity(equalities) - sp.kron(sp.eye(HORIZON, k=-1), dynamics)
    A = sp.vstack([sp.hstack([next_state, -sp.kron(sp.identity(HORIZON), effect)]), sp.identity(n)])
    limit = np.repeat([0, 4, 0.5], [equalities, equalities, n - equalities])
    problems, state = [], rng.uniform(-1, 1, states)
    for _ in range(steps):
        drift = np.concatenate([dynamics @ state, np.zeros(len(limit) - states)])
        problems.append(QP(sp.identity(n), np.zeros(n), A, drift - limit, drift + limit))
        state = qpgym.solve(problems[-1], policy="active-set").x[:states]
        state[MASSES:] += rng.uniform(-0.3, 0.3, MASSES)
    return problems


def lasso_path(steps: int, seed: int) -> list[QP]:
    """30 features, with the weight falling from where all coefficients are 0 to a 100th of it."""
    qp = generate("lasso", seed, 30)
    return [_with_q(qp, weight * qp.q) for weight in np.geomspace(5, 0.05, steps)]


def portfolio(steps: int, seed: int) -> list[QP]:
    """200 assets, whose expected returns keep 99% of their variance from step to step."""
    rng, problems = np.random.default_rng(seed), [generate("portfolio", seed, 20)]
    while len(problems) < steps:
        qp = problems[-1]
        news = rng.standard_normal(qp.n) / 2 * (qp.q != 0)
        problems.append(_with_q(qp, 0.99**0.5 * qp.q + 0.1 * news))
    return problems


def _with_q(qp: QP, q: np.ndarray) -> QP:
    return dataclasses.replace(qp, q=q)


SEQUENCES: dict[str, Callable[[int, int], list[QP]]] = {
    "mpc": mpc,
    "lasso path": lasso_path,
    "portfolio": portfolio,
}
