"""The networks of CA-ADMM, HGA and RLQP, and the shipped weights."""

import dataclasses
import importlib
import tracemalloc
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import scipy.sparse as sp
import torch
from torch_geometric.nn import MaxAggregation

import qpgym
from qpgym import QP, PolicyError
from qpgym.agents.neural import Design, features, fused, layers
from qpgym.agents.neural.actions import MAX_CHANGE
from qpgym.agents.neural.graphs import NOTHING, Batch, Snapshot
from qpgym.agents.neural.layers import HGA
from qpgym.agents.neural.networks import KINDS, Networks
from qpgym.agents.neural.policy import NeuralPolicy
from qpgym.agents.training import cli
from qpgym.benchmarks.paper.methods import paper_scaled
from qpgym.policy_file import write_policy_file
from qpgym.problems import generate
from qpgym.protocol import PAPER
from qpgym.rollout import Rollout

ENDLESS = PAPER.replace(eps_abs=1e-13, interval=2)
PUBLISHED = cli.parse(["--agent", "ca-admm", "--preset", "published"])[1].design


@pytest.fixture
def plain_calls(monkeypatch):
    """Grows whenever an MLP runs in plain torch."""
    calls, addmm = [], torch.addmm
    monkeypatch.setattr(torch, "addmm", lambda *tensors: calls.append(1) or addmm(*tensors))
    return calls


def random_policy(kind, **switches):
    """Weights large enough for every input to move the action."""
    torch.manual_seed(0)
    networks = Networks(kind, design=Design(**switches))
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
def test_kernels_match_pytorch_geometric_in_values_and_gradients(kind, plain_calls):
    networks, results = random_policy(kind).networks, []
    for compiled in (True, False):
        networks.zero_grad()
        with fused.training(compiled):
            batch = mixed_batch()
            nodes = networks.encoder(batch)
            action = networks.actor(batch, nodes)
            value = networks.critic(batch, nodes, action)
        (value.square().sum() + action.square().mean()).backward()
        results.append([action, value, *(weight.grad for weight in networks.parameters())])
        assert bool(plain_calls) != compiled, f"is fused.MIRRORED {fused.fingerprint()!r}?"
    for compiled, plain in zip(*results, strict=True):
        assert plain.abs().max() > 0
        torch.testing.assert_close(compiled, plain, rtol=1e-3, atol=1e-3 * plain.abs().max().item())


class Doubled(layers.RelationAttention):
    def message(self, x_j, x_i, features, index, size_i):
        return 2 * super().message(x_j, x_i, features, index, size_i)


class Negated(layers.MLP):
    def forward(self, x):
        return -super().forward(x)


@pytest.mark.parametrize("change", ["subclass", "patch", "part", "hook", "aggregation", "global"])
def test_a_changed_attention_layer_takes_effect_in_training(change, monkeypatch):
    batch = mixed_batch()
    inputs = batch.primal, batch.dual, batch.edges()["p2d"]
    layer = layers.RelationAttention(3, 9, 1)
    before = layer(*inputs)
    if change == "subclass":
        layer, original = Doubled(3, 9, 1), layer
        layer.load_state_dict(original.state_dict())
    elif change == "patch":
        message = layers.RelationAttention.message
        monkeypatch.setattr(type(layer), "message", lambda *a, **k: -message(*a, **k))
    elif change == "part":
        layer.edge_mlp = Negated(13, (64, 16), 8)
    elif change == "hook":
        layer.attention_mlp.register_forward_hook(lambda module, inputs, output: -5 * output)
    elif change == "aggregation":
        layer.aggr_module = MaxAggregation()
    else:
        monkeypatch.setattr(layers, "softmax", lambda logits, *_, **__: logits)
    with fused.training():
        after = layer(*inputs)
    assert (after - before).abs().max() > 1e-3
    torch.testing.assert_close(after, layer(*inputs), atol=1e-4, rtol=1e-4)


def test_an_edit_of_the_layers_source_takes_effect_in_training(tmp_path, monkeypatch):
    source = Path(layers.__file__).read_text()
    (tmp_path / "edited.py").write_text(source.replace("return softmax(", "return 0 * softmax("))
    monkeypatch.syspath_prepend(tmp_path)
    edited, module = importlib.import_module("edited"), fused._module
    monkeypatch.setattr(fused, "_module", lambda name: edited if name == "layers" else module(name))
    monkeypatch.setattr(fused, "fingerprint", fused.fingerprint.__wrapped__)
    layer, batch = edited.RelationAttention(3, 9, 1), mixed_batch()
    with fused.training():
        result = layer(batch.primal, batch.dual, batch.edges()["p2d"])
    silent = layer.node_mlp(torch.cat([batch.dual, torch.zeros(len(batch.dual), 8)], dim=1))
    torch.testing.assert_close(result, silent)


def test_acting_compiles_nothing_and_follows_the_weights_device(monkeypatch):
    policy, obs = random_policy("ca-admm"), observation_after(generate("lasso"), 2)
    expected = policy(obs)
    policy.reset()
    monkeypatch.setattr(fused, "_module", None)
    with torch.device("meta"):  # A tensor that is made without naming its device lands here.
        np.testing.assert_array_equal(policy(obs), expected)


def test_the_published_design_reads_the_papers_features_as_they_are():
    qp, rho = generate("random_qp"), np.float32(0.5)
    rollout = Rollout(qp, ENDLESS)
    rollout.observe()
    rollout.act(np.full(qp.m, rho / 3))
    batch, scaled = Batch([Snapshot.of(rollout.observe())], 0), paper_scaled(qp)
    # Two iterations of ADMM, from the same start.
    P, A, x, y = scaled.P.toarray(), scaled.A.toarray(), np.zeros(qp.n), np.zeros(qp.m)
    z, rho, alpha = np.clip(0, scaled.l, scaled.u), 10.0 ** float(rho), PAPER.alpha
    for _ in range(2):
        matrix = P + PAPER.sigma * np.eye(qp.n) + rho * A.T @ A
        step = np.linalg.solve(matrix, PAPER.sigma * x - scaled.q + A.T @ (rho * z - y))
        x, relaxed = alpha * step + (1 - alpha) * x, alpha * A @ step + (1 - alpha) * z
        z = np.clip(relaxed + y / rho, scaled.l, scaled.u)
        y = y + rho * (relaxed - z)
    norms = np.log10([abs(A @ x - z).max(), abs(P @ x + scaled.q + A.T @ y).max()])
    six = np.column_stack(
        [np.tile(norms, (qp.m, 1)), y, np.full(qp.m, rho), scaled.u - z, z - A @ x]
    )
    np.testing.assert_allclose(features.rows(batch, PUBLISHED).dual, six, rtol=1e-3, atol=1e-5)
    i, j, values = features.edges(batch, PUBLISHED)["p2p"]
    np.testing.assert_allclose(values, np.column_stack([P[i, j], scaled.q[i]]), rtol=1e-5)
    i, j, values = features.edges(batch, PUBLISHED)["d2p"]
    np.testing.assert_allclose(values[:, 0], A[i, j], rtol=1e-5)


@torch.no_grad()
def test_the_published_networks_follow_the_papers_appendix():
    networks, batch = Networks("ca-admm", design=PUBLISHED), mixed_batch()
    history = networks.encoder.hga
    relations = history.p2p, history.p2d, history.d2p
    assert [r.edge_mlp.sizes for r in relations] == [(k, 64, 16, 8) for k in (8, 12, 12)]
    assert [r.node_mlp.sizes[0] for r in relations] == [11, 16, 11]
    nodes, edges = networks.encoder(batch), batch.edges(signs=True, raw=True)
    assert nodes.dual.shape[1] == 7 + 8, "no ρ, and the context"
    action = networks.actor.head(networks.actor.hga(*nodes, edges)[1]).tanh()
    torch.testing.assert_close(networks.act(batch), action[:, 0])
    critic, n, m = networks.critic, batch.variables[0], batch.rows[0]
    primal, dual = critic.hga(nodes.primal, torch.cat([nodes.dual, 3 * action], 1), edges)
    summary = [
        part
        for h, readout in ((primal[:n], critic.primal_readout), (dual[:m], critic.dual_readout))
        for part in ((readout.gate(h).sigmoid() * h).sum(0), h.amin(0), h.amax(0))
    ]
    expected = critic.head(torch.cat(summary)[None])[0]
    torch.testing.assert_close(critic(batch, nodes, action[:, 0])[0], expected)


def test_a_changing_actor_adds_its_output_to_the_rho_in_force():
    networks = Networks("rlqp", design=Design(action="change"))
    with torch.no_grad():
        networks.actor.head.weights.zero_()[-1] = np.arctanh(0.5 / MAX_CHANGE)
    protocol, obs = PAPER.replace(log_rho_max=1.5), observation_after(generate("lasso"), 1)
    log_rho = protocol.to_log_rho(NeuralPolicy(networks, protocol)(obs))
    np.testing.assert_allclose(log_rho, np.minimum(obs["log_rho"] + 0.5, 1.5), atol=1e-5)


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


@pytest.mark.parametrize("switches", [{}, {"signs": True, "features": "depth", "action": "change"}])
def test_a_policy_file_gives_back_the_policy(tmp_path, switches):
    policy, qp = random_policy("ca-admm", **switches), generate("control")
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
        ({"config": {"architecture": 2, "history": 3, "design": {"signs": "no"}}}, "signs"),
        ({"config": {"architecture": 2, "history": 3, "design": {"wings": 2}}}, "wings"),
    ],
)
def test_a_policy_file_that_does_not_fit_is_refused(tmp_path, change, message):
    file = dataclasses.replace(random_policy("ca-admm").to_file(), **change)
    write_policy_file(tmp_path / "policy.safetensors", file)
    with pytest.raises(PolicyError, match=message):
        qpgym.load_policy(tmp_path / "policy.safetensors")


def test_weights_trained_on_ten_variables_run_on_a_thousand():
    qps = [generate("random_qp", size=1000)]
    for qp in qps:
        ours, rule = (
            qpgym.solve(qp, policy=p, protocol="paper") for p in ("ca-admm/random_qp", "osqp")
        )
        assert ours.status == "solved" and ours.iterations < rule.iterations
