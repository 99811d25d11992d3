import dataclasses
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import safetensors.numpy

import qpgym
from qpgym import FAST, PolicyError, cli
from qpgym.agents.compact.policy import untrained
from qpgym.agents.compact.train import CompactConfig, train
from qpgym.agents.training.run import Run
from qpgym.benchmarks.solver.solvers import geometric_mean
from qpgym.core import features
from qpgym.policy import shipped_policies
from qpgym.policy_file import read_policy_file, write_policy_file
from qpgym.problems import generate, save
from qpgym.rollout import Rollout

STORED = Path(__file__).parents[1] / "fixtures" / "policies"
SMALL = {"problem": ("lp",), "pairs": 32, "validation_problems": 30, "quiet": True}


def weights(folder):
    return Run(folder).load_checkpoint()[0]["weights"]


@pytest.mark.parametrize(("family", "size"), [("random_qp", None), ("control", 50), ("svm", 30)])
def test_numpy_and_compiled_paths_choose_the_same_rho(family, size):
    policy, rollout = qpgym.load_policy("compact"), Rollout(generate(family, 0, size), FAST)
    for _ in range(5):
        expected = FAST.to_log_rho(policy(rollout.observe()))
        rollout.admm.run(policy.native, work_budget=1.0)
        np.testing.assert_allclose(rollout.admm.log_rho, expected, atol=1e-4)
    assert rollout.admm.iterations == 5


@pytest.mark.parametrize("width", [1, 5, features.MAX_HIDDEN])
@pytest.mark.parametrize("size", [1, 11, 90])
def test_the_paths_agree_on_widths_and_sizes_that_do_not_fill_a_tile(width, size):
    rng = np.random.default_rng(width)
    policy = untrained(rng, width)
    policy.heads[:] += 0.1 * rng.standard_normal(policy.heads.shape)
    rollout = Rollout(generate("random_qp", 0, size), FAST)
    expected = FAST.to_log_rho(policy(rollout.observe()))
    rollout.admm.run(policy.native, work_budget=1.0)
    np.testing.assert_allclose(rollout.admm.log_rho, expected, atol=1e-4)


def test_the_shipped_policy_beats_the_rule_on_test_seeds():
    problems = [generate("mixed", seed) for seed in range(100)]
    learned, rule = (
        geometric_mean(qpgym.solve(qp, policy=name).iterations + 1 for qp in problems)
        for name in ("compact", "active-set")
    )
    assert learned < 0.7 * rule


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_policy_file_still_acts_as_it_did(version):
    """The stored actions pin the meaning of the row features too."""
    policy = qpgym.load_policy(STORED / f"compact-v{version}.safetensors")
    env = gym.make(
        "QPADMM-v0", problem=qpgym.problems.load(STORED / "problem.qps"), protocol="fast"
    )
    observation, _ = env.reset()
    for expected in json.loads((STORED / f"compact-v{version}-actions.json").read_text()):
        np.testing.assert_allclose(policy(observation), expected, atol=1e-3)
        observation, *_ = env.step(np.array(expected))


def test_a_stored_version_2_file_keeps_its_opening_and_second_network():
    path = STORED / "compact-v2.safetensors"
    with safetensors.safe_open(path, "np") as file:
        assert file.metadata()["format_version"] == "2"
    policy = qpgym.load_policy(path)
    assert policy.opens
    assert not qpgym.load_policy(STORED / "compact-v1.safetensors").opens
    for name, stored in safetensors.numpy.load_file(path).items():
        np.testing.assert_array_equal(getattr(policy, name), stored)
    qp = qpgym.problems.load(STORED / "problem.qps")
    solver = qpgym.Solver(qp, policy=path)
    assert solver.solve().status == "solved"
    solver.update(q=-qp.q)
    expected = qpgym.solve(qp.P, -qp.q, qp.A, qp.l, qp.u, policy="active-set")
    np.testing.assert_allclose(solver.solve().x, expected.x, atol=1e-4)


def test_training_learns(tmp_path):
    run = Run(train(CompactConfig(**SMALL, steps=60, validate_every=20, out=str(tmp_path))))
    curve = [row["validation_iterations"] for row in run.metrics()]
    assert len(curve) == 4
    assert min(curve) < 0.9 * curve[0]
    assert json.loads(run.report_path.read_text())["better"]


def test_workers_and_resuming_do_not_change_the_weights(tmp_path):
    config = CompactConfig(**SMALL, steps=4, validate_every=2)
    serial = train(dataclasses.replace(config, out=str(tmp_path / "serial")))
    parallel = train(dataclasses.replace(config, out=str(tmp_path / "parallel"), jobs=2))
    assert np.array_equal(weights(serial), weights(parallel))

    log = Run.log

    def die_at_the_end(run, step, values):
        if step == 4:
            raise KeyboardInterrupt
        log(run, step, values)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Run, "log", die_at_the_end)
        with pytest.raises(KeyboardInterrupt):
            train(dataclasses.replace(config, out=str(tmp_path / "cut")))
    assert cli.main(["train", "--resume", str(tmp_path / "cut")]) == 0
    assert np.array_equal(weights(serial), weights(tmp_path / "cut"))


def test_an_ablation_cannot_see_what_it_leaves_out(tmp_path):
    run = Run(train(CompactConfig(**SMALL, steps=3, without=("memory",), out=str(tmp_path))))
    policy, left_out = qpgym.load_policy(run.policy_path), features.GROUPS["memory"]
    assert policy.hidden.any()
    assert not policy.hidden[:, left_out].any()
    assert not policy.heads[:, left_out].any()


def test_fine_tuning_on_a_folder(tmp_path, capsys):
    for seed in range(8):
        save(generate("control", seed, 3), tmp_path / "problems" / f"{seed}.npz")
    arguments = ["train", "--problem", str(tmp_path / "problems"), "--steps", "5", "--pairs", "8"]
    assert cli.main([*arguments, "--out", str(tmp_path / "run")]) == 0
    assert "compact" in capsys.readouterr().out.partition("safeguard off")[2]
    result = qpgym.solve(generate("control"), policy=tmp_path / "run" / "policy.safetensors")
    assert result.status == "solved"


def test_bad_policy_files_are_named(tmp_path):
    good = shipped_policies()["compact"]
    file, path = read_policy_file(good), tmp_path / "policy.safetensors"
    newer = {"format": "qpgym-policy", "format_version": "3"}
    spoilt = {"heads": file.weights["heads"] * np.nan}

    def rewrite(**changes):
        write_policy_file(path, dataclasses.replace(file, **changes))

    for write, message in (
        (lambda: path.write_bytes(good.read_bytes()[:-9]), "not a readable safetensors"),
        (lambda: path.write_bytes(b"\x80\x04a pickle"), "not a readable safetensors"),
        (lambda: safetensors.numpy.save_file(file.weights, path), "not a qpgym policy"),
        (lambda: safetensors.numpy.save_file(file.weights, path, newer), "version 3, newer"),
        (lambda: rewrite(kind="oracle"), "unknown kind 'oracle'"),
        (lambda: rewrite(weights=file.weights | spoilt), "not finite"),
        (lambda: rewrite(weights=file.weights | {"heads": np.ones((3, 5))}), "must have shapes"),
    ):
        write()
        with pytest.raises(PolicyError, match=message):
            qpgym.solve(generate("lasso"), policy=path)


def test_replacing_the_default_network_with_a_wider_one():
    wide = untrained(np.random.default_rng(0), 20)
    policy = dataclasses.replace(qpgym.load_policy("compact"), hidden=wide.hidden, heads=wide.heads)
    assert policy.resolve_hidden is None
    assert qpgym.solve(generate("lasso"), policy=policy).status == "solved"
