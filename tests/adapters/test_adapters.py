import numpy as np
import pytest
import scipy.sparse as sp

import qpgym
from qpgym.problems.files import problem_files

cp = pytest.importorskip("cvxpy")
qpsolvers = pytest.importorskip("qpsolvers")

from cvxpy.tests.solver_test_helpers import StandardTestLPs, StandardTestQPs  # noqa: E402

from qpgym.adapters import qpsolvers as adapter  # noqa: E402
from qpgym.adapters.cvxpy import QPGYM  # noqa: E402

CVXPY_VERSION = tuple(map(int, cp.__version__.split(".")[:2]))
TIGHT = {"eps_abs": 1e-9, "eps_rel": 1e-9}
TIGHT_CLARABEL = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


def answer(problem, solver, **options):
    problem.solve(solver=solver, **options)
    assert problem.status == cp.OPTIMAL
    values = [problem.value, problem.solution.opt_val]
    values += [variable.value for variable in problem.variables()]
    values += [constraint.dual_value for constraint in problem.constraints]
    return np.concatenate([np.ravel(value) for value in values])


def assert_agrees_with_clarabel(problem):
    twin = cp.Problem(problem.objective, problem.constraints)  # It has a cache of its own.
    expected = answer(twin, cp.CLARABEL, **TIGHT_CLARABEL)
    np.testing.assert_allclose(answer(problem, QPGYM(), **TIGHT), expected, atol=1e-6)


def models():
    rng = np.random.default_rng(0)
    M, b = rng.standard_normal((8, 5)), rng.standard_normal(8)
    x, X, boxed = cp.Variable(5), cp.Variable((5, 2)), cp.Variable(5, bounds=[-0.1, 0.2])
    positive = cp.Variable(5, nonneg=True)
    simplex = [x >= 0, cp.sum(x) == 1]
    return {
        "least squares": cp.Problem(cp.Minimize(cp.sum_squares(M @ x - b) + 3), simplex),
        "maximize": cp.Problem(cp.Maximize(b[:5] @ x - cp.quad_form(x, M.T @ M) + 1), simplex),
        "lp": cp.Problem(cp.Minimize(b[:5] @ x), [*simplex, x <= 0.4]),
        "lasso": cp.Problem(cp.Minimize(cp.sum_squares(M @ x - b) + cp.norm1(x))),
        "unconstrained": cp.Problem(cp.Minimize(cp.quad_form(x, M.T @ M) + cp.sum(x))),
        "bounded variable": cp.Problem(cp.Minimize(cp.sum_squares(M @ boxed - b))),
        "bounds and rows": cp.Problem(
            cp.Minimize(cp.sum_squares(boxed - positive - b[:5]) + cp.norm1(positive - boxed / 2)),
            [cp.sum(boxed) == 0.3, positive[0] >= 0.1],
        ),
        "matrix": cp.Problem(cp.Minimize(cp.sum_squares(X - M[:5, :2])), [X <= 0.1, X[0] == -1]),
    }


@pytest.mark.parametrize("name", models())
def test_cvxpy_values_and_duals(name):
    assert_agrees_with_clarabel(models()[name])


STANDARD_TESTS = {
    name: getattr(suite, name)
    for suite in (StandardTestLPs, StandardTestQPs)
    for name in vars(suite)
    # test_mi_* have integer variables, and test_lp_7 runs only a multi-precision SDP solver.
    if name.startswith(("test_lp", "test_qp")) and name != "test_lp_7"
}


@pytest.mark.parametrize("name", STANDARD_TESTS)
def test_cvxpy_standard_tests(name):
    STANDARD_TESTS[name](solver=QPGYM())


@pytest.mark.skipif(CVXPY_VERSION < (1, 9), reason="bounds could not be parameters")
def test_cvxpy_bounds_that_move_and_cross():
    low, high = cp.Parameter(2), cp.Parameter(2)
    x = cp.Variable(2, bounds=[low, high])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - np.array([5, -5]))))
    for lower, upper, expected in [
        ([0, 0], [1, 1], [1, 0]),
        ([0, -2], [3, 1], [3, -2]),
        ([0, 2], [1, 1], None),
        ([6, 1], [7, 1], [6, 1]),
    ]:
        low.value, high.value = np.array(lower), np.array(upper)
        problem.solve(solver=QPGYM(), **TIGHT)
        assert problem.status == (cp.OPTIMAL if expected else cp.INFEASIBLE)
        assert x.value == (expected and pytest.approx(expected, abs=1e-6))


def test_cvxpy_parameters_in_every_part():
    rng = np.random.default_rng(1)
    x, weight = cp.Variable(4), cp.Parameter(nonneg=True)
    cost, G, h = cp.Parameter(4), cp.Parameter((3, 4)), cp.Parameter(3)
    problem = cp.Problem(cp.Minimize(weight * cp.sum_squares(x) + cost @ x), [G @ x <= h])
    weight.value, cost.value, G.value, h.value = 1, np.ones(4), np.eye(3, 4), -np.ones(3)
    for parameter in 2 * [weight, cost, G, h]:
        assert_agrees_with_clarabel(problem)
        parameter.value = parameter.value + rng.random(parameter.shape)


def test_cvxpy_warm_starts_even_with_a_new_instance_or_new_options():
    problem = models()["least squares"]

    def iterations(**options):
        problem.solve(solver=QPGYM(), **options)
        return problem.solver_stats.num_iters

    cold = iterations()
    assert iterations() <= 1 < cold
    assert iterations(eps_abs=1e-5) < cold
    assert iterations(warm_start=False) == cold


def test_cvxpy_statuses_and_recovery():
    x, cap, slope = cp.Variable(2), cp.Parameter(), cp.Parameter()
    floor, ceiling = x[0] >= 1, x[0] <= cap
    problem = cp.Problem(cp.Minimize(x[0] + slope * x[1]), [floor, ceiling, x[1] >= 0])
    cap.value, slope.value = 0, 1
    assert problem.solve(solver=QPGYM()) == np.inf and problem.status == cp.INFEASIBLE
    assert problem.solver_stats.extra_stats.certificate == pytest.approx([1, 1, 0], abs=1e-4)
    if CVXPY_VERSION >= (1, 9):  # Earlier ones discard the duals of an infeasible problem.
        assert [floor.dual_value, ceiling.dual_value] == pytest.approx([1, 1], abs=1e-4)
    cap.value, slope.value = 2, -1
    assert problem.solve(solver=QPGYM()) == -np.inf and problem.status == cp.UNBOUNDED
    slope.value = 1
    assert problem.solve(solver=QPGYM()) == pytest.approx(1, abs=1e-5)


def test_cvxpy_options_reach_the_solver(capsys):
    problem = models()["least squares"]
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=QPGYM(), policy="osqp", max_iter=2, verbose=True)
    assert (problem.status, problem.solver_stats.num_iters) == (cp.USER_LIMIT, 2)
    assert problem.solver_stats.extra_stats.status == "max_iter"
    assert "max_iter after 2 iterations" in capsys.readouterr().out
    with pytest.raises(cp.SolverError, match="unknown setting 'polishing'"):
        problem.solve(solver=QPGYM(), polishing=True)


def test_cvxpy_refuses_what_is_not_a_continuous_qp():
    x, whole = cp.Variable(2), cp.Variable(integer=True)
    for objective in (cp.norm2(x - 1), cp.square(whole - 0.5)):
        with pytest.raises(cp.SolverError):
            cp.Problem(cp.Minimize(objective)).solve(solver=QPGYM())


def split_parts():
    rng = np.random.default_rng(2)
    M = rng.standard_normal((6, 6))
    return {
        "P": M @ M.T + np.eye(6),
        "q": 10 * rng.standard_normal(6),
        "G": rng.standard_normal((4, 6)),
        "h": rng.random(4),
        "A": rng.standard_normal((1, 6)),
        "b": np.array([0.1]),
        "lb": np.array([-np.inf, -0.1, -0.1, -np.inf, -0.1, -0.1]),
        "ub": np.array([np.inf, 0.1, np.inf, 0.1, 0.1, 0.1]),
    }


@pytest.mark.parametrize("matrix", [np.array, sp.csc_matrix])
@pytest.mark.parametrize("absent", ["", "G h", "A b", "lb", "ub", "lb ub", "G h A b lb ub"])
def test_qpsolvers_finds_our_solution_optimal(absent, matrix):
    parts = {key: part for key, part in split_parts().items() if key not in absent.split()}
    parts |= {key: matrix(parts[key]) for key in "PGA" if key in parts}
    problem = qpsolvers.Problem(**parts)
    solution = adapter.solve_problem(problem, **TIGHT)
    assert solution.is_optimal(1e-7)
    assert (solution.z >= -1e-9).all()
    assert solution.obj == pytest.approx(qpgym.solve(adapter.to_qp(problem), **TIGHT).objective)


def test_qpsolvers_public_mpc_problems(data_dir):
    for path in problem_files(data_dir / "mpc"):
        solution = adapter.solve_problem(qpsolvers.Problem.load(path), eps_abs=1e-7, eps_rel=0)
        assert solution.is_optimal(1e-6), path.name


def test_qpsolvers_by_name():
    adapter.register()
    adapter.register()
    assert qpsolvers.available_solvers.count("qpgym") == 1
    parts = split_parts()
    expected = qpsolvers.solve_qp(**parts, solver="piqp", eps_abs=1e-11, eps_rel=0)
    x = qpsolvers.solve_qp(**parts, solver="qpgym", **TIGHT)
    np.testing.assert_allclose(x, expected, atol=1e-6)
    for R in (parts["P"], sp.csc_matrix(parts["P"])):
        x = qpsolvers.solve_ls(R, parts["q"], solver="qpgym", **TIGHT)
        np.testing.assert_allclose(x, np.linalg.solve(parts["P"], parts["q"]), atol=1e-6)


def test_qpsolvers_initial_values_and_failure():
    adapter.register()
    problem = qpsolvers.Problem(np.eye(2), np.ones(2))
    cold, warm = (
        qpsolvers.solve_problem(problem, "qpgym", initvals=start, sigma=10.0).extras["result"]
        for start in (None, -np.ones(2))
    )
    assert warm.iterations <= 1 < cold.iterations
    conflict = {"G": np.ones(2), "h": np.array([-1.0]), "lb": np.zeros(2)}
    with pytest.warns(UserWarning, match="primal_infeasible"):
        assert qpsolvers.solve_qp(np.eye(2), np.ones(2), **conflict, solver="qpgym") is None


def test_qpsolvers_bounds_may_cross_by_rounding_alone():
    def solve(lb):
        box = {"lb": np.array(lb), "ub": np.array([0.3])}
        return adapter.solve_problem(qpsolvers.Problem(np.eye(1), np.ones(1), **box))

    assert solve([0.1 + 0.2]).x == pytest.approx([0.3], abs=1e-6)
    with pytest.raises(qpgym.ProblemError, match=r"lb\[0\] exceeds ub\[0\]"):
        solve([0.31])
