"""Stable-Baselines3's own algorithms on the environment, with our policy and buffer or without."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DDPG, PPO, TD3
from stable_baselines3.common.buffers import DictReplayBuffer
from stable_baselines3.common.vec_env import DummyVecEnv

import qpgym
from qpgym.agents.neural import GraphPolicy, GraphReplayBuffer
from qpgym.agents.neural.graphs import Batch
from qpgym.problems import generate
from qpgym.protocol import PAPER


def make_env():
    return gym.make(
        "QPADMM-v0", problem=["random_qp", "control"], protocol=PAPER.replace(max_iter=80)
    )


def weights_of(module):
    return torch.nn.utils.parameters_to_vector(module.parameters()).detach().clone()


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [(PPO, {"n_steps": 32, "batch_size": 32}), (DDPG, {"buffer_size": 64, "learning_starts": 56})],
)
def test_a_plain_algorithm_trains_with_multi_input_policy(algorithm, settings):
    policy_kwargs = {"net_arch": [16]}
    model = algorithm(
        "MultiInputPolicy", make_env(), policy_kwargs=policy_kwargs, seed=0, **settings
    )
    before = weights_of(model.policy)
    model.learn(64)
    after = weights_of(model.policy)
    assert after.isfinite().all() and not torch.equal(before, after)


@pytest.mark.parametrize(("algorithm", "buffer"), [(DDPG, None), (TD3, GraphReplayBuffer)])
def test_the_graph_policy_trains_saves_and_solves(algorithm, buffer, tmp_path):
    settings = {"buffer_size": 50, "learning_starts": 8, "batch_size": 4, "seed": 0}
    model = algorithm(GraphPolicy, make_env(), replay_buffer_class=buffer, **settings)
    parts = list(model.policy.networks().children())
    before = [weights_of(part) for part in parts]
    model.learn(14)
    assert not any(map(torch.equal, before, map(weights_of, parts)))
    assert model.actor.optimizer.param_groups[0]["lr"] == pytest.approx(1e-4)
    assert model.critic.optimizer.param_groups[0]["lr"] == pytest.approx(1e-3)
    model.save(tmp_path / "model")
    obs, _ = make_env().reset(seed=1)
    loaded = algorithm.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict(obs)[0], model.predict(obs)[0])
    assert qpgym.solve(generate("control"), policy=model, protocol="paper").status == "solved"


def fill(*buffer_makers, steps=120):
    env, rng = DummyVecEnv([make_env]), np.random.default_rng(0)
    buffers = [make(env.observation_space, env.action_space) for make in buffer_makers]
    env.seed(0)
    obs = env.reset()
    for _ in range(steps):
        action = rng.uniform(-0.2, 0.1, (1, *env.action_space.shape)).astype(np.float32)
        new_obs, reward, done, infos = env.step(action)
        last = infos[0].get("terminal_observation")
        after = {key: value[None] for key, value in last.items()} if last else new_obs
        for buffer in buffers:
            buffer.add(obs, after, action * obs["dual_mask"], reward, done, infos)
        obs = new_obs
    return buffers


def assert_same_snapshot(ours, theirs):
    assert len(ours.past) == len(theirs.past)
    for mine, other in zip([*ours[:2], *ours.past], [*theirs[:2], *theirs.past], strict=True):
        for a, b in zip(mine, other, strict=True):
            np.testing.assert_array_equal(a[..., : b.shape[-1]], b)


def test_the_compact_buffer_returns_what_the_stock_one_does_from_a_tenth_of_the_memory():
    ours, stock = fill(lambda *s: GraphReplayBuffer(120, *s), lambda *s: DictReplayBuffer(120, *s))
    ours.end_episodes()
    ours.load_state_dict(ours.state_dict())
    mine, theirs = ours._get_samples(np.arange(120)), stock._get_samples(np.arange(120))
    assert 0 < theirs.dones.sum() < stock.dones.sum(), "some episodes end, and some are cut"
    for field in ("actions", "rewards", "dones"):
        assert torch.equal(getattr(mine, field), getattr(theirs, field))
    before, after = Batch.of(theirs.observations), Batch.of(theirs.next_observations)
    for k in range(120):
        assert_same_snapshot(mine.observations.snapshots[k], before.snapshots[k])
        if not theirs.dones[k]:
            assert_same_snapshot(mine.next_observations.snapshots[k], after.snapshots[k])
    assert 10 * ours.nbytes < 2 * sum(array.nbytes for array in stock.observations.values())


def test_the_compact_buffer_keeps_within_its_steps_and_its_bytes():
    by_steps, by_bytes = fill(
        lambda *s: GraphReplayBuffer(20, *s), lambda *s: GraphReplayBuffer(99, *s, max_bytes=50_000)
    )
    assert 12 < by_steps.size() <= 20
    assert 25_000 < sum(array.nbytes for array in by_bytes.state_dict().values()) < 52_000
