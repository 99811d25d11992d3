"""`solved` means the right x in any units, warm or cold."""

import numpy as np
import pytest
from reference import osqp_solution

import qpgym
from qpgym import QP, Solver
from qpgym.benchmarks.solver.robustness import judge
from qpgym.problems import generate, load
from qpgym.problems.families.traps import KINDS, kind_of

INF = np.inf


def test_an_update_of_a_tiny_P_moves_the_answer():
    solver = Solver(np.diag([1e-6, 1e-6]), [0, 0], [[1, 1]], [1], [1])
    np.testing.assert_allclose(solver.solve().x, [0.5, 0.5], rtol=1e-5)
    solver.update(P=np.diag([1e-6, 3e-6]))
    np.testing.assert_allclose(solver.solve().x, [0.75, 0.25], rtol=1e-5)
    assert solver.solve().iterations == 0


def test_a_warm_minimum_variance_backtest_keeps_its_weights_right():
    rng, assets, window = np.random.default_rng(0), 20, 120
    market = rng.standard_normal((window + 60, 1)) * rng.uniform(0.3, 1, assets)
    returns = 0.01 * (market + rng.standard_normal(market.shape) * rng.uniform(0.4, 1, assets))
    A = np.vstack([np.ones(assets), np.eye(assets)])
    rest = np.zeros(assets), A, np.eye(assets + 1)[0], np.ones(assets + 1)
    solver = Solver(np.cov(returns[:window].T), *rest)
    for day in range(60):
        covariance = np.cov(returns[day : day + window].T)
        solver.update(P=covariance)
        result, expected = solver.solve(), osqp_solution(QP(1e4 * covariance, *rest))
        assert result.status == "solved"
        np.testing.assert_allclose(result.x, expected.x, atol=1e-5)


def test_a_tiny_cost_through_cvxpy():
    cp = pytest.importorskip("cvxpy")
    from qpgym.adapters.cvxpy import QPGYM

    w = cp.Variable(2)
    cost = cp.sum_squares(1e-4 * np.diag([1, 2]) @ w)
    cp.Problem(cp.Minimize(cost), [cp.sum(w) == 1, w >= 0]).solve(solver=QPGYM())
    np.testing.assert_allclose(w.value, [0.8, 0.2], rtol=1e-5)


def test_a_bound_below_the_absolute_tolerance_holds():
    result = qpgym.solve([[1]], [-5e-7], [[1]], [-1e-7], [1e-7])
    assert result.status == "solved"
    np.testing.assert_allclose(result.x, [1e-7], rtol=1e-5)


def test_a_huge_row_does_not_excuse_a_conflict_between_others():
    result = qpgym.solve(np.eye(2), [0, 0], [[1, 0], [0, 1], [0, 1]], [1e6, 1, -INF], [1e6, INF, 0])
    assert result.status == "primal_infeasible"
    np.testing.assert_allclose(result.certificate, [0, -1, 1])


def test_nearly_parallel_rows_meet_far_away():
    result = qpgym.solve(np.eye(2), [0, 0], [[1, 0], [1, 1e-7]], [0, 1], [0, 1])
    assert result.status == "solved"
    np.testing.assert_allclose(result.x, [0, 1e7], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "known"])
def test_planted_answers_are_found(kind):
    seeds = [seed for seed in range(20_000, 24_000) if kind_of(seed) == kind]
    judged = {seed: judge(seed) for seed in seeds}
    assert len(judged) >= 160
    assert {seed: found for seed, found in judged.items() if found.outcome != "right"} == {}


def test_looser_tolerances_stop_earlier():
    problems = [generate("planning", seed) for seed in range(20)]
    totals = [
        sum(qpgym.solve(qp, eps_abs=eps, eps_rel=eps).iterations for qp in problems)
        for eps in (1e-1, 1e-3, 1e-6)
    ]
    assert totals[0] < 0.95 * totals[1] and totals[1] < totals[2]


RARE = {
    "a real cost below 1e-12": [56595],
    "a gap lost in rounding": [89676, 118056],
    "a multiplier that is small beside a badly scaled x": [1637036, 1864561],
    "a conflict under terms that cancel": [1027777, 1206529, 1231375, 1278550, 1700179, 1934653],
    "the same, with a ray": [
        1148013,
        1398722,
        1432538,
        1524413,
        1697822,
        1738938,
        1859247,
        1924988,
    ],
}


@pytest.mark.parametrize("kind", RARE)
def test_rare_traps(kind):
    assert {judge(seed).outcome for seed in RARE[kind]} == {"right"}


@pytest.mark.parametrize("cost", [1e-9, 1, 1e9, 1e13])
def test_an_unbounded_problem_is_called_so_in_any_unit_of_cost(cost):
    for rng in map(np.random.default_rng, range(10)):
        factor, A = rng.standard_normal((2, 4, 12))
        b, q = A @ rng.standard_normal(12), rng.standard_normal(12)
        result = qpgym.solve(cost * factor.T @ factor, cost * q, A, b, b, max_iter=100)
        assert result.status == "dual_infeasible"


def test_a_least_cost_of_zero_is_reached(data_dir):
    result = qpgym.solve(load(data_dir / "mpc" / "QUADCMPC3.npz"))
    assert result.status == "solved" and result.iterations < 10
    assert result.objective == pytest.approx(0, abs=1e-12)
