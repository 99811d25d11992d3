"""`solved` means exact for nearby data, and at the optimum even where nearby data has another."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from exact import worst_ratio

import qpgym
from qpgym import QP
from qpgym.benchmarks.solver.robustness import judge
from qpgym.problems import families, generate, load
from qpgym.problems.families.traps import trap


@pytest.mark.parametrize("family", families())
def test_the_promise_holds_in_rational_arithmetic(family):
    for seed, policy in ((0, "compact"), (1, "active-set")):
        qp = generate(family, seed)
        result = qpgym.solve(qp, policy=policy)
        assert result.status == "solved" and worst_ratio(qp, result.x, result.y) <= 1


def test_the_promise_holds_on_awkward_problems():
    problems = [trap(seed).problem for seed in range(300)]
    problems += [trap(seed, "flux knockout").problem for seed in range(10)]
    solved = 0
    for k, qp in enumerate(QP(*problem) for problem in problems):
        if (result := qpgym.solve(qp)).status == "solved":
            assert worst_ratio(qp, result.x, result.y) <= 1, k
            solved += 1
    assert solved > 150


@pytest.mark.parametrize("policy", ["compact", "active-set", "osqp"])
def test_a_tiny_coefficient_stops_all_growth(policy):
    S = [
        [1, 0, 0, -1, -1, -1, -7],
        [0, 0, 0, -1, 0, 0, 0],
        [0, 0, 0, 1, -1, -1, 0],
        [0, 0, 0, 0, 1, 1, -1e-5],
    ]
    l, u = [0] * 5 + [-1000] * 5 + [0], [0] * 4 + [10] + [1000] * 6
    qp = QP(None, -np.eye(7)[6], np.vstack([S, np.eye(7)]), l, u)
    result = qpgym.solve(qp, policy=policy)
    assert result.status == "solved" and abs(result.x[6]) < 1e-6
    assert worst_ratio(qp, result.x, result.y) <= 1


def trend_filter(data, weight=100):
    points = len(data)
    D = sp.diags([1.0, -2, 1], [0, 1, 2], (points - 2, points))
    slack = sp.identity(points - 2)
    P, A = sp.block_diag([sp.identity(points), 0 * slack]), sp.bmat([[D, slack], [-D, slack]])
    result = qpgym.solve(P, np.append(-data, np.full(points - 2, weight)), A, 0)
    assert result.status == "solved"
    x = result.x[:points]
    return ((x - data) ** 2).sum() / 2 + weight * abs(D @ x).sum()


@pytest.mark.parametrize(("points", "offset"), [(100, 7), (1000, 7), (1000, 1000)])
def test_an_offset_does_not_change_the_least_loss(points, offset):
    t = np.arange(points)
    data = 0.01 * np.sin(t / 7) + 0.01 * np.cos(t**2.0)
    line = np.polynomial.Polynomial.fit(t, data, 1)(t)  # The weight is too high for any bend.
    least = ((line - data) ** 2).sum() / 2
    assert trend_filter(data + offset) == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("T", [0.05, 0.3, 5])
def test_one_segment_of_least_snap(T):
    power = np.arange(8)
    falling = np.array([[math.perm(k, order) for k in power] for order in range(5)], float)
    integrated = np.maximum(power[:, None] + power - 7, 1)
    P = np.outer(falling[4], falling[4]) * T**integrated / integrated
    A = np.vstack([falling[:4] * np.eye(4, 8), falling[:4] * T ** (power - np.c_[:4.0])])
    result = qpgym.solve(P, np.zeros(8), A, np.eye(8)[4], np.eye(8)[4])
    assert result.status == "solved" and result.iterations < 40
    assert result.objective == pytest.approx(50400 / T**7, rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "share"), [("flux knockout", 0.9), ("offset fit", 1), ("minimum snap", 0.85)]
)
def test_models_with_a_known_optimum(kind, share):
    outcomes = [judge(seed, kind=kind, max_iter=300).outcome for seed in range(40)]
    assert set(outcomes) <= {"right", "undecided"} and outcomes.count("right") >= share * 40


@pytest.mark.parametrize("seed", [3007382, 3008052, 3008407, 3012920, 5006954])
def test_growth_that_hides_beside_a_large_flux_is_not_called_solved(seed):
    assert judge(seed, kind="flux knockout", max_iter=1000).outcome in ("right", "undecided")


@pytest.mark.parametrize("seed", [3000453, 3003884, 3004034, 3006407, 3011438])
def test_an_offset_does_not_excuse_the_openings_residual(seed):
    assert judge(seed, kind="offset fit").outcome == "right"


def test_a_runaway_point_does_not_make_an_infeasible_problem_unbounded():
    assert judge(3524872).outcome == "right"


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("case2742_goc", 268946.408),
        ("case3022_goc", 82864.866),
        ("salmonella", -0.4884546),
        ("ecoli_knockout", 0),
    ],
)
def test_real_problems_that_stall(data_dir, name, optimum):
    qp = load(data_dir / "hard" / f"{name}.npz")
    result = qpgym.solve(qp, max_iter=150)
    assert result.status == "solved" and worst_ratio(qp, result.x, result.y) <= 1
    assert result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-7)


def test_equalities_under_a_cost_that_is_nearly_linear():
    rng = np.random.default_rng(0)
    M, A = rng.standard_normal((33, 33)), rng.standard_normal((8, 33))
    P, q = M @ M.T + np.eye(33), 1e8 * rng.standard_normal(33)
    right = np.linalg.solve(np.block([[P, A.T], [A, np.zeros((8, 8))]]), np.append(-q, np.zeros(8)))
    result = qpgym.solve(P, q, A, 0, 0, max_iter=20)
    assert result.status == "solved"
    np.testing.assert_allclose(result.x, right[:33], rtol=1e-6)


@pytest.mark.parametrize("stages", [10, 120])
def test_a_plan_whose_speed_decays_past_any_rounding(stages):
    step = np.kron(np.eye(2), [[1, 0.2], [0, 1]])
    later = np.eye(4 * stages) - np.kron(np.eye(stages, k=-1), step)
    A = np.hstack([later, -np.kron(np.eye(2 * stages), [[0.02], [0.2]])])
    b = np.append(step @ [0.1, -0.1, 0.05, 0.1], np.zeros(4 * stages - 4))
    P = np.diag([1, 0, 0, 1] * stages + [1e-4] * 2 * stages)
    kkt = np.block([[P, A.T], [A, np.zeros((len(A),) * 2)]])
    right = np.linalg.solve(kkt, np.append(np.zeros(len(P)), b))[: len(P)]
    bound = np.full(len(P), 10)
    rows = np.vstack([A, np.eye(len(P))]), np.append(b, -bound), np.append(b, bound)
    result = qpgym.solve(P, np.zeros(len(P)), *rows, max_iter=30)
    assert result.status == "solved"
    np.testing.assert_allclose(result.x, right, atol=1e-7)


@pytest.mark.parametrize("n", [40, 101])
def test_two_spikes_under_a_blur_with_no_noise(n):
    blur, spikes = np.exp(-(np.subtract.outer(range(n), range(n)) ** 2)), np.zeros(n)
    spikes[[5, 12]] = 1
    result = qpgym.solve(blur.T @ blur, -blur.T @ (blur @ spikes), np.eye(n), 0, max_iter=40)
    assert result.status == "solved"
    np.testing.assert_allclose(result.x, spikes, atol=1e-9)
