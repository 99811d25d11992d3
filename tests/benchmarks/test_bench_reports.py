"""The reports' arithmetic, on rows whose figures can be worked out by eye."""

import math

import pytest

from qpgym.benchmarks.solver import (
    batch,
    cliffs,
    env,
    resolve_report,
    speed_report,
    stalls,
    startup,
)
from qpgym.benchmarks.solver.speed_figures import FASTEST, Figures


def speed_rows(suite):
    def row(problem, solver, seconds, status="solved", check=1e-6, tolerance=1e-6):
        figures = {"seconds": seconds, "own_seconds": seconds / 2, "iterations": 5}
        facts = {"solver": solver, "status": status, "check": check, "tolerance": tolerance}
        return {"suite": suite, "problem": problem, "seed": 0} | facts | figures

    a, b, c, d = "LIPMWALK0.npz", "LIPMWALK1.npz", "C.npz", "D.npz"
    return [
        *(row(a, "qpgym", 2), row(a, "qpgym", 3), row(b, "qpgym", 1), row(c, "qpgym", 7)),
        row(d, "qpgym", 0.1, "unsolved"),
        *(row(a, "daqp", 1), row(b, "daqp", 0.001, "inaccurate")),
        *(row(c, "daqp", math.nan, "not_tried"), row(d, "daqp", math.nan, "not_tried")),
        *(row(a, "piqp", 8), row(b, "piqp", 16), row(b, "piqp", 8, tolerance=1e-7)),
        *(row(c, "piqp", 5, "time_limit"), row(d, "piqp", 3)),
        *(row(a, "osqp", 20), row(b, "osqp", 1000)),
        *(row(a, "active-set ×10", 8), row(b, "active-set ×10", 4)),
        *(row(a, "active-set ×30", 2), row(b, "active-set ×30", 4)),
        *(row(a, "qpgym", 0.01, check=1e-9), row(b, "qpgym", 1, "unsolved", 1e-9)),
        *(row(a, "piqp", 1, "inaccurate", 1e-9), row(a, "piqp", 0.01, check=1e-9)),
        row(b, "piqp", 1, "inaccurate", 1e-9),
    ]


def test_speed_takes_each_problems_fastest_passing_rival_where_both_solve():
    figures = Figures("robots", speed_rows("robots"))
    assert figures.ratio(FASTEST) == (pytest.approx(math.sqrt(2 / 1 * 1 / 8)), 2)
    assert figures.ratio("osqp") == (pytest.approx(0.01), 2)
    assert figures.ratio("daqp", group="LIPMWALK") == (pytest.approx(2), 1)
    assert str(figures.ratio("clarabel")) == "–"
    assert [figures.solved(s) for s in ("qpgym", "daqp", "piqp", FASTEST)] == [3, 1, 3, 3]
    assert (figures.tried("daqp"), figures.wins("daqp"), figures.wins("piqp")) == (2, 1, 2)
    assert (figures.retuned("piqp"), figures.retuned("daqp")) == (1, 0)
    assert figures.tuned_rule() == "active-set ×30"


def test_the_headline_and_targets_of_speed():
    report = speed_report.report(speed_rows("robots") + speed_rows("maros-meszaros"), 5.0)
    assert [row[1] for row in report.tables[0].rows] == [
        *("0.500", "0.177", "0.0100", "0.500"),
        *("3 and 3 of 4", "1 of 2", "1 and 1 of 2"),
    ]
    assert [(target.reached, target.met) for target in report.targets] == [
        *(("0.500 on 2", True), ("3 against 3", True), ("2.00 on 1", False), ("0.500 on 2", True)),
        *(("0.177 on 2", True), ("3 against 3", True), ("3 of 4", False)),
        *(("1 against 1, of 2", False), ("0.500 on 2", True)),
    ]


def test_a_class_that_qpgym_never_solves_misses_its_targets():
    rows = [row for row in speed_rows("large") if row["problem"] == "D.npz"]
    assert [target.met for target in speed_report.report(rows, 5.0).targets] == [False, False]


def test_resolve_takes_each_rivals_best_and_a_failure_misses():
    def row(stream, solver, seconds, slowest=1, status="solved", cold=2):
        names = {"source": "recorded", "stream": stream, "seed": 0, "n": 1, "m": 1}
        counts = {"iterations": 2, "most_iterations": 3, "cold_iterations": cold}
        times = {"seconds": seconds, "slowest": slowest}
        return names | counts | times | {"solver": solver, "status": status}

    rows = [
        *(row("a", "qpgym", 1, 8), row("a", "rule", 2), row("a", "worse rule", 9)),
        *(row("a", "osqp", 8, 2), row("a", "osqp", 9, 1), row("a", "daqp", 0.1, 1, "inaccurate")),
        *(row("b", "qpgym", 2, 4, cold=1), row("b", "rule", 4), row("b", "piqp", 1, 1)),
    ]
    reached = [(target.reached, target.met) for target in resolve_report.report(rows).targets]
    assert reached == [("0.5", True), ("2", False), ("4", False), ("0.5", True), ("b", False)]
    rows += [row("c", "qpgym", 1, status="unsolved"), row("c", "piqp", 1)]
    assert resolve_report.report(rows).targets[0].reached == "∞"


def timed(problem, solver, seconds, **more):
    facts = {"status": "solved", "check": 1e-6, "seed": 0, "iterations": 10}
    return facts | {"problem": problem, "solver": solver, "seconds": seconds} | more


def test_a_cliff_is_a_jump_that_ends_behind_the_rival():
    rows = [
        timed("lp", solver, seconds, size=size)
        for size, ours in enumerate((0.1, 0.9, 3, 4))
        for solver, seconds in (("qpgym", ours), ("piqp", 1))
    ]
    report = cliffs.report(cliffs.Options(families=("lp",), sizes=(0, 1, 2, 3)), rows)
    assert report.targets[0].reached == "lp at 2"


def test_stalls_averages_the_power_flows_and_counts_a_failure_against_us():
    times = {"case1.npz": 1, "power_flow 9": 0.25, "POWELL20": 1.5}
    rows = [timed(p, s, t) for p in times for s, t in (("qpgym", times[p]), ("piqp", 1))]
    assert [t.reached for t in stalls.report(stalls.Options(), rows).targets] == [
        "1.5",
        "10",
        "0.5",
    ]
    rows[-2]["status"] = "unsolved"
    assert [t.met for t in stalls.report(stalls.Options(), rows).targets] == [False, False, True]


def test_startup_is_a_ratio_of_medians():
    times = {"qpgym": (0.6, 0.5, 9.0), "osqp": (0.4, 0.1, 0.5)}
    rows = [{"cache": "cold", "solver": s, "seconds": t} for s in times for t in times[s]]
    (target,) = startup.report(startup.Options(), rows).targets
    assert (target.reached, target.met) == ("1.50", False)


def test_env_compares_each_run_with_its_own_cartpole():
    rows = [
        dict.fromkeys(env.COLUMNS, 1.0)
        | {"problem": "random_qp", "random_steps_per_second": ours}
        | {"cartpole_steps_per_second": cartpole, "reset_seconds": 20 / cartpole}
        for ours, cartpole in ((60, 100), (14, 20), (20, 200))
    ]
    targets = env.report(env.Options(problems=("random_qp",)), rows).targets
    assert [(target.reached, target.met) for target in targets] == [
        ("0.600", True),
        ("20.0", False),
    ]


def test_batch_compares_times_and_the_growth_of_memory():
    times = {"loop_seconds": 6.0, "one_thread_seconds": 3.0, "two_threads_seconds": 2.0}
    rows = [
        {"measures": "time", "batch": "a", "count": 10, "passed": 9, "same_on_both": True} | times,
        {"measures": "time", "batch": "b", "count": 10, "passed": 10, "same_on_both": True}
        | (times | {"one_thread_seconds": 0.9, "two_threads_seconds": 0.5}),
        {"measures": "memory", "count": 10, "added_bytes": 500, "result_bytes": 100},
        {"measures": "memory", "count": 30, "added_bytes": 720, "result_bytes": 300},
    ]
    report = batch.report(batch.Options(), rows)
    assert report.tables[0].rows[0][4] == "2.00×"
    assert [(target.reached, target.met) for target in report.targets] == [
        ("1.50×", False),
        ("no", False),
        ("1.80×", True),
        ("yes", True),
        ("0.30", True),
        ("1.10", True),
    ]
