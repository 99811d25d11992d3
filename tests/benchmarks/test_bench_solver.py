import functools
import shutil
import subprocess
import sys

import numpy as np
import pytest
from reference import osqp_solution

from qpgym import QP
from qpgym.benchmarks import harness
from qpgym.benchmarks.cli import load_benchmark
from qpgym.benchmarks.solver import export, layer, solvers
from qpgym.benchmarks.solver.contender import Goal
from qpgym.benchmarks.solver.lineup import lineup
from qpgym.problems import generate, load, save

SMALL = {
    "demo": {"count": 1},
    "speed": {"suites": ("paper-sized",), "count": 1, "problems": ("control",), "factors": (30,)},
    "resolve": {"steps": 2, "count": 1, "streams": ("sqp",), "factors": (30,), "replays": 1},
    "stalls": {"problems": ("power_flow*",), "buses": (20,), "count": 1},
    "cliffs": {"families": ("factor_model",), "sizes": (10, 20), "rivals": ("daqp",)},
    "soft": {"masses": (2,), "steps": 3, "replays": 1},
    "robustness": {"count": 30},
    "batch": {"count": 8, "repeats": 1, "memory_count": 10},
    "scaling": {"variables": (2_000,)},
    "startup": {"warm": 0, "cold": 1},
    "ablation": {"count": 3, "largest": 0},
    "features": {"steps": 1, "seeds": 1, "count": 3},
    "env": {"steps": 20, "problems": ("random_qp",), "repeats": 1},
}


@pytest.mark.parametrize("name", SMALL)
def test_each_benchmark_runs_without_an_error(name, tmp_path):
    benchmark = load_benchmark(name)
    run = harness.run(name, benchmark, benchmark.options(**SMALL[name]), out=tmp_path / "run")
    assert [row["error"] for row in run.rows if row["error"]] == []
    assert "inaccurate" not in {row["status"] for row in run.rows}
    assert run.report.tables[0].title in (run.folder / "results.md").read_text()


@pytest.mark.parametrize("family", ["portfolio", "entire_random_qp", "control", "lp"])
def test_every_solver_gives_x_and_y_in_one_convention_cold_and_warm(family):
    qp = generate(family, 1)
    changed = QP(qp.P, 1.1 * qp.q, qp.A, 1.01 * qp.l, 1.01 * qp.u)
    expected = [osqp_solution(problem) for problem in (qp, changed)]
    for variant in lineup(qp, is_mpc=family == "control"):
        solver, goal = variant.build(qp), Goal(1e-9, 1e-9)
        warm = functools.partial(solver.start(goal), solver.vectors(changed))
        for call, right in zip((solver.prepare(goal), warm), expected, strict=True):
            solver.result = call()
            claimed, _, answer = solver.outcome()
            assert claimed and 0 < solver.own_seconds() < 60, variant
            np.testing.assert_allclose(np.r_[answer], np.r_[right.x, right.y], atol=1e-3)


def test_the_multistage_backend_gets_the_variables_step_by_step():
    qp = generate("control", size=2)  # Six pairs of states, then five inputs.
    (variant,) = (v for v in lineup(qp, is_mpc=True) if v.name == "multistage, by time")
    assert variant.build(qp).order[:7].tolist() == [0, 1, 12, 2, 3, 13, 4]


def test_osqp_is_not_stopped_by_a_false_verdict(data_dir):
    qp = load(data_dir / "maros_meszaros" / "HUESTIS.mat")
    ours, stock = lineup(qp)[-1].build(qp), solvers.OSQP(qp)
    for osqp in (ours, stock):
        osqp.settings["max_iter"] = 300
        osqp.solve(solvers.EPS, 60.0)
    assert "infeasible" in stock.result.info.status
    assert "infeasible" not in ours.result.info.status


def test_training_on_a_folder_is_scored_on_held_out_files(tmp_path):
    for seed in range(4):
        save(generate("control", seed), tmp_path / "mine" / f"{seed}.npz")
    benchmark = load_benchmark("training")
    options = benchmark.options(folder=tmp_path / "mine", steps=1)
    (row,) = harness.run("training", benchmark, options, out=tmp_path / "run").rows
    assert (row["files"], row["held_out"], row["solved_after"]) == (4, 1, 1)


def test_the_peak_memory_follows_an_allocation():
    code = "from qpgym.benchmarks.solver.memory import peak_bytes as peak\n"
    code += "before = peak(); block = b'x' * 10**8; print(peak() - before)"
    assert 0.8e8 < int(subprocess.check_output([sys.executable, "-c", code])) < 1.2e8


def test_the_check_fails_each_kind_of_bad_answer():
    qp = generate("random_qp")
    answer = osqp_solution(qp)
    assert solvers.error_ratio(qp, answer.x, answer.y) < 1
    unconstrained = np.linalg.solve(qp.P.toarray(), -qp.q)
    for x, y in (
        (unconstrained, 0 * answer.y),
        (answer.x, 1.001 * answer.y),
        (answer.x * np.nan, answer.y),
    ):
        assert solvers.error_ratio(qp, x, y) > 1


def test_the_absolute_check_allows_nothing_for_size():
    qp, x, y = QP([[1]], [-1e6]), np.array([1e6 + 1e-7]), np.zeros(0)
    assert solvers.error_ratio(qp, x, y, 1e-9, 1e-9) < 1 < solvers.error_ratio(qp, x, y, 1e-9, 0)


def test_a_false_claim_does_not_count_as_solved():
    class Boastful(solvers.Ours):
        def outcome(self):
            return True, 1, (self.result.x + 1, self.result.y)

    assert solvers.time_solve(Boastful(generate("lasso")), 5.0).status == "inaccurate"


@pytest.mark.skipif(not (shutil.which("cc") and shutil.which("size")), reason="needs a C toolchain")
def test_export_checks_both_solvers_answers(monkeypatch):
    monkeypatch.setattr(export, "CORTEX_M7", "absent")
    monkeypatch.setattr(export, "OPTIMIZED", "-O0")
    options = export.Options(steps=3, repeats=2)
    rows = export.measure(options, {})
    assert [(row["solver"], row["status"]) for row in rows] == [
        (solver, "solved") for solver in ("qpgym", "qpgym with a cache", "osqp", "osqp")
    ]
    assert 0 < rows[0]["iterations"] < 10 < rows[2]["iterations"]


def test_layer_compares_answers_and_judges_by_the_ratio(monkeypatch):
    ours = layer.solve_qp
    layers = {"qpgym": lambda P, q, G, h: ours(P, q, G, None, h)}
    layers["twice"] = lambda *parts: 2 * layers["qpgym"](*parts)
    monkeypatch.setattr(layer, "_layers", lambda threads: layers)
    options = layer.Options(count=4, repeats=1)
    same, other = layer.measure(options, {"threads": 1})
    assert same["x_distance"] == 0 < min(other["x_distance"], other["gradient_distance"])
    for seconds, met in ((9.9, False), (10.1, True)):
        pairs = (same, 1.0), (other, seconds)
        rows = [row | {"status": "ok", "threads": 1, "seconds": time} for row, time in pairs]
        assert [target.met for target in layer.report(options, rows).targets] == [met]
