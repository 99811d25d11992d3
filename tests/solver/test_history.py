"""A re-solve gives a cold solver's answer, whatever was solved before."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import qpgym
from qpgym import Solver
from qpgym.benchmarks.solver.robustness import judge
from qpgym.core import ADMM
from qpgym.problems import generate
from qpgym.problems.families.updates import update_sequence

INF = np.inf
# The rule has no opening, so ADMM's own re-solve is tested too.
policies = pytest.mark.parametrize("policy", ["compact", "active-set"])


@policies
def test_an_update_of_a_tiny_P_by_itself(policy):
    P = 1e-14 * np.diag([1.0, 2, 3])
    solver = Solver(P, np.zeros(3), np.ones((1, 3)), [1], [1], policy=policy)
    solver.update(P=P)
    np.testing.assert_allclose(solver.solve().x, np.array([6, 3, 2]) / 11, rtol=1e-5)


@policies
def test_a_lightly_damped_direction_comes_to_rest(policy):
    P = np.ones((2, 2)) + 1e-7 * np.eye(2)
    solver = Solver(P, [0, 0], np.eye(2), [0.5, -1], [1, 1], policy=policy)
    np.testing.assert_allclose(solver.solve().x, [0.5, -0.5], rtol=1e-5)
    solver.update(q=[-1e-3, -1e-3], l=[-1, -1])
    np.testing.assert_allclose(solver.solve().x, [5e-4, 5e-4], rtol=1e-3)


@policies
def test_a_regulator_decays_through_the_denormal_numbers(policy):
    solver = Solver(np.eye(2), [0, 0], [[0.9, 1]], [1], [1], policy=policy)
    for bound in [1, 1e-320, 1, *10.0 ** -np.arange(0, 324, 3), 0]:
        solver.update(l=[bound], u=[bound])
        result = solver.solve()
        assert result.status == "solved" and result.iterations <= 12
        np.testing.assert_allclose(result.x, np.array([0.9, 1]) * bound / 1.81, 1e-5, 1e-12)


@policies
@pytest.mark.parametrize("far", [1e9, 1e15, 1e19, INF])
def test_a_bound_that_goes_far_away_lets_go(policy, far):
    A = [[1, 0], [0, 1], [1, 1]]
    solver = Solver(np.eye(2), [-2, -2], A, [-1, -1, -3], [1, 1, 2.5], policy=policy)
    solver.solve()
    solver.update(u=[far, 1, 2.5])
    result = solver.solve()
    np.testing.assert_allclose(result.x, [1.5, 1], rtol=1e-5)
    assert result.iterations <= 10


@policies
def test_any_sequence_of_updates_ends_as_a_cold_solve_does(policy):
    judged = [
        judge(seed, kind="update sequence", policy=policy, max_iter=300) for seed in range(250)
    ]
    # A cold solve that rounding leaves undecided says nothing of the history.
    faults = [j for j in judged if j.outcome != "right" and "cold, max_iter" not in j.reason]
    assert all(fault.outcome == "slow" for fault in faults), faults
    assert len(faults) <= 2 and sum(j.outcome == "right" for j in judged) >= 240


@pytest.mark.parametrize("seed", [154280, 194385])
def test_a_blunt_answer_that_a_limit_cut_short_is_sharpened_by_the_next_solve(seed):
    assert judge(seed, kind="update sequence").outcome == "right"


@pytest.mark.parametrize(("seed", "turn"), [(172439, 5), (281979, 7)])
def test_a_force_on_a_variable_that_has_yet_to_move_is_not_left_over(seed, turn):
    P, q, A, l, u = list(update_sequence(seed))[turn].problem  # Of one equality and a slack row.
    scale = 1 / abs(P).max()
    exact = np.linalg.solve(np.block([[scale * P, A[:1].T], [A[:1], 0]]), [*-scale * q, l[0]])
    np.testing.assert_allclose(qpgym.solve(P, q, A, l, u).x, exact[:-1], rtol=1e-3)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
@pytest.mark.parametrize("family", ["lp", "random_qp", "control", "planning"])
def test_a_copy_has_the_bits_of_its_original_in_any_stage(family, clone):
    qp, stages = generate(family, 1, 60 if family == "lp" else None), set()
    for limit in (1, 3, 9, 14, 10_000):
        solver = Solver(qp, max_iter=limit)
        stages.add(solver.solve().stage)
        twin = clone(solver)
        for each in (solver, twin):
            each.update_settings(max_iter=10_000)
            each.update(q=1.01 * qp.q)
        first, second = solver.solve(), twin.solve()
        assert first.status == "solved" and first.iterations == second.iterations
        np.testing.assert_array_equal(first.x, second.x)
    assert family != "lp" or len(stages) > 1


def test_a_copy_in_the_middle_of_the_barrier_goes_on_alike():
    qp, policy = generate("lp", 1, 100), qpgym.load_policy("compact").native
    admm = ADMM(qp.P, qp.q, qp.A, qp.l, qp.u, qpgym.FAST)
    admm.begin()
    stages, ends = set(), []
    while admm.run(policy, 1.0) is None:
        twin = copy.deepcopy(admm)
        stages.add(twin.stage)
        twin.run(policy)
        ends.append(twin.conclude().x)
    assert "barrier" in stages
    np.testing.assert_array_equal(ends, [admm.conclude().x] * len(ends))


def test_a_new_pattern_keeps_the_solvers_options():
    A, more = sp.csc_matrix([[1.0, 1, 0]]), sp.csc_matrix([[1.0, 1, 1]])
    first = ADMM(sp.identity(3), np.ones(3), A, [1], [1], qpgym.FAST, INF, True, "supernodal")
    second = first.update(A=more)
    assert second is not first and second.method == "supernodal"
    assert second.__reduce__()[1][5:9] == (qpgym.FAST, INF, True, "supernodal")


def test_new_demands_on_a_network_with_dependent_rows():
    rng, warm, cold = np.random.default_rng(0), [], []
    for nodes in rng.integers(40, 150, 12):
        tree = np.c_[np.arange(1, nodes), rng.integers(0, np.arange(1, nodes))]
        arcs = np.vstack([tree, rng.integers(0, nodes, (nodes // 2, 2))])
        flow, count = np.eye(nodes)[:, arcs[:, 0]] - np.eye(nodes)[:, arcs[:, 1]], len(arcs)
        P, A = np.diag(rng.choice([0, 1, 10], count)), np.vstack([flow, np.eye(count)])
        solver = qpgym.Solver(P, np.zeros(count), A)
        for _ in range(6):
            demand = flow @ (rng.random(count) * (rng.random(count) < 0.1))
            l, u = np.append(demand, np.zeros(count)), np.append(demand, np.full(count, 5))
            solver.update(l=l, u=u)
            warm.append(solver.solve().iterations)
            cold.append(qpgym.solve(P, np.zeros(count), A, l, u).iterations)
    assert sum(warm) < 1.3 * sum(cold) and max(warm) < 3 * max(cold)
