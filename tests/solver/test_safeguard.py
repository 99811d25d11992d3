"""The safeguard rescues a bad policy, and never spoils a good one."""

import dataclasses
import pickle

import numpy as np
import pytest
from reference import assert_solved
from scipy.optimize import LinearConstraint, milp

import qpgym
from qpgym.benchmarks.solver.solvers import error_ratio
from qpgym.problems import PAPER_FAMILIES, generate
from qpgym.problems.families.traps import unstable_mpc
from qpgym.rules import ActiveSetRule

HOSTILE = {
    "loosest": lambda o: -o["dual_mask"],
    "stiffest": lambda o: o["dual_mask"],
    "backwards": lambda o: np.where(o["dual"][:, 4] == 0, -1, 1),
    "flailing": lambda o: np.sign(np.sin(1e4 * o["dual"][:, 0] + o["log_rho"])),
}


@pytest.mark.parametrize("name", HOSTILE)
@pytest.mark.parametrize("family", ["random_qp", "lp", "svm", "planning"])
def test_a_hostile_policy_is_rescued(family, name):
    qp = generate(family, 0)
    rescued = qpgym.solve(qp, policy=HOSTILE[name], protocol="fast")
    assert_solved(qp, rescued)
    assert rescued.stage in ("barrier", "crossover")
    alone = qpgym.solve(qp, policy=HOSTILE[name], protocol="fast", safeguard=False, max_iter=200)
    assert alone.status in ("max_iter", "numerical_error") and alone.stage == "policy"
    assert np.isfinite(alone.x).all()


def test_a_policy_that_settles_its_rows_is_left_alone():
    for qp in (generate(family, seed) for family in PAPER_FAMILIES for seed in range(10)):
        guarded, alone = (
            qpgym.solve(qp, policy="compact/broad", safeguard=on) for on in (True, False)
        )
        assert guarded.stage == "policy" and guarded.iterations <= alone.iterations


def test_restless_rows_go_to_the_barrier_which_finds_highs_optimum_sooner():
    ratios = []
    for qp in (generate("lp", seed, 100) for seed in range(6)):
        rows = LinearConstraint(qp.A, qp.l, qp.u)
        result = qpgym.solve(qp)
        assert result.stage in ("barrier", "crossover")
        optimum = milp(qp.q, constraints=rows, bounds=(-np.inf, np.inf)).fun
        assert result.objective == pytest.approx(optimum, rel=1e-5)
        ratios.append(result.iterations / qpgym.solve(qp, safeguard=False).iterations)
    assert np.mean(ratios) < 0.8


def test_other_policies_run_until_they_stall_unless_they_ask_to_hand_over():
    qp, compact = generate("lp", 1, 100), qpgym.load_policy("compact")
    for policy in ("active-set", compact.act, dataclasses.replace(compact, hands_over=False)):
        assert qpgym.solve(qp, policy=policy, protocol="fast", max_iter=12).stage == "policy"
    eager = ActiveSetRule(hands_over=True)
    for policy in (eager, pickle.loads(pickle.dumps(eager)), compact):
        assert qpgym.solve(qp, policy=policy, max_iter=12).stage == "barrier"


@pytest.mark.parametrize(
    ("family", "seed", "size"),
    [
        ("planning", 1017, (300, 1500)),  # In these three, x is so large that σ holds it back.
        ("heat_control", 1017, (300, 1500)),
        ("mixed", 1_000_241, 1000),
        ("mixed", 1_000_276, 1000),  # y grows by four decades after the barrier's start.
    ],
)
def test_the_barrier_reaches_an_answer_far_larger_than_its_start(family, seed, size):
    qp = generate(family, seed, size)
    assert_solved(qp, qpgym.solve(qp, max_iter=200))


@pytest.mark.parametrize("qp", [generate("random_qp"), generate("lp", 1, 50)], ids=["calm", "lp"])
def test_it_ends_with_rho_fixed(qp):
    runs = [qpgym.solve(qp, eps_abs=1e-300, eps_rel=0, max_iter=limit) for limit in (5000, 9000)]
    assert runs[0].factorizations == runs[1].factorizations
    assert runs[1].stage == "fixed"
    assert error_ratio(qp, runs[1].x, runs[1].y) < 1e-4


def test_an_unstable_plant_that_outruns_its_input():
    cp = pytest.importorskip("cvxpy")
    from qpgym.adapters.cvxpy import QPGYM

    F, B = np.array([[1, 0.2], [-0.1, 1.3]]), np.array([[0.1], [-1.1]])
    x, u = cp.Variable((2, 31)), cp.Variable((1, 30))
    rules = [x[:, 0] == [-4.5, 3.4], x[:, 1:] == F @ x[:, :-1] + B @ u, cp.abs(u) <= 1]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x[:, 1:]) + cp.sum_squares(u)), rules)
    assert problem.solve(solver=QPGYM()) == pytest.approx(51946.645, rel=1e-5)
    assert problem.solver_stats.num_iters < 100


@pytest.mark.parametrize("policy", ["compact", "active-set"])
def test_what_a_policy_solves_alone_is_solved_with_the_safeguard(policy):
    problems = [unstable_mpc(np.random.default_rng(seed)).problem for seed in range(80)]
    problems += [(generate("broad", seed, 150),) for seed in range(120)]
    handed_over = 0
    for k, parts in enumerate(problems):
        alone = qpgym.solve(*parts, policy=policy, safeguard=False, max_iter=400)
        if alone.status == "solved":
            guarded = qpgym.solve(*parts, policy=policy)
            assert guarded.status == "solved", k
            handed_over += guarded.stage != "policy"
    assert handed_over > 0
