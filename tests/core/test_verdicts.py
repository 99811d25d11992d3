import json
from pathlib import Path

import numpy as np
import pytest
from reference import assert_solved

import qpgym
from qpgym import QP, ProblemError, Status
from qpgym.benchmarks.solver.checks import certifies
from qpgym.problems import generate, load
from qpgym.problems.families.hard import rescaled
from qpgym.problems.families.known import known_case


def test_the_awkward_cases_get_their_outcomes():
    for case in json.loads((Path(__file__).parents[1] / "fixtures" / "cases.json").read_text()):
        arrays = [np.array(case[key], float) for key in "PqAlu"]
        if case["expect"].startswith("error: "):
            with pytest.raises(ProblemError) as caught:
                qpgym.solve(*arrays)
            assert case["expect"].removeprefix("error: ") in str(caught.value)
            continue
        for policy in ("compact", "active-set", "osqp"):
            result = qpgym.solve(*arrays, policy=policy)
            assert result.status == case["expect"], case["name"]
            for key in case.keys() & {"x", "y"}:
                np.testing.assert_allclose(getattr(result, key), case[key], atol=1e-4)


@pytest.mark.parametrize(
    ("policy", "count"), [("compact", 900), ("active-set", 300), ("osqp", 150)]
)
def test_known_verdicts(policy, count):
    undecided = 0
    for seed in range(50_000, 50_000 + count):
        qp, verdict, optimum, scaling = known_case(seed)
        result = qpgym.solve(qp, policy=policy, max_iter=1000)
        if result.status == "max_iter":
            undecided += 1
            continue
        assert result.status == verdict, seed
        if verdict is not Status.SOLVED:
            assert certifies(qp, verdict, result.certificate), seed
            assert result.objective == optimum
            continue
        assert_solved(qp, result)
        if scaling == "none":
            assert result.objective == pytest.approx(optimum, rel=1e-4, abs=1e-4), seed
    assert undecided <= 0.02 * count


@pytest.mark.parametrize("policy", ["osqp", "ca-admm/random_qp", "rlqp/random_qp"])
def test_verdicts_under_the_paper_protocol(policy):
    infeasible = QP([[2, 0], [0, 4]], [0, 0], [[1, 2], [1, 0], [0, 1]], [2, 1, 2], [2, 1e20, 1e20])
    unbounded = QP([[1, 0], [0, 0]], [0, -1], [[1, -1]], None, [3])
    for qp, verdict in (
        (infeasible, Status.PRIMAL_INFEASIBLE),
        (unbounded, Status.DUAL_INFEASIBLE),
    ):
        result = qpgym.solve(qp, policy=policy, protocol="paper")
        assert result.status == verdict
        assert certifies(qp, verdict, result.certificate)


def test_no_scaling_makes_a_feasible_problem_infeasible():
    rng = np.random.default_rng(0)
    for seed in range(150):
        qp = rescaled(rng, generate("mixed", seed, 60), decades=6)
        result = qpgym.solve(qp, max_iter=300)
        assert result.certificate is None, seed
        if result.status == "solved":
            assert_solved(qp, result)


@pytest.mark.parametrize(
    ("qp", "x"),
    [
        (QP([[1e-12]], [-1]), [1e12]),
        (QP(None, [1], [[1e-9]], [1]), [1e9]),
        (QP(None, [1, 0], [[1, -1], [1, -1.000001]], [1, -np.inf], [np.inf, 0]), [1000001, 1e6]),
    ],
)
def test_a_distant_solution_is_not_taken_for_none(qp, x):
    result = qpgym.solve(qp)
    assert result.status == "solved"
    np.testing.assert_allclose(result.x, x, rtol=1e-4)


def test_rounding_in_an_empty_row_is_not_infeasibility():
    def status(bound):
        return qpgym.solve([[1]], [1], [[0], [1]], [-1, 2], [bound, 3], eps_rel=0).status

    assert (status(-7e-18), status(-1e-3)) == ("solved", "primal_infeasible")


@pytest.mark.parametrize("size", [1e-3, 1, 1e6])
def test_a_violated_empty_row_is_infeasible_however_large_the_others(size):
    result = qpgym.solve([[1]], [0], [[1], [0]], [size, 1e-9], [np.inf, np.inf])
    assert result.status == "primal_infeasible"
    np.testing.assert_array_equal(result.certificate, [0, -1])


def test_a_false_certificate_fails_the_independent_check():
    qp = QP([[0]], [1], [[1], [1]], [-np.inf, 1], [0, np.inf])
    assert certifies(qp, Status.PRIMAL_INFEASIBLE, np.array([1.0, -1.0]))
    for ray in ([1.0, -0.999], [-1.0, 1.0]):
        assert not certifies(qp, Status.PRIMAL_INFEASIBLE, np.array(ray))
    assert not certifies(qp, Status.DUAL_INFEASIBLE, np.array([-1.0]))


def test_an_infeasible_problem_with_a_ray_is_not_called_unbounded():
    A = [[-2, -3, 0], [-1, -2, -1], [-2, 0, 0], [0, 1, 1], [0, -1, 0], [0, 0, -1]]
    qp = QP(None, [-1, -1, 0], A, None, [3, 0, 0, -1, 0, 0])
    for policy in ("compact", "active-set", "osqp"):
        result = qpgym.solve(qp, policy=policy)
        assert result.status == "primal_infeasible"
        assert certifies(qp, result.status, result.certificate)


def test_an_unbounded_problem_comes_with_a_feasible_point():
    qp = QP(None, [-1, 0], [[1, -1], [0, 1]], [2, 5], [np.inf, 6])
    result = qpgym.solve(qp)
    assert result.status == "dual_infeasible"
    assert (qp.l - 1e-5 <= qp.A @ result.x).all() and (qp.A @ result.x <= qp.u + 1e-5).all()


@pytest.mark.parametrize("name", ["qual", "klein2"])
def test_real_infeasible_lps_are_proved_in_few_iterations(name, data_dir):
    qp = load(data_dir / "infeasible" / f"{name}.mps")
    result = qpgym.solve(qp, max_iter=80)
    assert result.status == "primal_infeasible"
    assert certifies(qp, result.status, result.certificate)
