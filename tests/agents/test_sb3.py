"""Stable-Baselines3's own algorithms on the environment, with our policy and buffer or without."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DDPG, PPO, TD3
from stable_baselines3.common.buffers import DictReplayBuffer
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import qpgym
from qpgym import PolicyError
from qpgym.agents.neural import Design, GraphPolicy, GraphReplayBuffer, NeuralPolicy
from qpgym.agents.neural.graphs import Batch
from qpgym.problems import generate
from qpgym.protocol import PAPER

SHORT = PAPER.replace(max_iter=80)


def make_env(**settings):
    return gym.make("QPADMM-v0", problem=["random_qp", "control"], protocol=SHORT, **settings)


def small_ddpg(env, buffer_kwargs=None, **policy_kwargs):
    settings = {"buffer_size": 50, "learning_starts": 8, "batch_size": 4, "seed": 0}
    settings |= {"replay_buffer_class": GraphReplayBuffer, "replay_buffer_kwargs": buffer_kwargs}
    return DDPG(GraphPolicy, env, policy_kwargs={"kind": "rlqp"} | policy_kwargs, **settings)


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
    assert loaded.policy.protocol == loaded.action_space.protocol == SHORT
    assert qpgym.solve(generate("control"), policy=model, protocol="paper").status == "solved"


def test_the_buffer_the_policy_and_its_parts_load_as_sb3s_own_do(tmp_path):
    model = small_ddpg(make_env(), optimizer_class=torch.optim.SGD).learn(12)
    model.save_replay_buffer(tmp_path / "buffer")
    other = small_ddpg(make_env())
    other.load_replay_buffer(tmp_path / "buffer")
    assert other.replay_buffer.size() == model.replay_buffer.size() > 0
    other.learn(10)
    loaded = {}
    for name in ("policy", "actor", "critic"):
        part = getattr(model, name)
        part.save(tmp_path / name)
        loaded[name] = type(part).load(tmp_path / name)
        assert torch.equal(weights_of(loaded[name]), weights_of(part))
    assert isinstance(loaded["policy"].actor.optimizer, torch.optim.SGD)
    obs, _ = make_env().reset(seed=1)
    np.testing.assert_array_equal(loaded["actor"].predict(obs)[0], model.predict(obs)[0])


def test_normalized_rewards_are_used_and_normalized_observations_refused():
    env = VecNormalize(DummyVecEnv([make_env]), norm_obs=False)
    buffer = small_ddpg(env).learn(12).replay_buffer
    np.random.seed(0)
    raw = buffer.sample(9).rewards
    np.random.seed(0)
    torch.testing.assert_close(buffer.sample(9, env).rewards, raw / float(env.ret_rms.var) ** 0.5)
    model = small_ddpg(env := VecNormalize(DummyVecEnv([make_env])))
    with pytest.raises(PolicyError, match="norm_obs=False"):
        model.predict(env.reset())
    with pytest.raises(PolicyError, match="norm_obs=False"):
        model.learn(12)


def test_only_ca_admm_needs_a_history():
    model = small_ddpg(make_env(history=0), kind="hga")
    before = weights_of(model.actor)
    assert not torch.equal(before, weights_of(model.learn(12).actor))
    with pytest.raises(PolicyError, match="history must be at least 1"):
        small_ddpg(make_env(history=0), kind="ca-admm")


@pytest.mark.parametrize("trainer", ["actor", "critic"])
def test_the_context_is_trained_by_the_chosen_loss_alone(trainer):
    design = Design(context_loss=trainer, action="change", features="depth")
    model = small_ddpg(make_env(), {"row_features": True}, kind="ca-admm", design=design).learn(10)
    sample, encoder = model.replay_buffer.sample(8), model.actor.features_extractor
    batch = sample.observations
    losses = {
        "critic": lambda: model.critic(batch, sample.actions)[0].sum(),
        "actor": lambda: model.critic.q1_forward(batch, model.actor(batch)).sum(),
    }
    for name, loss in losses.items():
        encoder.zero_grad()
        loss().backward()
        assert any(w.grad is not None for w in encoder.parameters()) == (name == trainer)
    obs, _ = make_env().reset(seed=1)
    policy = NeuralPolicy(model.policy.networks(), SHORT)
    np.testing.assert_allclose(policy(obs), model.predict(obs)[0], atol=1e-6)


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


@pytest.mark.parametrize("timeouts", [True, False])
def test_the_compact_buffer_returns_what_the_stock_one_does_from_a_tenth_of_the_memory(timeouts):
    ours, stock = fill(
        lambda *s: GraphReplayBuffer(120, *s, handle_timeout_termination=timeouts),
        lambda *s: DictReplayBuffer(120, *s, handle_timeout_termination=timeouts),
    )
    ours.end_episodes()
    ours.load_state_dict(ours.state_dict())
    mine, theirs = ours._get_samples(np.arange(120)), stock._get_samples(np.arange(120))
    assert theirs.dones.any()
    assert (theirs.dones.sum() < stock.dones.sum()) == timeouts, "some episodes are cut"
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
