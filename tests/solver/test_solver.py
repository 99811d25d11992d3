import copy
import dataclasses
import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from reference import assert_solved, osqp_solution

import qpgym
from qpgym import QP, ProblemError, Solver
from qpgym.problems import PAPER_FAMILIES, families, generate, load
from qpgym.problems.datasets import maros_meszaros_optimum


@pytest.mark.parametrize("policy", ["compact", "active-set", "osqp"])
@pytest.mark.parametrize("family", [*PAPER_FAMILIES, "entire_random_qp", "lp"])
def test_answers_match_the_osqp_package(family, policy):
    qp = generate(family, 5)
    result, expected = qpgym.solve(qp, policy=policy), osqp_solution(qp)
    assert_solved(qp, result)
    assert result.objective == pytest.approx(expected.info.obj_val, rel=1e-4, abs=1e-4)
    if family in ("random_qp", "eq_qp", "portfolio"):  # Their x and y are unique.
        np.testing.assert_allclose(result.x, expected.x, atol=1e-3)
        np.testing.assert_allclose(result.y, expected.y, atol=1e-3)


@pytest.mark.parametrize("family", families())
def test_reported_figures_are_those_of_the_returned_point(family):
    for seed in range(10):
        qp = generate(family, seed)
        result = qpgym.solve(qp)
        assert_solved(qp, result)
        x, y = result.x, result.y
        terms = np.abs(qp.P) @ np.abs(x) + np.abs(qp.A.T) @ np.abs(y) + np.abs(qp.q)
        dual = np.abs(qp.P @ x + qp.q + qp.A.T @ y).max()
        assert result.dual_residual == pytest.approx(dual, abs=1e-13 * terms.max())
        assert result.objective == pytest.approx(qp.objective(x), rel=1e-9, abs=1e-9)
        assert result.certificate is None


@pytest.mark.parametrize(
    "name", ["HS21", "QAFIRO", "VALUES", "QFORPLAN", "CVXQP3_M", "CONT-050", "YAO", "POWELL20"]
)
def test_public_problems_reach_their_published_optimum(name, data_dir):
    qp = load(data_dir / "maros_meszaros" / f"{name}.mat")
    result = qpgym.solve(qp)
    assert_solved(qp, result)
    assert result.objective == pytest.approx(maros_meszaros_optimum(name), rel=1e-4)


def test_a_long_sums_own_rounding_does_not_hold_up_an_absolute_tolerance(data_dir):
    qp = load(data_dir / "maros_meszaros" / "STCQP1.mat")
    result = qpgym.solve(qp, eps_abs=1e-9, eps_rel=0, max_iter=20)
    assert result.status == "solved"
    x, y = result.x, result.y
    support = np.where(y > 0, qp.u, qp.l)[y != 0] * y[y != 0]
    assert abs(math.fsum([*(x * (qp.P @ x)), *(qp.q * x), *support])) <= 1e-9


def test_threads_and_repeats_give_the_same_bits():
    problems = [generate("mixed", seed) for seed in range(40)]
    serial = [qpgym.solve(qp) for qp in problems]
    with ThreadPoolExecutor(4) as pool:
        for first, second in zip(serial, pool.map(qpgym.solve, problems), strict=True):
            assert np.array_equal(first.x, second.x)
            assert np.array_equal(first.y, second.y)


def test_the_solver_and_the_environment_do_not_import_torch():
    script = (
        "import sys, gymnasium, qpgym, qpgym.problems;"
        "qpgym.solve(qpgym.problems.generate('lasso'));"
        "env = gymnasium.make('QPADMM-v0'); env.reset(); env.step(env.action_space.sample());"
        "sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_starting_at_the_answer_takes_one_exact_step():
    qp = generate("svm", 1)
    answer = osqp_solution(qp)
    result = qpgym.solve(qp, x0=answer.x, y0=answer.y)
    assert_solved(qp, result)
    assert result.iterations <= 1


@pytest.mark.parametrize("family", families())
def test_an_unchanged_problem_is_not_solved_again(family):
    solver = Solver(generate(family))
    first, second = solver.solve(), solver.solve()
    assert (second.status, second.iterations, second.factorizations) == ("solved", 0, 0)
    assert np.array_equal(first.x, second.x)


def test_a_small_change_reuses_the_factorization():
    qp = generate("eq_qp")
    solver = Solver(qp, policy="active-set", eps_abs=1e-9, eps_rel=1e-9)
    solver.solve()
    solver.update(q=1.01 * qp.q)
    result = solver.solve()
    assert result.factorizations == 0 < result.iterations
    assert_solved(dataclasses.replace(qp, q=1.01 * qp.q), result)


@pytest.mark.parametrize("family", ["random_qp", "portfolio", "control", "lasso"])
def test_updates_match_fresh_solves(family):
    qp, rng = generate(family, 2), np.random.default_rng(0)
    solver = Solver(qp)
    solver.solve()
    other_pattern = qp.P + sp.csc_matrix(np.full((qp.n, qp.n), 0.01))
    loosened = {"l": qp.l - 0.1, "u": np.where(rng.random(qp.m) < 0.2, np.inf, qp.u + 0.1)}
    for change in (
        {"P": 2 * qp.P},
        {"A": 1.1 * qp.A},
        {"l": 1.2 * qp.l, "u": 1.2 * qp.u},
        {"P": other_pattern + sp.identity(qp.n)},
        {"q": qp.q + rng.standard_normal(qp.n)},
        loosened,
    ):
        qp = dataclasses.replace(qp, **change)
        solver.update(**change)
        result = solver.solve()
        assert_solved(qp, result)
        assert result.objective == pytest.approx(osqp_solution(qp).info.obj_val, 1e-4, 1e-4)


def test_a_rejected_update_changes_nothing():
    qp = generate("random_qp")
    solver, untouched = Solver(qp), Solver(qp)
    solver.solve(), untouched.solve()
    for change in (
        {"q": 2 * qp.q, "l": qp.u + 1},
        {"q": 2 * qp.q, "P": -qp.P},
        {"u": qp.u + 1, "P": -np.ones((qp.n, qp.n))},
        {"P": 2 * qp.P, "A": qp.A[1:]},
        {"q": qp.q[1:]},
    ):
        with pytest.raises(ProblemError):
            solver.update(**change)
    for each in (solver, untouched):
        each.update(u=qp.u + 0.05)
    assert np.array_equal(solver.solve().x, untouched.solve().x)


def test_a_solver_recovers_after_an_infeasible_update():
    qp = QP([[1, 0], [0, 1]], [1, 1], [[1, 1], [1, 1]], [1, 0], [2, 3])
    solver = Solver(qp)
    solver.update(l=[1, 2.5])
    assert solver.solve().status == "primal_infeasible"
    solver.update(l=qp.l)
    np.testing.assert_allclose(solver.solve().x, [0.5, 0.5], atol=1e-5)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_copied_solver_goes_on_alike_and_apart(clone):
    qp = generate("portfolio")
    solver = Solver(qp)
    solver.solve()
    twin = clone(solver)
    twin.update(q=1.5 * qp.q)
    assert solver.solve().iterations == 0
    solver.update(q=1.5 * qp.q)
    np.testing.assert_array_equal(twin.solve().x, solver.solve().x)
