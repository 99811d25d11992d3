import numpy as np
import pytest
from reference import osqp_solution

from qpgym.benchmarks import harness
from qpgym.benchmarks.cli import load_benchmark
from qpgym.benchmarks.solver import solvers
from qpgym.problems import generate

SMALL = {
    "demo": {"count": 1},
    "speed": {"suites": ("paper-sized",), "count": 1},
    "resolve": {"steps": 3, "count": 1},
    "robustness": {"count": 30},
    "scaling": {"variables": (2_000,)},
    "startup": {"warm": 1, "cold": 0},
    "ablation": {"count": 3, "largest": 0},
    "features": {"steps": 1, "seeds": 1, "count": 3},
    "env": {"steps": 20, "problems": ("random_qp",)},
}


@pytest.mark.parametrize("name", SMALL)
def test_each_benchmark_runs_without_an_error(name, tmp_path):
    benchmark = load_benchmark(name)
    run = harness.run(name, benchmark, benchmark.options(**SMALL[name]), out=tmp_path / "run")
    assert [row["error"] for row in run.rows if row["error"]] == []
    assert "inaccurate" not in {row["status"] for row in run.rows}
    assert run.report.tables[0].title in (run.folder / "results.md").read_text()


@pytest.mark.parametrize(
    "contender",
    [solvers.Ours, solvers.OSQP, solvers.PIQP, lambda qp: solvers.PIQP(qp, True), solvers.Clarabel],
)
@pytest.mark.parametrize("family", ["portfolio", "entire_random_qp"])
def test_every_solver_gives_x_and_y_in_one_convention(family, contender):
    qp = generate(family, 1)
    solver, expected = contender(qp), osqp_solution(qp)
    solver.solve(1e-9, 10.0)
    claimed, _, (x, y) = solver.outcome()
    assert claimed
    np.testing.assert_allclose(np.r_[x, y], np.r_[expected.x, expected.y], atol=1e-3)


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


def test_a_false_claim_does_not_count_as_solved():
    class Boastful(solvers.Ours):
        def outcome(self):
            return True, 1, (self.result.x + 1, self.result.y)

    assert solvers.time_solve(Boastful(generate("lasso")), 5.0).status == "inaccurate"
