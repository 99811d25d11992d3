import inspect
import os
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from qpgym.adapters import osqp as ours
from qpgym.adapters import osqp_settings
from qpgym.problems import generate

osqp = pytest.importorskip("osqp")
pytestmark = pytest.mark.filterwarnings("ignore:Direct access to osqp status")

TIGHT = {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 100_000, "verbose": False}
THEIR_MODULES = (
    *("basic", "dual_infeasibility", "feasibility", "non_convex", "polishing"),
    *("primal_infeasibility", "unconstrained", "update_matrices", "warm_start"),
)
"""The others test code generation, derivatives, and the time that two threads take."""
LEFT_OUT = {
    "test_update_max_iter": "80 iterations must be too few",
    "test_update_check_termination": "every iteration up to max_iter must be run",
    "test_dual_infeasible_lp": "the ray must be OSQP's, of many",
    "test_primal_infeasible_problem": "the certificate must be OSQP's, of many",
}
STAND_IN = """
import sys, osqp, pytest
from qpgym.adapters.osqp import OSQP, OSQPException
osqp.OSQP, osqp.OSQPException = OSQP, OSQPException
sys.exit(pytest.main(sys.argv[1:]))
"""


def test_the_tests_that_osqp_installs(tmp_path):
    modules = [f"osqp.tests.{name}_test" for name in THEIR_MODULES]
    chosen = " and ".join(f"not {name}" for name in LEFT_OUT)
    options = ["-q", "-c", os.devnull, "-p", "no:cacheprovider", "-k", chosen, "--pyargs"]
    command = [sys.executable, "-c", STAND_IN, *options, *modules]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert int(re.search(r"(\d+) passed", run.stdout)[1]) >= 25


def small():
    P, A = sp.csc_matrix([[4.0, 1], [1, 2]]), sp.csc_matrix([[1.0, 1], [1, 0], [0, 1]])
    return P, np.ones(2), A, np.array([1.0, 0, 0]), np.array([1, 0.7, 0.7])


def set_up(package, parts=None, **settings):
    model = package.OSQP()
    model.setup(*(part if part is None else part.copy() for part in parts or small()), **settings)
    return model


def assert_same_answer(mine, theirs):
    a, b = mine.solve(raise_error=False), theirs.solve(raise_error=False)
    assert (a.info.status, a.info.status_val) == (b.info.status, b.info.status_val)
    assert a.info.obj_val == pytest.approx(b.info.obj_val, abs=1e-6)
    if b.info.status == "solved":
        np.testing.assert_allclose([*a.x, *a.y], [*b.x, *b.y], atol=1e-5)
        assert a.info.dual_obj_val == pytest.approx(b.info.dual_obj_val, abs=1e-6)
    return a, b


def test_names_and_defaults_are_osqps():
    for name in ("SolverStatus", "SolverError"):
        mine, theirs = (getattr(package, name).__members__ for package in (ours, osqp))
        assert mine == theirs
    public = (name for name, value in vars(osqp).items() if callable(value))
    assert {*public, "__version__"} == {*ours.__all__}
    assert ours.__version__.split(".")[0] == osqp.__version__.split(".")[0]
    assert ours.algebras_available() == [ours.default_algebra()] == ["builtin"]
    assert ours.algebra_available("builtin") and not ours.algebra_available("cuda")
    model = set_up(osqp)
    assert {name for name in dir(model.settings) if name[0] != "_"} == {*osqp_settings.DEFAULTS}
    for name, value in vars(set_up(ours).settings).items():
        assert value == getattr(theirs := getattr(model.settings, name), "value", theirs), name
    for name in (name for name in dir(model.ext) if name.startswith("OSQP_")):
        assert ours.constant(name) == ours.OSQP().constant(name) == model.constant(name)
    mine, theirs = set_up(ours).solve(), model.solve(raise_error=True)
    assert vars(mine).keys() == vars(theirs).keys()
    assert vars(mine.info).keys() == {name for name in vars(theirs.info) if name[0] != "_"}


def test_osqp_is_not_imported():
    code = "import sys; sys.modules['osqp'] = None\n" + inspect.getsource(small)
    code += "import numpy as np, scipy.sparse as sp; from qpgym.adapters.osqp import OSQP\n"
    code += "model = OSQP(); model.setup(*small()); model.solve(raise_error=True)"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.mark.parametrize("absent", ["P", "q", "l", "u", "Alu"])
def test_parts_may_be_none(absent):
    parts = dict(zip("PqAlu", small(), strict=True)) | {"q": np.array([1.0, 2])}
    parts = [None if name in absent else part for name, part in parts.items()]
    assert_same_answer(set_up(ours, parts, **TIGHT), set_up(osqp, parts, **TIGHT))


def test_only_the_upper_triangle_of_P_is_read():
    P, *rest = small()
    for given in (sp.tril(P, format="csc"), P + 5 * sp.tril(P, -1, format="csc")):
        parts = given, *rest
        assert_same_answer(set_up(ours, parts, **TIGHT), set_up(osqp, parts, **TIGHT))


def test_explicit_zeros_keep_their_slots_over_many_updates():
    rng = np.random.default_rng(0)
    P, A = sp.csc_matrix(np.ones((4, 4))), sp.csc_matrix(np.ones((3, 4)))
    P.data, A.data = 5 * np.eye(4).ravel(), np.eye(4, 3).ravel()
    parts = P, 10 * rng.standard_normal(4), A, -np.ones(3), np.ones(3)
    models = [set_up(package, parts, **TIGHT) for package in (ours, osqp)]
    for _ in range(5):
        for change in (
            {"Px": rng.uniform(-1, 1, 3) * [1, 1, 0], "Px_idx": rng.permutation([1, 3, 4, 6])[:3]},
            {"Ax": rng.standard_normal(4), "Ax_idx": rng.permutation(12)[:4]},
            {"Ax": rng.standard_normal(12) * (rng.random(12) < 0.7), "q": rng.standard_normal(4)},
            {"Px": np.array([5.0, 0, 6, 1, 0, 7, 0, -1, 0, 8]), "u": rng.random(3)},
        ):
            for model in models:
                model.update(**{name: part.copy() for name, part in change.items()})
            assert_same_answer(*models)


def test_the_callers_data_is_in_the_order_of_the_slots():
    P, q, _, l, u = small()
    A = sp.csc_matrix(([2.0, 1, 3, 1], [1, 0, 2, 0], [0, 2, 4]))
    model = ours.OSQP()
    model.setup(P, q, A, l, 2 * u, **TIGHT)
    before = model.solve().x
    model.update(Ax=A.data)
    np.testing.assert_allclose(model.solve().x, before, atol=1e-7)


def test_certificates_and_recovery():
    parts = sp.csc_matrix((2, 2)), np.array([1.0, -1]), sp.csc_matrix([[1.0, 0], [1, 0], [0, 1]])
    parts += np.array([1.0, -1, 0]), np.array([2.0, 0, 1])
    mine, theirs = (set_up(package, parts, **TIGHT) for package in (ours, osqp))
    a, b = assert_same_answer(mine, theirs)
    np.testing.assert_allclose(a.prim_inf_cert, b.prim_inf_cert, atol=1e-3)
    assert np.isnan([*a.x, *a.y, *a.dual_inf_cert]).all()
    with pytest.raises(ours.OSQPException, match="primal infeasible") as caught:
        mine.solve(raise_error=True)
    assert caught.value == osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE
    assert pickle.loads(pickle.dumps(caught.value)) == 3
    for model in (mine, theirs):
        model.update(u=np.array([2, 3, ours.constant("OSQP_INFTY")]))
    a, b = assert_same_answer(mine, theirs)
    np.testing.assert_allclose(a.dual_inf_cert, b.dual_inf_cert, atol=1e-3)
    for model in (mine, theirs):
        model.update(q=np.ones(2))
    assert assert_same_answer(mine, theirs)[0].info.status == "solved"


@pytest.mark.parametrize("shifted", [False, True])
def test_a_loop_may_start_from_the_answer_to_an_infeasible_step(shifted):
    models = [set_up(package, **TIGHT) for package in (ours, osqp)]
    for model in models:
        model.update(u=np.array([1, 0.1, 0.1]))
        failed = model.solve(raise_error=False)
        assert failed.info.status == "primal infeasible"
        model.update(u=small()[-1])
        model.warm_start(x=np.append(failed.x[1:], 0) if shifted else failed.x, y=failed.y)
    assert assert_same_answer(*models)[0].info.status == "solved"
    with pytest.raises(ours.OSQPException, match="x must have length 2"):
        models[0].warm_start(x=np.full(3, np.nan))


def test_cvxpy_can_use_it_in_osqps_place(monkeypatch):
    cp = pytest.importorskip("cvxpy")
    monkeypatch.setitem(sys.modules, "osqp", ours)
    x, total, weight = cp.Variable(2), cp.Parameter(), cp.Parameter(nonneg=True)
    budget = cp.sum(x) == total
    problem = cp.Problem(cp.Minimize(weight * cp.sum_squares(x)), [budget, x >= 0])
    for total.value, weight.value in ((2, 1), (-1, 1), (4, 3), (6, 3)):
        problem.solve(solver=cp.OSQP)
        assert np.isnan(problem.solver_stats.extra_stats.info.rho_estimate)  # So it was ours.
        assert problem.status == (cp.OPTIMAL if total.value > 0 else cp.INFEASIBLE)
        if total.value > 0:
            np.testing.assert_allclose(x.value, total.value / 2, atol=1e-4)
            assert budget.dual_value == pytest.approx(-weight.value * total.value, abs=1e-3)


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"time_limit": 1e-9}])
def test_limits(limit):
    qp = generate("random_qp", size=50)
    models = [set_up(package, (qp.P, qp.q, qp.A, qp.l, qp.u), **TIGHT) for package in (ours, osqp)]
    for model in models:
        model.update_settings(**limit)
    a, b = (model.solve(raise_error=False).info for model in models)
    assert (a.status, a.status_val) == (b.status, b.status_val) and a.status != "solved"
    models[0].update_settings(max_iter=1000, time_limit=10)
    assert models[0].solve().info.status == "solved"


def test_warm_starting_and_polishing():
    qp = generate("svm")
    parts = qp.P, qp.q, qp.A, qp.l, qp.u
    model = set_up(ours, parts, verbose=False, eps_abs=0.1, eps_rel=0.1)
    rough = model.solve()
    assert model.solve().info.iter < rough.info.iter
    with pytest.warns(DeprecationWarning, match="deprecated"):
        model.update_settings(warm_start=False, polish=True)
    polished, exact = model.solve(), set_up(osqp, parts, **TIGHT).solve(raise_error=True)
    assert (polished.info.iter, polished.info.status_polish) == (rough.info.iter, 1)
    assert abs(polished.x - exact.x).max() < 1e-7 < abs(rough.x - exact.x).max()
    model.warm_start(exact.x, exact.y)
    assert model.solve().info.iter < rough.info.iter


def test_verbose(capfd):
    model = set_up(ours, verbose=False)
    model.solve()
    assert capfd.readouterr().out == ""
    model.update_settings(verbose=True)
    model.solve()
    assert "solved" in capfd.readouterr().out


def test_an_update_may_pass_through_a_P_that_is_not_convex():
    model = set_up(ours, **TIGHT)
    model.update(Px=[5.0], Px_idx=[1], q=[2, 3])
    assert model.solve().info.status_val == osqp.SolverStatus.OSQP_NON_CVX
    model.update(Px=[20.0], Px_idx=[2])
    parts = sp.csc_matrix([[4.0, 5], [0, 20]]), np.array([2.0, 3]), *small()[2:]
    assert_same_answer(model, set_up(osqp, parts, **TIGHT))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"q": [5, 5], "l": [2, 0, 0]}, r"l\[0\] exceeds"),
        ({"q": [1, 2, 3]}, "q must have length 2"),
        ({"Px": [1, 0, 1], "Ax": [1, 2]}, "Ax must have length 4"),
        ({"Px": [1], "Px_idx": [3]}, "Px_idx must hold indices from 0 to 2"),
        ({"Ax": [1], "Ax_idx": [-1]}, "Ax_idx must"),
        ({"Ax": [np.nan], "Ax_idx": [0]}, "not finite"),
    ],
)
def test_a_bad_update_raises_and_changes_nothing(change, cause):
    model = set_up(ours, **TIGHT)
    with pytest.raises(ours.OSQPException, match=cause) as caught:
        model.update(**change)
    assert caught.value == osqp.SolverError.OSQP_DATA_VALIDATION_ERROR
    model.update(Px=[4.0], Px_idx=[0], Ax=[1.0], Ax_idx=[0])
    assert_same_answer(model, set_up(osqp, **TIGHT))


@pytest.mark.parametrize("package", [ours, osqp], ids=["ours", "osqp"])
def test_bad_set_ups_raise_as_they_do_in_osqp(package):
    P, q, A, l, u = small()
    with pytest.raises(ValueError, match=r"Unrecognized settings \['tolerance'\]"):
        set_up(package, tolerance=1)
    for parts, settings, code in [
        ((P, q, A, u + 1, u), {}, "DATA_VALIDATION"),
        ((P, q, A, l, u), {"eps_abs": -1}, "SETTINGS_VALIDATION"),
        ((P, q, A, l, u), {"time_limit": 0}, "SETTINGS_VALIDATION"),
        ((-P, q, A, l, u), {}, "NONCVX"),
    ]:
        with pytest.raises(package.OSQPException) as caught:
            set_up(package, parts, **settings)
        assert caught.value == osqp.SolverError[f"OSQP_{code}_ERROR"]


def test_nothing_works_before_setup():
    with pytest.raises(ours.OSQPException, match="call setup first"):
        ours.OSQP().solve()
