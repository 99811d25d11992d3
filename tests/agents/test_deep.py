"""`ca-admm/deep` and its training."""

import dataclasses
import shlex

import gymnasium as gym
import numpy as np
import pytest
import scipy.sparse as sp
import torch

import qpgym
from qpgym import FAST, QP, PolicyError
from qpgym.agents.neural import deep
from qpgym.agents.neural.signed import SignedBatch, SignedObserver, State
from qpgym.agents.training import cli
from qpgym.agents.training.run import Run
from qpgym.policy_file import read_policy_file
from qpgym.problems import generate
from qpgym.rollout import Rollout

TINY = "--agent deep --problem random_qp --size 3 --rounds 2 --pairs 4 --validation-problems 2"


@pytest.fixture
def policy():
    torch.manual_seed(0)
    head = np.random.default_rng(0).normal(0, 0.1, deep.HEAD_SHAPE)
    return deep.DeepPolicy(qpgym.load_policy("compact"), deep.Forecaster(3), head)


def state_of(qp):
    rollout = Rollout(qp, FAST, SignedObserver())
    rollout.observe()
    rollout.act(np.zeros(qp.m))
    return State.of(rollout.observe())


def test_forecasts_ignore_order_signs_and_other_problems_in_the_batch(policy):
    qp, rng = generate("random_qp"), np.random.default_rng(0)
    order, signs = rng.permutation(qp.m), rng.choice([-1.0, 1.0], qp.m)
    turn = sp.diags(rng.choice([-1.0, 1.0], qp.n)).tocsc()[:, rng.permutation(qp.n)]
    A = (sp.diags(signs) @ qp.A @ turn).tocsr()[order]
    l, u = np.sort([signs * qp.l, signs * qp.u], axis=0)[:, order]
    twin = QP(turn.T @ qp.P @ turn, turn.T @ qp.q, A, l, u)
    with torch.no_grad():
        own = policy.forecaster(SignedBatch([state_of(qp)]))
        other = policy.forecaster(SignedBatch([state_of(generate("svm")), state_of(twin)]))
        state = state_of(qp)
        state.graph.p2d_features[::2] *= -1
        changed = policy.forecaster(SignedBatch([state]))
    np.testing.assert_allclose(other[-qp.m :], own[order], atol=1e-4)
    assert (changed - own).abs().max() > 1e-3, "the signs within a row do matter"


def test_it_acts_alike_with_padding_and_from_its_file(policy):
    qp = generate("random_qp", size=10)
    env = gym.make("QPADMM-v1", protocol="fast", observation=policy.observer)
    (observation, info), loaded = (
        env.reset(options={"problem": qp}),
        deep.from_file(policy.to_file()),
    )
    while info["status"] == "running":
        assert observation in env.observation_space
        observation, *_, info = env.step(policy(observation))
    assert qpgym.evaluate(loaded, qp, baselines=()).iterations == info["iterations"]
    assert qpgym.evaluate(loaded, [QP([[2]], [1]), QP(None, [1], [[0]], [0], [1])]).solved.all()
    with pytest.raises(PolicyError, match="its own observations"):
        policy(gym.make("QPADMM-v1").reset()[0])
    with pytest.raises(PolicyError, match="do not fit"):
        deep.from_file(
            dataclasses.replace(policy.to_file(), config={"architecture": 1, "rounds": 2})
        )


def test_compact_finishes_a_long_solve_alone(policy):
    rollout, alike = Rollout(qp := generate("lp"), FAST, SignedObserver()), []
    for _ in range(22):
        observation = rollout.observe()
        alike.append(np.allclose(policy(observation), policy.base(observation), atol=1e-6))
        rollout.act(np.zeros(qp.m))
    assert alike == [False] * 20 + [True] * 2


def test_training_lowers_the_loss_and_resumes_exactly(tmp_path, monkeypatch):
    monkeypatch.setattr("qpgym.agents.training.deep.UPDATES_PER_NOTE", 12)
    arguments = shlex.split(f"{TINY} --updates 24 --learning-rate 0.05 --validate-every 1")
    whole = Run(cli.train_from([*arguments, "--steps", "2", "--out", str(tmp_path / "whole")]))
    first, second = (row["train/loss"] for row in whole.metrics("progress.csv"))
    assert second < 0.8 * first
    part = cli.train_from([*arguments, "--steps", "1", "--out", str(tmp_path / "part")])
    resumed = Run(cli.train_from(["--resume", str(part), "--steps", "2"]))
    for name, array in whole.load_checkpoint()[0].items():
        np.testing.assert_array_equal(resumed.load_checkpoint()[0][name], array)
    assert read_policy_file(resumed.policy_path).kind == "deep"
