"""Soft rows, against the same problem with slack variables in another solver."""

import copy

import numpy as np
import pytest
from reference import osqp_solution

import qpgym
from qpgym import QP, ProblemError, Solver
from qpgym.benchmarks.solver.checks import certifies
from qpgym.problems import families, generate
from qpgym.problems.slacks import with_slacks

INF = np.inf
SETTINGS = {
    "default": {},
    "rule": {"policy": "active-set"},
    "barrier": {"policy": lambda observation: -observation["dual_mask"], "protocol": "fast"},
}


def weights_for(qp, kind, rng):
    """Near the hard answer's multipliers, so that many rows break and many hold."""
    force = abs(qpgym.solve(qp).y)
    usual = np.median(force[force > 0]) if force.any() else 1.0
    w = np.where(rng.random(qp.m) < 0.6, usual * 10 ** rng.uniform(-1, 1, qp.m), INF)
    w2 = usual * 10 ** rng.uniform(-1, 2, qp.m)
    if kind == "quadratic":
        return None, w2 * (w < INF)
    return w, None if kind == "linear" else w2 * (rng.random(qp.m) < 0.7)


def reference(qp):
    """The optimum by Clarabel, or −∞."""
    clarabel = pytest.importorskip("clarabel")
    import scipy.sparse as sp

    upper, lower = qp.u < INF, qp.l > -INF
    A, b = sp.vstack([qp.A[upper], -qp.A[lower]], "csc"), np.append(qp.u[upper], -qp.l[lower])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.NonnegativeConeT(len(b))]
    found = clarabel.DefaultSolver(sp.triu(qp.P, format="csc"), qp.q, A, b, cones, settings).solve()
    return -INF if "DualInfeasible" in str(found.status) else found.obj_val + qp.r


@pytest.mark.parametrize("kind", ["linear", "quadratic", "both"])
@pytest.mark.parametrize("family", families())
def test_every_family_agrees_with_its_slack_form(family, kind):
    qp = generate(family, 1)
    w, w2 = weights_for(qp, kind, np.random.default_rng(0))
    soft = QP(qp.P, qp.q, qp.A, qp.l, qp.u, qp.r, soft=w, soft_quadratic=w2)
    expected = reference(with_slacks(qp, w, w2))
    for name, settings in SETTINGS.items():
        result = qpgym.solve(soft, **settings)
        assert result.objective == pytest.approx(expected, rel=2e-5, abs=2e-5), name
        if expected > -INF:
            rows = qp.A @ result.x
            assert result.status == "solved" and result.iterations < 150, name
            assert soft.objective(result.x) == pytest.approx(expected, rel=2e-5, abs=2e-5), name
            np.testing.assert_allclose(
                result.violation, abs(rows - rows.clip(qp.l, qp.u)), atol=1e-9
            )


@pytest.mark.parametrize("excess", [1.01, 1e3, 1e9])
def test_a_weight_above_every_multiplier_keeps_the_hard_answer(excess):
    for seed in range(40):
        qp = generate(("random_qp", "control", "portfolio", "eq_qp")[seed % 4], seed)
        hard = osqp_solution(qp)
        result = qpgym.solve(qp, soft=excess * abs(hard.y).max() + 1e-3, soft_quadratic=seed % 3)
        assert result.status == "solved" and result.violation.max() < 1e-6
        np.testing.assert_allclose(result.x, hard.x, atol=2e-5 * (1 + abs(hard.x).max()))
        assert result.objective == pytest.approx(hard.info.obj_val, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("weights", "x", "y"),
    [
        ({"soft": 1}, 4, 1),
        ({"soft": 9}, 1, 4),
        ({"soft": 0}, 5, 0),
        ({"soft_quadratic": 3}, 2, 3),
        ({"soft_quadratic": 0}, 1, 4),
        ({"soft": 1, "soft_quadratic": 2}, 2, 3),
        ({"soft": INF, "soft_quadratic": 2}, 1, 4),
    ],
)
def test_one_row_in_closed_form(weights, x, y):
    for settings in SETTINGS.values():
        result = qpgym.solve([[1]], [-5], [[1]], [0], [1], **weights, **settings)
        np.testing.assert_allclose(
            [*result.x, *result.y, *result.violation], [x, y, x - 1], atol=2e-5
        )


def test_a_proof_names_hard_rows_only():
    A, l, u = [[1, 0], [1, 0], [0, 1], [0, 1]], [1, -INF, 2, -INF], [INF, 0, INF, 1]
    for settings in SETTINGS.values():
        result = qpgym.solve(np.eye(2), [0, 0], A, l, u, soft=[1, INF, INF, INF], **settings)
        assert result.status == "primal_infeasible" and not result.certificate[:2].any()
        assert certifies(QP(np.eye(2), [0, 0], A, l, u), result.status, result.certificate)
        nearest = qpgym.solve(None, [0, 0], A, l, u, soft_quadratic=1, **settings)
        np.testing.assert_allclose(nearest.violation, 0.5, atol=1e-5)


@pytest.mark.parametrize(("w", "w2", "objective"), [(0.5, 0, -INF), (2, 0, -1), (0.5, 1, -1.125)])
def test_a_weak_linear_weight_cannot_hold_a_ray(w, w2, objective):
    result = qpgym.solve(None, [-1], [[1]], None, [1], soft=w, soft_quadratic=w2)
    assert result.objective == pytest.approx(objective, abs=1e-5)
    assert result.status == ("solved" if objective > -INF else "dual_infeasible")


@pytest.mark.parametrize("policy", ["compact", "active-set"])
@pytest.mark.parametrize("family", ["random_qp", "control", "portfolio"])
def test_updates_of_the_weights_end_as_cold_solves_do(family, policy):
    qp, rng = generate(family, 2), np.random.default_rng(1)
    solver, held = Solver(qp, policy=policy), {}
    solver.solve()
    for kind in ["quadratic", "quadratic", "both", "linear", "quadratic", "both"]:
        w, w2 = weights_for(qp, kind, rng)
        new = {k: v for k, v in (("soft", w), ("soft_quadratic", w2)) if v is not None}
        q, held = qp.q * rng.uniform(0.8, 1.2, qp.n), held | new
        solver.update(q=q, **new)
        solver = copy.copy(solver)
        cold = qpgym.solve(qp.P, q, qp.A, qp.l, qp.u, **held)
        assert solver.solve().objective == pytest.approx(cold.objective, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ({"soft": -1}, r"soft\[0\] is -1.0"),
        ({"soft": [1, np.nan]}, r"soft\[1\] is NaN"),
        ({"soft": [1, 2, 3]}, "soft must have length 2"),
        ({"soft": 1, "soft_quadratic": [0, INF]}, r"soft_quadratic\[1\] is inf"),
        ({"soft_quadratic": "ab"}, "soft_quadratic"),
    ],
)
def test_a_bad_weight_is_named_and_changes_nothing(weights, cause):
    parts = np.eye(2), [-5, -5], np.eye(2), [0, 0], [1, 1]
    for make in (qpgym.solve, QP, qpgym.solve_batch):
        with pytest.raises(ProblemError, match=cause):
            make(*parts, **weights)
    solver = Solver(*parts, soft=2)
    with pytest.raises(ProblemError, match=cause):
        solver.update(q=[0, 0], P=2 * np.eye(2), **weights)
    np.testing.assert_allclose(solver.solve().x, 3)


def test_a_batch_has_weights_for_all_or_for_each():
    parts, w = (np.eye(2), [-5, -3], np.eye(2), [0, 0], [1, 1]), [[1, 1], [9, 1], [INF, 0]]
    expected = np.array([[4, 2], [1, 2], [1, 3]])
    problems = [QP(*parts, soft=each) for each in w]
    for result in (
        qpgym.solve_batch(*parts, soft=w),
        qpgym.solve_batch(problems),
        qpgym.solve_batch([QP(*parts)] * 3, soft=w),
    ):
        np.testing.assert_allclose([result.x, result.violation + 1], [expected] * 2)
        objectives = [qp.objective(x) for qp, x in zip(problems, expected, strict=True)]
        np.testing.assert_allclose(result.objective, objectives)
