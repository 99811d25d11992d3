"""The networks of CA-ADMM, HGA and RLQP, and the shipped weights."""

import dataclasses
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
import scipy.sparse as sp
import torch

import qpgym
from qpgym import QP, PolicyError
from qpgym.agents.neural import fused
from qpgym.agents.neural.graphs import NOTHING, Batch, Snapshot
from qpgym.agents.neural.layers import HGA
from qpgym.agents.neural.networks import KINDS, Networks
from qpgym.agents.neural.policy import NeuralPolicy
from qpgym.env.rollout import Rollout
from qpgym.policy import shipped_policies
from qpgym.policy_file import write_policy_file
from qpgym.problems import PAPER_FAMILIES, generate
from qpgym.protocol import PAPER

ENDLESS = PAPER.replace(eps_abs=1e-13, interval=2)
SETS = (*PAPER_FAMILIES, "entire_random_qp", "all")
SHIPPED = [f"{kind}/{name}" for kind in ("ca-admm", "rlqp") for name in SETS] + ["hga/random_qp"]


def random_policy(kind):
    """Weights large enough for every input to move the action."""
    torch.manual_seed(0)
    networks = Networks(kind)
    with torch.no_grad():
        networks.actor.head.layers()[-1].mul_(10)
    return NeuralPolicy(networks, ENDLESS)


def actions_along(policy, qp, steps=5):
    rollout, actions = Rollout(qp, ENDLESS), []
    for _ in range(steps):
        actions.append(policy(rollout.observe()))
        rollout.act(actions[-1])
    return np.array(actions)


def observation_after(qp, steps):
    rollout, rng = Rollout(qp, ENDLESS), np.random.default_rng(0)
    for _ in range(steps):
        rollout.observe()
        rollout.act(rng.uniform(-0.5, 0.5, max(qp.m, 1)))
    return rollout.observe()


def mixed_batch():
    families = ["random_qp", "lasso", "control", "lp", "eq_qp"]
    snapshots = [Snapshot.of(observation_after(generate(f), k)) for k, f in enumerate(families)]
    return Batch([*snapshots, NOTHING], 100)


@pytest.mark.parametrize("kind", KINDS)
def test_kernels_match_pytorch_geometric_in_values_and_gradients(kind, monkeypatch):
    networks, results = random_policy(kind).networks, []
    for enabled in (True, False):
        monkeypatch.setattr(fused, "ENABLED", enabled)
        networks.zero_grad()
        batch = mixed_batch()
        nodes = networks.encoder(batch)
        action = networks.actor(batch, nodes)
        value = networks.critic(batch, nodes, action)
        (value.square().sum() + action.square().mean()).backward()
        results.append([action, value, *(weight.grad for weight in networks.parameters())])
    for compiled, plain in zip(*results, strict=True):
        assert plain.abs().max() > 0
        torch.testing.assert_close(compiled, plain, rtol=1e-3, atol=1e-3 * plain.abs().max().item())


@torch.no_grad()
def test_hga_follows_the_papers_equations():
    batch = Batch([Snapshot.of(observation_after(generate("random_qp"), 1))], 0)
    torch.manual_seed(0)
    primal, dual = torch.randn(len(batch.primal), 3), torch.randn(len(batch.dual), 8)
    layer, edges = HGA(3, 8), batch.edges()

    def typed_update(name, sources, targets, j):
        relation, into_j = getattr(layer, name), edges[name].target == j
        h_i = sources[edges[name].source[into_j]]
        inputs = torch.cat([edges[name].features[into_j], h_i, targets[j].expand(len(h_i), -1)], 1)
        message = (relation.attention_mlp(inputs).softmax(0) * relation.edge_mlp(inputs)).sum(0)
        return relation.node_mlp(torch.cat([targets[j], message])[None])

    new_primal, new_dual = layer(primal, dual, edges)
    for j in range(len(primal)):
        typed = [typed_update("p2p", primal, primal, j), typed_update("d2p", dual, primal, j)]
        beta = layer.type_mlp(torch.cat(typed)).softmax(0)
        torch.testing.assert_close(new_primal[j], (beta * torch.cat(typed)).sum(0))
    for j in range(len(dual)):
        torch.testing.assert_close(new_dual[j], typed_update("p2d", primal, dual, j)[0])


@pytest.mark.parametrize("kind", KINDS)
def test_actions_do_not_depend_on_padding(kind):
    policy, qp = random_policy(kind), generate("entire_random_qp")
    env = gym.make("QPADMM-v0", problem="entire_random_qp", size=40, protocol=ENDLESS)
    obs, _ = env.reset(options={"problem": qp})
    for expected in actions_along(policy, qp):
        obs["dual"][qp.m :] = obs["primal"][qp.n :] = obs["dual_history"][:, qp.m :] = 9
        action = policy(obs)
        assert len(action) > qp.m and not action[qp.m :].any()
        np.testing.assert_allclose(action[: qp.m], expected, atol=1e-5)
        obs = env.step(action)[0]


@pytest.mark.parametrize("kind", KINDS)
def test_actions_follow_a_permutation_of_rows_and_variables(kind):
    policy, qp, rng = random_policy(kind), generate("entire_random_qp"), np.random.default_rng(0)
    i, j = rng.permutation(qp.m), rng.permutation(qp.n)
    permuted = QP(qp.P[j][:, j], qp.q[j], qp.A[i][:, j], qp.l[i], qp.u[i])
    actions = actions_along(policy, qp)
    assert actions.std(axis=1).min() > 0.01
    np.testing.assert_allclose(actions_along(policy, permuted), actions[:, i], atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_actions_survive_rescaling_the_objective_and_rescaling_or_negating_rows(kind):
    policy, qp, rng = random_policy(kind), generate("entire_random_qp"), np.random.default_rng(0)
    scale = 10 ** rng.uniform(-3, 3, qp.m) * rng.choice([-1, 1], qp.m)
    l, u = np.sort([scale * qp.l, scale * qp.u], axis=0)
    rescaled = QP(37 * qp.P, 37 * qp.q, sp.diags(scale) @ qp.A, l, u)
    np.testing.assert_allclose(
        actions_along(policy, rescaled), actions_along(policy, qp), atol=1e-3
    )


@pytest.mark.parametrize(
    ("kind", "key", "matters"),
    [
        ("ca-admm", "dual_history", True),
        ("ca-admm", "primal_history", True),
        ("ca-admm", "p2p_features", True),
        ("hga", "dual_history", False),
        ("hga", "p2d_features", True),
        ("rlqp", "p2d_features", False),
        ("rlqp", "residual", True),
    ],
)
def test_each_agent_reads_what_the_ablation_says(kind, key, matters):
    policy, obs = random_policy(kind), observation_after(generate("random_qp"), 3)
    changed = np.abs(policy(obs) - policy(obs | {key: obs[key] / 2})).max()
    assert (changed > 0) == matters


@torch.no_grad()
def test_a_batch_acts_as_its_members_do_alone():
    policy, qp = random_policy("ca-admm"), generate("svm")
    observations = [observation_after(qp, steps) for steps in (0, 1, 2, 3, 4, 2)]
    together = policy.networks.act(Batch([Snapshot.of(obs) for obs in observations], 0))
    alone = np.concatenate([policy(obs) for obs in observations])
    np.testing.assert_allclose(together, alone, atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("A", [None, [[0.0, 0.0]]])
def test_problems_without_edges_are_solved(kind, A):
    qp = QP(np.eye(2), [1, -1], A, *(([-1], [1]) if A else ()))
    result = qpgym.solve(qp, policy=NeuralPolicy(Networks(kind), PAPER))
    np.testing.assert_allclose(result.x, [-1, 1], atol=1e-2)


@pytest.mark.parametrize("index", [-1, 10**6])
def test_an_edge_outside_the_graph_never_reaches_compiled_code(index):
    obs = observation_after(generate("control"), 0)
    obs["p2d_index"][1, 0] = index
    with pytest.raises(PolicyError, match="edge"):
        random_policy("hga")(obs)


def test_inference_memory_is_linear_in_the_nonzeros():
    def bytes_per_nonzero(n):
        A = sp.diags([1.0, -2.0, 1.0], [0, 1, 2], (n - 2, n))
        qp = QP(sp.eye(n), np.ones(n), A, -np.ones(n - 2), np.ones(n - 2))
        obs = observation_after(qp, 3)
        policy.reset()
        with torch.profiler.profile(profile_memory=True) as torch_memory:
            tracemalloc.start()
            policy(obs)
            numpy_peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        torch_total = sum(max(event.self_cpu_memory_usage, 0) for event in torch_memory.events())
        return (numpy_peak + torch_total) / (qp.P.nnz + qp.A.nnz)

    policy = random_policy("ca-admm")
    actions_along(policy, generate("lasso"))
    assert 100 < bytes_per_nonzero(8_000) < 1.1 * bytes_per_nonzero(1_000)


def test_a_policy_file_gives_back_the_policy(tmp_path):
    policy, qp = random_policy("ca-admm"), generate("control")
    write_policy_file(tmp_path / "policy.safetensors", policy.to_file())
    loaded = qpgym.load_policy(tmp_path / "policy.safetensors")
    assert loaded.protocol == ENDLESS
    np.testing.assert_array_equal(actions_along(loaded, qp), actions_along(policy, qp))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "hga"}, "do not fit hga"),
        ({"weights": {"other": np.zeros(1)}}, "absent"),
        ({"config": {"architecture": 99, "history": 3}}, "architecture 99"),
        ({"config": {"architecture": 1, "history": 10**9}}, "history"),
    ],
)
def test_a_policy_file_that_does_not_fit_is_refused(tmp_path, change, message):
    file = dataclasses.replace(random_policy("ca-admm").to_file(), **change)
    write_policy_file(tmp_path / "policy.safetensors", file)
    with pytest.raises(PolicyError, match=message):
        qpgym.load_policy(tmp_path / "policy.safetensors")


def mean_iterations(policy, qps):
    results = [qpgym.solve(qp, policy=policy, protocol="paper") for qp in qps]
    assert all(result.status == "solved" for result in results)
    return np.mean([result.iterations for result in results])


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_policies_beat_the_osqp_rule_on_unseen_problems(name):
    assert name in shipped_policies()
    trained_on = name.split("/")[1]
    families = PAPER_FAMILIES if trained_on == "all" else [trained_on] * 7
    qps = [generate(family, seed) for seed, family in enumerate(families * 3)]
    share = 0.5 if name in ("ca-admm/random_qp", "ca-admm/lasso") else 1
    assert mean_iterations(name, qps) <= share * mean_iterations("osqp", qps)


def test_weights_trained_on_ten_variables_run_on_a_thousand():
    qps = [generate("random_qp", size=1000)]
    assert mean_iterations("ca-admm/random_qp", qps) < mean_iterations("osqp", qps)
