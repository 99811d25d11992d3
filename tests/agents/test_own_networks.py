"""Other algorithms, networks and observations than the shipped agents'."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy import stats
from stable_baselines3 import DDPG, PPO, SAC
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

import qpgym
from qpgym import PolicyError
from qpgym.agents.neural import (
    GraphPolicy,
    GraphReplayBuffer,
    NeuralPolicy,
    RowPPOPolicy,
    RowSACPolicy,
)
from qpgym.agents.neural.layers import MLP
from qpgym.agents.neural.policy import from_file
from qpgym.policy_file import write_policy_file
from qpgym.problems import generate

ON_POLICY = {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "seed": 0}
OFF_POLICY = {"buffer_size": 20, "learning_starts": 5, "batch_size": 4, "seed": 0}
ALGORITHMS = [(PPO, RowPPOPolicy, ON_POLICY), (SAC, RowSACPolicy, OFF_POLICY)]
SHORT = qpgym.FAST.replace(max_iter=4, safeguard=False)


class Mine(BaseFeaturesExtractor):
    def __init__(self, space, width=5):
        super().__init__(space, width)
        self.layer = torch.nn.Linear(7, width)

    def forward(self, observations):
        return self.layer(observations["dual"])


class Multipliers:
    def space(self, capacity, protocol):
        return gym.spaces.Box(-1, 1, (capacity.rows,))

    def reset(self, admm, capacity):
        self.rows = capacity.rows

    def observe(self, admm):
        y = admm.state.iterate.y
        return np.pad(np.tanh(y), (0, self.rows - len(y))).astype(np.float32)


def make_env(**arguments):
    return gym.make("QPADMMFast-v0", problem="random_qp", protocol=SHORT, **arguments)


def assert_acts_as_in_the_environment(policy, model, env):
    """On a problem that the environment pads, the ρ that it ends with is the same."""
    qp, seen = generate("random_qp", size=10), []
    observation, _ = env.reset(options={"problem": qp})
    for _ in range(SHORT.max_iter):
        observation, *_ = env.step(model.predict(observation, deterministic=True)[0])
    agent = qpgym.load_policy(policy)
    act = agent.act
    agent.act = lambda observation: seen.append(act(observation)) or seen[-1]
    qpgym.evaluate(agent, qp, baselines=(), protocol=SHORT)
    expected = env.unwrapped._rollout.admm.log_rho
    np.testing.assert_allclose(SHORT.to_log_rho(seen[-1][: qp.m]), expected, atol=1e-3)
    assert np.ptp(expected) > 3e-3


@pytest.mark.parametrize(
    ("algorithm", "policy", "settings"), [*ALGORITHMS, (DDPG, GraphPolicy, OFF_POLICY)]
)
def test_a_users_module_trains_loads_and_solves_any_size(algorithm, policy, settings, tmp_path):
    own = {"features_extractor_class": Mine, "features_extractor_kwargs": {"width": 6}}
    model = algorithm(policy, make_env(), policy_kwargs=own | {"net_arch": [9]}, **settings)
    mine = next(module for module in model.policy.modules() if isinstance(module, Mine))
    before = mine.layer.weight.detach().clone()
    model.learn(8).save(tmp_path / "model")
    assert not torch.equal(before, mine.layer.weight)
    loaded = algorithm.load(tmp_path / "model")
    assert_acts_as_in_the_environment(loaded, model, make_env())
    model.policy.save(tmp_path / "policy")
    assert_acts_as_in_the_environment(policy.load(tmp_path / "policy"), model, make_env())
    assert (
        qpgym.solve(generate("lasso"), policy=loaded, max_iter=999, safeguard=True).status
        == "solved"
    )


@pytest.mark.parametrize(("algorithm", "policy", "settings"), ALGORITHMS)
def test_a_likelihood_is_that_of_the_real_rows(algorithm, policy, settings):
    env = make_env(observation="rows")
    model = algorithm(policy, env, **settings)
    observation, _ = env.reset(options={"problem": generate("random_qp", size=10)})
    observation["row_features"][30:] = 9
    batch, _ = model.policy.obs_to_tensor(observation)
    with torch.no_grad():
        if algorithm is PPO:
            action, _, likelihood = model.policy(batch)
            mean = model.policy._predict(batch, deterministic=True)[0, :30]
            expected = stats.norm(mean, np.exp(-2)).logpdf(action[0, :30])
            action[0, 30:] = 1
            assert model.policy.evaluate_actions(batch, action)[1] == likelihood
        else:
            action, likelihood = model.actor.action_log_prob(batch)
            normal, real = model.actor._normal(batch)[1], action[0, :30].numpy()
            expected = stats.norm(normal.mean, normal.stddev).logpdf(np.arctanh(real))
            expected -= np.log1p(-(real**2))
    assert likelihood.item() == pytest.approx(expected.sum(), abs=1e-3)
    assert qpgym.solve(generate("lasso"), policy=model).iterations == SHORT.max_iter


@pytest.mark.parametrize("observation", [Multipliers(), "rows"])
def test_a_model_remembers_its_observer(observation, tmp_path):
    policy = "MultiInputPolicy" if observation == "rows" else "MlpPolicy"
    model = PPO(policy, make_env(observation=observation), **ON_POLICY).learn(8)
    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model")
    assert_acts_as_in_the_environment(loaded, model, make_env(observation=observation))


@pytest.mark.parametrize("net_arch", [[128, 64], {"pi": [8, 8, 8], "qf": [16]}, None])
def test_other_widths_survive_a_policy_file(net_arch, tmp_path):
    settings = {"policy_kwargs": {"kind": "hga", "net_arch": net_arch}, **OFF_POLICY}
    model = DDPG(GraphPolicy, make_env(), replay_buffer_class=GraphReplayBuffer, **settings)
    model.learn(7)
    if net_arch is None:
        head = model.actor.network.head
        model.actor.network.head = MLP(head.sizes[0], (100, 50), 1, head=True)
    file = NeuralPolicy(model.policy.networks(), SHORT).to_file()
    write_policy_file(tmp_path / "wide.safetensors", file)
    loaded = qpgym.load_policy(tmp_path / "wide.safetensors")
    assert loaded.networks.actor.head.sizes[1] in (128, 8, 100)
    assert_acts_as_in_the_environment(from_file(file), model, make_env())
    huge = file.config | {"widths": {"actor.head": [10**6, 10**6]}}
    with pytest.raises(PolicyError, match="too many weights"):
        from_file(dataclasses.replace(file, config=huge))


def test_what_cannot_work_is_refused_at_once():
    own = {"kind": "rlqp", "features_extractor_class": Mine}
    model = DDPG(GraphPolicy, make_env(), policy_kwargs=own, **OFF_POLICY)
    with pytest.raises(PolicyError, match="model's own `save`"):
        NeuralPolicy(model.policy.networks(), SHORT).to_file()
    with pytest.raises(PolicyError, match="needs a Dict observation"):
        PPO(RowPPOPolicy, make_env(observation=Multipliers()))
    stream = gym.make("QPADMMStream-v0", problem="arm", size=4)
    with pytest.raises(PolicyError, match="SB3's own buffer"):
        DDPG(GraphPolicy, stream, replay_buffer_class=GraphReplayBuffer, **OFF_POLICY).learn(1)


@pytest.mark.parametrize("task", ["QPADMMFast-v0", "QPADMMStream-v0"])
def test_a_model_of_an_open_task_solves_with_the_safeguard_and_scores_without(task, tmp_path):
    env = gym.make(task, problem="arm" if "Stream" in task else "lp", size=4, observation="rows")
    PPO(RowPPOPolicy, env, seed=0).save(tmp_path / "model")
    model, qp = PPO.load(tmp_path / "model"), generate("random_qp", size=10)
    assert qpgym.load_policy(model).protocol == qpgym.FAST
    assert qpgym.solve(qp, policy=model).status == "solved"
    assert not qpgym.evaluate(model, qp, baselines=()).solved[0]
    with pytest.raises(qpgym.PolicyError, match=r"PPO\.load"):
        qpgym.solve(qp, policy=tmp_path / "model.zip")
