import csv
import dataclasses
import math
import shlex
import shutil
import statistics
import types

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats

import qpgym
from qpgym import QP, PolicyError, ProblemError
from qpgym.agents.training import cli as training_cli
from qpgym.benchmarks import cli
from qpgym.benchmarks.harness import column, run, select
from qpgym.benchmarks.paper import (
    context,
    in_domain,
    lp,
    maros_meszaros,
    published,
    size,
    timing,
    trainings,
    transfer,
)
from qpgym.benchmarks.paper import methods as paper_methods
from qpgym.policy import shipped_policies
from qpgym.policy_file import read_policy_file, write_policy_file
from qpgym.problems import PAPER_FAMILIES, generate
from qpgym.protocol import FAST, PAPER

BASELINES = ("osqp-rule", "osqp-package")
PAPER_IN_DOMAIN = (27.44, 19.61, 20.12, 25.05, 20.32, 17.52, 19.08)
PAPER_TRANSFER = (28.52, 19.38, 25.38, 31.26, 19.56, 27.16, 23.84)


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def bench(name, cluster=None, jobs=1, **options):
        benchmark = cli.load_benchmark(name)
        return run(name, benchmark, benchmark.options(**options), jobs=jobs, cluster=cluster)

    return bench


def made_up(method, iterations, status="solved", **columns):
    return {"method": method, "iterations": iterations, "status": status, "seconds": 1.0, **columns}


def by_family(method, means):
    return [made_up(method, k, problem=f) for f, k in zip(PAPER_FAMILIES, means, strict=True)]


def table_rows(table):
    return {row[0]: dict(zip(table.header, row, strict=True)) for row in table.rows}


def test_paper_scaling_by_hand():
    qp = QP([[4, 3], [3, 5]], [6, 12], [[2, -8], [0, 0]], [-8, -1], [np.inf, 1])
    scaled = paper_methods.paper_scaled(qp)
    np.testing.assert_allclose(scaled.P.toarray(), np.array([[4, 3], [3, 5]]) / 6)
    np.testing.assert_allclose(scaled.A.toarray(), [[0.25, -1], [0, 0]])
    np.testing.assert_allclose([scaled.q, scaled.l, scaled.u], [[1, 2], [-1, -1], [np.inf, 1]])
    assert paper_methods.paper_scaled(QP(None, [7.0], [[1]], [0], [1])).q == [7]


@pytest.mark.parametrize("family", PAPER_FAMILIES)
def test_the_package_stops_at_the_first_iterate_that_passes_the_protocols_test(family, monkeypatch):
    results = []
    solve = paper_methods.osqp.OSQP.solve
    monkeypatch.setattr(
        paper_methods.osqp.OSQP,
        "solve",
        lambda self, **settings: results.append(solve(self, **settings)) or results[-1],
    )
    qp = generate(family, seed=3)
    scaled = paper_methods.paper_scaled(qp)
    status, iterations, x, _ = paper_methods.solve_with_package(qp)
    assert status == "solved"
    assert abs(scaled.P @ x + scaled.q + scaled.A.T @ results[0].y).max() <= 1e-3
    assert np.maximum(scaled.A @ x - scaled.u, scaled.l - scaled.A @ x).max() <= 1e-3
    assert paper_methods.solve_with_package(qp, PAPER.replace(max_iter=iterations - 1))[0] == (
        "max_iter"
    )
    assert max(results[1].info.prim_res, results[1].info.dual_res) > 1e-3


def test_the_package_gets_the_problem_that_the_core_tests():
    qp = generate("random_qp", seed=1)
    rows = np.geomspace(1e-2, 1e2, qp.m)
    qp = QP(50 * qp.P, 50 * qp.q, sp.diags(rows) @ qp.A, rows * qp.l, rows * qp.u)
    own = qpgym.solve(qp, policy="osqp", protocol=PAPER)
    given = qpgym.solve(
        paper_methods.paper_scaled(qp), policy="osqp", protocol=PAPER, scaling="none"
    )
    assert given.iterations == own.iterations
    np.testing.assert_allclose(given.x, own.x, atol=1e-8)


def test_in_domain_agrees_with_direct_solves(bench):
    finished = bench("in-domain", methods=BASELINES, count=3)
    table = table_rows(finished.report.tables[0])
    assert list(table) == ["osqp rule", "osqp package", "OSQP, paper"]
    assert table["OSQP, paper"]["portfolio"] == "185.2 ± 28.7"
    for family in PAPER_FAMILIES:
        results = [
            qpgym.solve(generate(family, k), policy="osqp", protocol=PAPER) for k in range(3)
        ]
        counts = [result.iterations for result in results]
        assert (
            table["osqp rule"][family] == f"{np.mean(counts):.1f} ± {statistics.stdev(counts):.1f}"
        )


@pytest.mark.parametrize(
    ("factors", "baseline", "met"),
    [
        ([0.99] * 7, 100, [True, True, True]),
        ([1.01] * 7, 100, [False, True, True]),
        ([1.16] + [0.9] * 6, 100, [True, False, True]),
        ([0.99] * 7, 27, [True, True, False]),
    ],
)
def test_in_domain_targets(factors, baseline, met):
    rows = by_family("ca-admm", np.multiply(PAPER_IN_DOMAIN, factors))
    rows += by_family("rlqp", [baseline] * 7)
    assert [target.met for target in in_domain.report(in_domain.Options(), rows).targets] == met


@pytest.mark.parametrize(("factor", "met"), [(1.24, True), (1.26, False)])
def test_the_transfer_target(factor, met):
    rows = by_family("ca-admm", np.multiply(PAPER_TRANSFER, factor))
    assert [target.met for target in transfer.report(in_domain.Options(), rows).targets] == [met]


@pytest.mark.parametrize("status", ["error", "numerical_error", "max_iter"])
def test_a_failure_counts_as_the_iteration_limit(status):
    rows = [made_up("ca-admm", 20), made_up("ca-admm", math.nan, status)]
    report = lp.report(lp.Options(methods=("ca-admm",)), rows)
    assert [(target.reached, target.met) for target in report.targets] == [
        ("1/2", False),
        ("2510.0", False),
    ]


@pytest.mark.parametrize(
    ("shift", "verdict"), [(-3, "helps"), (3, "hurts"), (-0.2, "makes no clear difference")]
)
def test_the_gru_is_judged_by_a_paired_test(shift, verdict):
    hga = np.random.default_rng(0).uniform(20, 200, 20)
    with_gru = hga + shift + np.resize([-1, 1], 20)
    rows = [made_up("hga", k, size="100-200") for k in hga]
    rows += [made_up("ca-admm", k, size="100-200") for k in with_gru]
    finding = size.report(size.Options(methods=("ca-admm", "hga")), rows).findings[0]
    assert f"GRU {verdict}:" in finding
    assert f"standard error of {shift / stats.ttest_rel(with_gru, hga).statistic:.2f}" in finding


def test_the_graph_network_is_judged_against_rlqp():
    rows = [made_up("hga", k, size="10-15") for k in (30, 41, 52)]
    rows += [made_up("rlqp", k, size="10-15") for k in (25, 35, 45)]
    finding, _ = size.report(size.Options(methods=("hga", "rlqp")), rows).findings
    assert "training size the graph network hurts: HGA minus Tuned RLQP is +6.00" in finding


def test_size_draws_problems_from_each_range(bench):
    finished = bench("size", methods=BASELINES, count=1, small_count=2, largest=200)
    for name, low, high in [("10-15", 10, 15), ("15-100", 15, 100), ("100-200", 100, 200)]:
        variables = column(finished.rows, "n", size=name)
        assert low <= variables.min() <= variables.max() <= high
    assert len(finished.rows) == 10
    assert (finished.folder / "size.png").read_bytes().startswith(b"\x89PNG")


def test_interval_reaches_the_rule_and_the_package(bench):
    rows = bench("interval", methods=BASELINES, count=5, intervals=(5, 100)).rows
    qp = generate("random_qp", 0)
    expected = [qpgym.solve(qp, policy="osqp", protocol=PAPER, interval=k) for k in (5, 100)]
    rule = column(rows, "iterations", method="osqp-rule", seed=0)
    assert list(rule) == [result.iterations for result in expected]
    often, seldom = (
        column(rows, "iterations", method="osqp-package", interval=k) for k in (5, 100)
    )
    assert (often != seldom).any()


def test_timing_splits_each_step_of_a_shipped_policy(bench):
    finished = bench("timing", methods=("ca-admm", "osqp-rule"), count=1, largest=100)
    assert {row["status"] for row in finished.rows} == {"solved"}
    for part in ("state", "linear_system", "policy"):
        assert column(finished.rows, f"{part}_seconds").min() > 0
    assert table_rows(finished.report.tables[0])["15-100"]["CA-ADMM, paper"] == "6 / 3 / 71"


def test_timing_charges_a_slow_policy_to_the_policy(bench, monkeypatch):
    rule = qpgym.load_policy("osqp", PAPER)
    clock = types.SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)

    def slow(observation):
        clock.now += 2.0
        return rule(observation)

    monkeypatch.setattr(timing, "time", clock)
    monkeypatch.setattr(paper_methods, "policy", lambda options, task: slow)
    (row,) = bench("timing", methods=("osqp-rule",), count=1, largest=15).rows
    assert (row["state_seconds"], row["linear_system_seconds"], row["policy_seconds"]) == (0, 0, 2)


def test_transfer_runs_the_weights_that_it_is_given(bench, tmp_path):
    borrowed = read_policy_file(shipped_policies()["ca-admm/random_qp"])
    path = tmp_path / "ca-admm/entire_random_qp.safetensors"
    options = {"methods": ("ca-admm",), "count": 1, "weights": tmp_path}
    write_policy_file(path, borrowed)
    rows = bench("transfer", **options).rows
    expected = [qpgym.solve(generate(f), policy="ca-admm/random_qp") for f in PAPER_FAMILIES]
    assert list(column(rows, "iterations")) == [result.iterations for result in expected]
    write_policy_file(path, dataclasses.replace(borrowed, protocol=FAST))
    with pytest.raises(PolicyError, match="not trained under the paper protocol"):
        bench("transfer", **options)


def test_missing_weights_stop_the_run_before_it_starts(bench, tmp_path):
    with pytest.raises(PolicyError, match="ca-admm/random_qp has no weights"):
        bench("lp", weights=tmp_path)
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lp", {"count": 0}, "count"),
        ("lp", {"count": 10_001}, "count"),
        ("lp", {"methods": ()}, "nothing to measure"),
        ("size", {"largest": 3}, "largest"),
        ("interval", {"intervals": (0,)}, "interval"),
        ("maros-meszaros", {"time_limit": math.nan}, "time_limit"),
        ("maros-meszaros", {"problems": ("HS0",)}, "HS0"),
    ],
)
def test_bad_options_are_named(bench, name, options, message):
    with pytest.raises(ProblemError, match=message):
        bench(name, **options)


def test_maros_meszaros_compares_answers_with_the_published_optimum(bench, data_dir):
    finished = bench("maros-meszaros", methods=BASELINES, problems=("HS21", "HS118"), time_limit=7)
    for row in select(finished.rows, problem="HS21"):
        assert row["objective_error"] == pytest.approx(abs(row["objective"] + 99.96) / 99.96)
        assert row["objective_error"] < 1e-2
    summary, _, each = finished.report.tables
    assert "7 s each" in summary.title
    assert table_rows(each)["HS118"]["OSQP, paper"] == "202"


def test_maros_meszaros_keeps_problems_that_run_out_of_time(bench, data_dir):
    options = {"methods": BASELINES, "problems": ("QGROW22",), "time_limit": 1e-6}
    assert {row["status"] for row in bench("maros-meszaros", **options).rows} == {"time_limit"}


def test_maros_meszaros_names_the_files_that_are_missing(bench, data_dir, tmp_path, monkeypatch):
    monkeypatch.setenv("QPGYM_DATA", str(tmp_path))
    with pytest.raises(ProblemError, match="qpgym fetch"):
        bench("maros-meszaros", methods=BASELINES)
    (tmp_path / "maros_meszaros").mkdir()
    shutil.copy(data_dir / "maros_meszaros/HS21.mat", tmp_path / "maros_meszaros")
    report = bench("maros-meszaros", methods=BASELINES, problems=("HS21", "YAO")).report
    assert table_rows(report.tables[0])["osqp rule"]["Solved"] == "1"
    assert "YAO" in report.findings[0]


def test_the_papers_maros_meszaros_counts_give_its_own_totals(data_dir):
    with (data_dir / "maros_meszaros.csv").open() as file:
        names = [row["name"] for row in csv.DictReader(file) if row["paper_osqp"]]
    options = maros_meszaros.Options()
    rows = [
        made_up(method, 10, problem=name, objective_error=0.0)
        for name in names
        for method in options.methods
    ]
    theirs = table_rows(maros_meszaros.report(options, rows).tables[0])["CA-ADMM, paper"]
    assert (len(names), theirs["Solved"], theirs["Fewest iterations"]) == (134, "110", "85")


def test_processes_and_a_dask_cluster_give_the_results_of_a_serial_run(bench):
    distributed = pytest.importorskip("distributed")

    def outcomes(**where):
        finished = bench("in-domain", methods=BASELINES, count=2, **where)
        assert "127.0.0.1" not in (finished.folder / "run.json").read_text()
        return [row | {"seconds": None} for row in finished.rows]

    serial = outcomes()
    assert {row["status"] for row in serial} == {"solved"}
    assert outcomes(jobs=2) == serial
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        assert outcomes(cluster=cluster.scheduler_address) == serial
        assert cluster.scheduler.n_tasks > 0


TINY = "--steps 4 --envs 4 --warmup-steps 4 --validation-problems 1 --validation-steps 3"


def test_the_walk_leads_from_the_published_preset_to_the_defaults_a_group_at_a_time():
    def config(*flags):
        return training_cli.parse(["--agent", "rlqp", *flags])[1]

    walk = [config(*published.flags(variant)) for variant in published.WALK]
    assert walk[0] == config("--preset", "published") and walk[-1] == config()
    assert len(set(walk)) == len(walk)


def test_the_walk_ends_at_the_training_of_the_shipped_rlqp():
    command = read_policy_file(shipped_policies()["rlqp/random_qp"]).command
    shipped = training_cli.parse(shlex.split(command)[2:])[1]
    assert training_cli.parse(["--agent", "rlqp", *published.flags("longer")])[1] == shipped


def test_published_trains_what_is_missing_and_refuses_a_run_of_other_settings(bench):
    every = {training.name for training in published.lineup(published.Options(seeds=2))}
    without = tuple(sorted(every - {"published-rlqp-0", "published-rlqp-1"}))
    options = {"seeds": 2, "without": without, "count": 2, "largest": 15}
    finished = bench("published", flags=TINY, **options)
    qps = [generate("random_qp", seed) for seed in range(2)]
    for seed, row in enumerate(select(finished.rows, agent="rlqp")):
        path = f"runs/seeds/published-rlqp-{seed}/policy.safetensors"
        assert read_policy_file(path).seed == seed
        assert row["iterations"] == np.mean([qpgym.solve(qp, policy=path).iterations for qp in qps])
    assert table_rows(finished.report.tables[0])["RLQP, published"]["Seeds"] == "2"
    with pytest.raises(ProblemError, match="other settings"):
        bench("published", flags=f"{TINY} --gamma 0.5", **options)


def test_context_counts_a_failure_as_the_limit_and_judges_by_geometric_means(bench):
    flags = f"{TINY} --imitation-updates 1 --size 10"
    options = {"seeds": 1, "without": ("fast-hga-0",), "count": 2, "nonzeros": 0, "max_iter": 3}
    finished = bench("context", flags=flags, **options)
    assert {row["status"] for row in select(finished.rows, method="rlqp")} == {"unsolved"}
    assert table_rows(finished.report.tables[0])["rlqp"]["mixed"] == "3.0"
    counts = {"ca-admm": (2, 8), "rlqp": (1, 9), "active-set": (4, 9)}
    rows = [
        made_up(method, k, set="mixed", problem=problem, run="")
        for method, each in counts.items()
        for problem, k in enumerate(each)
    ]
    targets = context.report(context.Options(**options), rows).targets
    assert [(t.reached[:4], t.met) for t in targets] == [("0.67", True), ("1.33", False)]


def test_the_leaderboard_ranks_what_evaluate_scores(bench):
    suites, policies = ("fast/lasso", "paper/svm"), ("compact", "rlqp/svm")
    fast, paper = bench("leaderboard", suites=suites, policies=policies, count=3).report.tables
    assert [row[0] for row in fast.rows] == ["compact", "active-set", "osqp"]
    score = qpgym.evaluate("compact", "fast/lasso", 3)
    assert fast.rows[0][1:4] == [f"{score.mean():.2f}", "3/3", str(score.over("active-set"))]
    counts = [qpgym.solve(generate("svm", k), policy="rlqp/svm").iterations for k in range(3)]
    assert table_rows(paper)["rlqp/svm"]["svm"] == f"{np.mean(counts):.1f}"
    assert "compact" not in table_rows(paper)


def test_intervals_over_seeds_match_a_table_of_students_t():
    assert trainings.with_interval([9, 10, 11]) == "10.0 ± 2.5"  # 4.303 / √3
    ratio, low, high = trainings.ratio_interval(np.exp([0, 1, 2]), np.exp([1, 2, 3]))
    half = 2.776 * math.sqrt(2 / 3)
    np.testing.assert_allclose(np.log([ratio, low, high]), [-1, -1 - half, -1 + half], atol=1e-3)
