"""Problems whose answer is not unique, so that the KKT system is singular but for σ."""

import copy

import numpy as np
import pytest
import scipy.sparse as sp
from reference import assert_solved
from scipy.linalg import null_space
from scipy.optimize import LinearConstraint, milp

import qpgym
from qpgym import QP, Solver

SEEDS = range(8)
FEW_ITERATIONS = 40


def least_squares(seed):
    """½‖Fx − b‖² with Ax = c, where F has low rank, and its least value by a dense solve."""
    rng = np.random.default_rng(seed)
    F = rng.standard_normal((60, 30)) @ rng.standard_normal((30, 200))
    A, b, c = rng.standard_normal((5, 200)), rng.standard_normal(60), rng.standard_normal(5)
    free, miss = F @ null_space(A), b - F @ np.linalg.lstsq(A, c, rcond=None)[0]
    residual = free @ np.linalg.lstsq(free, miss, rcond=1e-10)[0] - miss
    return QP(F.T @ F, -F.T @ b, A, c, c, r=b @ b / 2), residual @ residual / 2


def short_history(seed):
    """More assets than days, so some fully invested portfolio has no variance at all."""
    returns = 0.01 * np.random.default_rng(seed).standard_normal((60, 150))
    return QP(np.cov(returns.T), np.zeros(150), np.ones((1, 150)), [1], [1]), 0.0


def lp_with_idle_directions(seed):
    """Its rows see only half of the directions of x. HiGHS has the optimum."""
    rng = np.random.default_rng(seed)

    def sparse(rows, columns):
        return rng.standard_normal((rows, columns)) * (rng.random((rows, columns)) < 3 / columns)

    A = sp.csc_matrix(sparse(240, 60) @ (sparse(60, 120) + np.eye(60, 120)))
    y = rng.random(240) * (rng.random(240) < 0.4)
    q, u = -A.T @ y, A @ rng.standard_normal(120) + rng.random(240) * (y == 0)
    optimum = milp(q, constraints=LinearConstraint(A, ub=u), bounds=(-np.inf, np.inf)).fun
    return QP(None, q, A, np.full(240, -np.inf), u), optimum


@pytest.mark.parametrize("build", [least_squares, short_history, lp_with_idle_directions])
def test_the_optimum_is_reached_in_few_iterations(build):
    for qp, optimum in map(build, SEEDS):
        result = qpgym.solve(qp, max_iter=FEW_ITERATIONS)
        assert_solved(qp, result)
        assert result.objective == pytest.approx(optimum, rel=1e-5, abs=1e-10)


def test_tasks_with_weights_six_decades_apart_as_in_whole_body_control():
    for rng in map(np.random.default_rng, SEEDS):
        roots = np.repeat([1e3, 30, 1], [6, 12, 9])
        J, aims = roots[:, None] * rng.standard_normal((27, 60)), 5 * roots * rng.normal(size=27)
        reach = np.repeat([0, 3], [12, 38])
        qp = QP(J.T @ J, -J.T @ aims, rng.standard_normal((50, 60)), -reach, reach)
        assert_solved(qp, qpgym.solve(qp, max_iter=FEW_ITERATIONS))


def test_a_kernel_whose_eigenvalues_fade_into_rounding():
    for rng in map(np.random.default_rng, range(3)):
        times = np.sort(rng.random(200))
        K, wave = np.exp(-(((times[:, None] - times) / 0.2) ** 2)), np.sin(6 * times)
        qp = QP(K, np.zeros(200), K, wave - 0.05, wave + 0.05)
        assert_solved(qp, qpgym.solve(qp, max_iter=1000))


def test_one_problem_of_a_batch_leaves_no_trace_on_the_next():
    qp, _ = least_squares(0)
    costs = qp.q * np.linspace(1, 2, 6)[:, None]
    batch = qpgym.solve_batch(qp.P, costs, qp.A, qp.l, qp.u, threads=1)
    for k, q in enumerate(costs):
        first = qpgym.solve_batch(qp.P, [q, q], qp.A, qp.l, qp.u, threads=1)
        assert first.factorizations[0] == batch.factorizations[k]
        np.testing.assert_array_equal(first.x[0], batch.x[k])


def test_a_copy_solves_again_as_the_original_does():
    qp, _ = least_squares(0)
    solver = Solver(qp)
    solver.solve()
    results = []
    for each in (copy.deepcopy(solver), solver):
        each.update(q=1.1 * qp.q)
        results.append(each.solve())
    assert results[0].status == "solved" and results[0].iterations <= FEW_ITERATIONS
    np.testing.assert_array_equal(results[0].x, results[1].x)
