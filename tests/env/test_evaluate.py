"""`qpgym.evaluate`, its suites, its yardsticks and its command."""

import json
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import qpgym
from qpgym import FAST, PAPER, ProblemError
from qpgym.baselines import ConstantTable
from qpgym.cli import main
from qpgym.problems import generate, generate_stream, save, save_stream


@pytest.mark.parametrize(
    ("policy", "suite", "protocol"),
    [
        ("osqp", "paper/lasso", PAPER),
        ("rlqp/svm", "paper/svm", PAPER),
        ("active-set", "fast/lp", FAST),
    ],
)
def test_a_suite_is_the_first_seeds_solved_with_no_safeguard(policy, suite, protocol):
    qps = [generate(suite.split("/")[1], seed) for seed in range(4)]
    results = [qpgym.solve(qp, policy=policy, protocol=protocol, safeguard=False) for qp in qps]
    score = qpgym.evaluate(policy, suite, count=4, baselines=())
    assert score.iterations.tolist() == [result.iterations for result in results]
    assert score.solved.all()


def test_the_safeguard_gets_no_credit():
    def noise(observation):
        return rng.uniform(-1, 1, len(observation["dual_mask"]))

    rng = np.random.default_rng(0)
    assert qpgym.solve(generate("lp"), policy=noise, protocol="fast").status == "solved"
    for protocol, limit in ((None, 200), (FAST.replace(max_iter=90), 90)):
        score = qpgym.evaluate(noise, "fast/lp", 2, protocol=protocol)
        assert not score.solved.any() and score.iterations.tolist() == [limit] * 2
    assert "safeguard off" in str(score) and score.baselines["compact"].solved.all()


def test_soft_rows_stay_soft():
    rows = {"A": [[1], [1]], "l": [2, -1], "u": [3, 1]}  # No x meets both.
    qp = qpgym.QP([[1]], [0], **rows, soft=[5, np.inf])
    env = gym.make("QPADMMFast-v0", problem=qp, sides=True)
    agent, (observation, info) = qpgym.load_policy("compact", action="change"), env.reset()
    while info["status"] == "running":
        observation, *_, info = env.step(agent(observation))
    assert (info["status"], info["sides"].tolist()) == ("solved", [-1, 1])
    assert qpgym.evaluate("oracle", qp, baselines=()).solved.all()


def test_the_interval_is_that_of_a_paired_t_test():
    score = qpgym.evaluate("compact", "fast/mixed", 8)
    logs = np.log(score.iterations), np.log(score.baselines["active-set"].iterations)
    expected = np.mean(logs[0] - logs[1]), *stats.ttest_rel(*logs).confidence_interval()
    np.testing.assert_allclose(score.over("active-set"), np.exp(expected))
    with pytest.raises(ValueError, match="same problems"):
        score.over(qpgym.evaluate("compact", "fast/lp", 8, baselines=()))


def test_the_constant_table_gives_each_kind_of_row_its_value():
    qp, seen = generate("entire_random_qp"), []

    class Watched(ConstantTable):
        def act(self, observation):
            action = super().act(observation)
            seen.append((observation["dual"][:, 4] == 0, PAPER.to_log_rho(action).round(3)))
            return action

    qpgym.evaluate(Watched([-1, 1, 2, 0.5], PAPER), qp, baselines=())
    (_, first), (on_bound, second), *_ = seen
    assert np.array_equal(first, np.where(qp.l == qp.u, 2, 0.5))
    assert np.array_equal(second, np.where(qp.l == qp.u, 2, np.where(on_bound, 1, -1)))


def test_fitting_and_knowing_the_answer_both_pay():
    qps = [generate("random_qp", seed) for seed in range(4)]
    table = qpgym.evaluate("constant", qps, protocol="paper")
    assert table.over("osqp").value < 0.5
    assert qpgym.evaluate("oracle", qps).over("compact").high < 0.8


def test_the_command_takes_suites_folders_and_streams(tmp_path, capsys):
    save(generate("lasso"), tmp_path / "mine" / "a.npz")
    save_stream(generate_stream("arm", 0, steps=20), tmp_path / "arm.npz")
    suites = ["fast/lasso", str(tmp_path / "mine"), "stream/arm", f"stream/{tmp_path}/arm.npz"]
    assert main(["evaluate", "compact", *suites, "--count", "1", "--json"]) == 0
    named, folder, family, file = map(json.loads, capsys.readouterr().out.splitlines())
    assert named["iterations"] == folder["iterations"] != family["iterations"] == file["iterations"]
    assert [baseline["policy"] for baseline in named["baselines"]] == ["active-set"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fast/laso",), "unknown family 'laso'"),
        (("slow/lasso",), "not a file, a folder or a suite"),
        (("stream/lasso",), "unknown family of streams"),
        (("fast/lasso", 0), "count must be"),
        (([],), "at least one problem"),
        ((7,), "a suite must be"),
    ],
)
def test_a_bad_suite_is_named(arguments, message):
    with pytest.raises(ProblemError, match=message):
        qpgym.evaluate("compact", *arguments)


def test_with_only_numpy_and_scipy_it_scores_and_the_rest_says_what_to_install():
    code = """
import sys
sys.modules.update(dict.fromkeys("gymnasium torch tyro rich matplotlib yaml safetensors".split()))
from qpgym.cli import main
assert main(["evaluate", "compact", "--count", "1"]) == 0
for command in ("train", "bench", "plot", "sweep", "retrain", "evaluate ca-admm/lasso"):
    assert main(command.split()) == 2
"""
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr
    assert ran.stderr.count("Run `pip install") == 6 and "pip install torch" in ran.stderr


def test_a_streams_file_or_folder_is_a_suite(tmp_path):
    stream = generate_stream("arm", 0, 3, steps=3)
    save_stream(stream, tmp_path / "arm.npz")
    np.savez(tmp_path / "plain.npz", P=np.eye(2), q=[[1, 2], [1, 3]])
    expected = qpgym.evaluate("active-set", stream, baselines=()).iterations[0]
    assert qpgym.evaluate("active-set", tmp_path / "arm.npz", baselines=()).iterations == [expected]
    score = qpgym.evaluate("active-set", tmp_path, baselines=())
    assert (score.iterations[0], score.solved.tolist()) == (expected, [True, True])
    for name in ("arm.npz", "plain.npz"):
        with pytest.raises(ProblemError, match="load_stream"):
            qpgym.problems.load(tmp_path / name)
    np.savez(tmp_path / "column.npz", P=np.eye(2), q=[[1], [2]])
    assert qpgym.evaluate("active-set", tmp_path / "column.npz", baselines=()).max_iter == 200
