"""Independent references: dense NumPy ADMM, and the osqp package."""

import numpy as np
import osqp
import scipy.sparse as sp

from qpgym.benchmarks.solver.solvers import error_ratio


def dense(qp):
    return qp.P.toarray(), qp.q.copy(), qp.A.toarray(), qp.l.copy(), qp.u.copy()


def paper_scaled(P, q, A, l, u):
    """The paper's Algorithms 1 and 2."""
    cost = max(np.abs(np.diag(P)).max(), 2 * np.abs(P - np.diag(np.diag(P))).max()) or 1.0
    rows = np.abs(A).max(axis=1)
    rows[rows == 0] = 1
    return P / cost, q / cost, A / rows[:, None], l / rows, u / rows


class DenseADMM:
    """Algorithm 1 of the OSQP paper, as printed there."""

    def __init__(self, P, q, A, l, u, protocol):
        self.data, self.alpha, self.sigma = (P, q, A, l, u), protocol.alpha, protocol.sigma
        self.x, self.z, self.y = np.zeros(len(q)), np.zeros(len(l)).clip(l, u), np.zeros(len(l))

    def step(self, rho):
        (P, q, A, l, u), x, z, y = self.data, self.x, self.z, self.y
        K = np.block([[P + self.sigma * np.eye(len(q)), A.T], [A, -np.diag(1 / rho)]])
        solution = np.linalg.solve(K, np.concatenate([self.sigma * x - q, z - y / rho]))
        relaxed = self.alpha * (z + (solution[len(q) :] - y) / rho) + (1 - self.alpha) * z
        self.x = self.alpha * solution[: len(q)] + (1 - self.alpha) * x
        self.z = (relaxed + y / rho).clip(l, u)
        self.y = y + rho * (relaxed - self.z)

    def residuals(self):
        P, q, A, _, _ = self.data
        return A @ self.x - self.z, P @ self.x + q + A.T @ self.y


def osqp_solution(qp):
    solver = osqp.OSQP(algebra="builtin")
    settings = {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 500_000, "verbose": False}
    solver.setup(sp.triu(qp.P, format="csc"), qp.q, qp.A, qp.l, qp.u, **settings)
    return solver.solve(raise_error=True)


def assert_solved(qp, result):
    assert result.status == "solved"
    assert error_ratio(qp, result.x, result.y) <= 1
