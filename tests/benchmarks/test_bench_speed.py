"""How `bench speed` treats each solver."""

import contextlib
import math
import os
import time

import numpy as np
import pytest
import scipy.sparse as sp

from qpgym import QP, ProblemError
from qpgym.benchmarks import harness
from qpgym.benchmarks.solver import solvers, speed, timing
from qpgym.benchmarks.solver.lineup import lineup
from qpgym.benchmarks.solver.timing import Timing
from qpgym.benchmarks.solver.worker import Worker
from qpgym.problems import generate, save


def test_a_call_that_hangs_or_crashes_costs_only_its_process():
    with contextlib.closing(Worker()) as worker:
        first = worker.call(os.getpid)
        with pytest.raises(ChildProcessError, match="ValueError: math domain"):
            worker.call(math.sqrt, -1)
        assert worker.call(os.write, 1, b"noise") == 5 and worker.call(os.getpid) == first
        with pytest.raises(TimeoutError):
            worker.call(time.sleep, 600, seconds=0.1)
        with pytest.raises(ChildProcessError, match="code 7"):
            worker.call(os._exit, 7)


def test_a_rival_is_charged_only_for_the_tolerance_that_passes():
    class Careless(solvers.PIQP):
        def prepare(self, goal):
            self.error = 1.0 if goal.eps_abs > 5e-8 else 0.0
            return super().prepare(goal)

        def outcome(self):
            claimed, iterations, (x, y) = super().outcome()
            return claimed, iterations, (x + self.error, y)

    result = solvers.time_solve(Careless(generate("lasso")), 60.0)
    assert (result.status, result.tolerance) == ("solved", pytest.approx(1e-8))


def test_repeats_take_turns_and_keep_the_best(monkeypatch):
    qp, order = generate("lasso"), []
    contenders = [solvers.PIQP(qp), solvers.DAQP(qp)]
    first = [solvers.time_solve(c, 60.0)._replace(seconds=0.05) for c in contenders]
    clock = iter([0.03, 0.06, 0.01, 0.07, 0.02, 0.08])

    def timed(call):
        order.append(isinstance(result := call(), tuple))
        return next(clock), result

    monkeypatch.setattr(timing, "_timed", timed)
    assert [t.seconds for t in timing.best_of_many(contenders, first)] == [0.01, 0.05]
    assert order == [False, True] * 3


def test_a_repeat_that_does_other_work_is_refused():
    ours = solvers.Ours(generate("lasso"))
    first = solvers.time_solve(ours, 60.0)
    with pytest.raises(RuntimeError, match="did not repeat"):
        timing.best_of_many([ours], [first._replace(iterations=first.iterations + 1)])


def test_dense_arrays_are_tried_where_they_fit_or_are_natural():
    def tried(P):
        qp = QP(P, np.ones(P.shape[0]))
        return {variant.solver for variant in lineup(qp) if variant.dense and variant.fits(qp)}

    band = sp.diags([1.0] * 121, range(-60, 61), (2_001, 2_001))
    assert tried(sp.identity(2_000)) == tried(band) == {"qpgym", "daqp", "piqp"}
    assert tried(sp.identity(2_001)) == set()


@pytest.mark.parametrize(
    ("polished", "limit", "status"),
    [
        (Timing("time_limit", 5.0, tolerance=1e-4), None, "time_limit"),
        (Timing("time_limit", 5.0, tolerance=1e-7), 5.0, "time_limit"),
        (Timing("solved", 1.0, tolerance=1e-3), 3.02, "outrun"),
    ],
)
def test_a_variant_is_cut_short_only_where_it_cannot_count(monkeypatch, polished, limit, status):
    limits, outcomes = [], iter([polished, Timing("time_limit", 5.0)])

    def trial(build, qp, check, kill_after):
        limits.append(check.time_limit)
        return next(outcomes)

    monkeypatch.setattr(speed, "trial", trial)
    qp = generate("lasso")
    timings, _ = speed._trials(qp, lineup(qp)[-2:], 5.0)
    assert limits == ([5.0] if limit is None else [5.0, limit])
    assert timings[1].status == status


def test_a_folder_is_a_class_and_its_failures_stay(tmp_path):
    folder = tmp_path / "my $LPs"
    save(generate("lp"), folder / "good.mps")
    save(QP(None, [1], [[1], [1]], [1, -2], [2, -1]), folder / "infeasible.npz")
    (folder / "broken.mps").write_text("NAME\nnonsense")
    options = speed.Options(suites=(), folders=(folder,), factors=(), rivals=("piqp", "daqp"))
    run = harness.run("speed", speed.BENCHMARK, options, out=tmp_path / "run")
    headline, errors = run.report.tables[0], run.report.tables[-1]
    assert headline.header[1] == "my $LPs" and "1 and 1 of 3" in [row[1] for row in headline.rows]
    assert errors.title == "1 of 3 tasks ended in an error"
    assert str(tmp_path) not in (run.folder / "results.csv").read_text()


def test_missing_robots_and_clashing_folders_are_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("QPGYM_DATA", str(tmp_path))
    with pytest.raises(ProblemError, match=r"mpc_qpbenchmark.*QPGYM_DATA"):
        speed.tasks(speed.Options(suites=("robots",)))
    with pytest.raises(ProblemError, match="differ in name"):
        speed.tasks(speed.Options(suites=(), folders=(tmp_path / "a/lp", tmp_path / "b/lp")))
