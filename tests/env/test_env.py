import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from reference import DenseADMM, dense, paper_scaled
from stable_baselines3.common.env_checker import check_env as check_for_sb3

import qpgym
from qpgym import FAST, PAPER, QP, PolicyError, ProblemError
from qpgym.problems import families, generate, save


def make(**arguments):
    return gym.make("qpgym:QPADMM-v1", **arguments)


def play(env, policy, **reset):
    observation, _ = env.reset(**reset)
    rewards, done = [], False
    while not done:
        observation, reward, terminated, truncated, info = env.step(policy(observation))
        rewards.append(reward)
        done = terminated or truncated
    return rewards, terminated, info


@pytest.mark.parametrize("protocol", ["paper", "fast"])
@pytest.mark.parametrize("family", families())
def test_both_checkers_pass(family, protocol):
    env = make(problem=family, protocol=protocol).unwrapped
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env, skip_render_check=True)
    check_for_sb3(env, warn=False)


def test_observations_are_the_papers_features():
    qp = generate("entire_random_qp", 4)
    env, reference = make(problem="entire_random_qp"), DenseADMM(*paper_scaled(*dense(qp)), PAPER)
    (P, q, A, l, u), n, m = reference.data, qp.n, qp.m
    observations, actions = [env.reset(options={"problem": qp})[0]], []
    for _ in range(4):
        actions.append(np.random.default_rng(len(actions)).uniform(-1, 0, env.action_space.shape))
        observations.append(env.step(actions[-1])[0])
        for _ in range(10):
            reference.step(10 ** (3 * actions[-1][:m]))
    last = observations[-1]

    def logs(residual):
        size = np.abs(residual).clip(1e-10)
        return [np.log10(size), np.full(len(size), np.log10(size.max())), size < 1e-3]

    def signed_log(values):
        return np.sign(values) * np.log10(1 + np.abs(values) / 1e-6)

    (primal, dual), slack = reference.residuals(), np.minimum(reference.z - l, u - reference.z)
    rows = [*logs(primal), signed_log(reference.y), signed_log(slack), l == u, l != u]
    np.testing.assert_allclose(last["primal"][:n], np.transpose(logs(dual)), atol=1e-3)
    np.testing.assert_allclose(last["dual"][:m], np.transpose(rows), atol=1e-3)
    for slot, step in enumerate((1, 2, 3)):
        assert np.array_equal(last["primal_history"][slot], observations[step]["primal"])
        assert np.array_equal(last["dual_history"][slot, :, :7], observations[step]["dual"])
        np.testing.assert_allclose(last["dual_history"][slot, :m, 7], 3 * actions[step][:m], 1e-6)
    assert observations[1]["history_mask"].tolist() == [0, 0, 1]

    graph = qpgym.to_hetero_data(last)
    assert (graph["primal"].x.shape, graph["dual"].history.shape) == ((n, 3), (m, 3, 8))
    for relation, matrix in (("p2p", P), ("p2d", A.T), ("d2p", A)):
        source, target = graph[relation].edge_index.numpy()
        rebuilt = np.zeros_like(matrix)
        rebuilt[source, target] = graph[relation].edge_attr[:, 0].numpy()
        np.testing.assert_allclose(rebuilt, matrix, atol=1e-6)
    sources = graph["p2p"].edge_index[0].numpy()
    np.testing.assert_allclose(graph["p2p"].edge_attr[:, 1], np.arcsinh(q[sources]), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "protocol"), [("osqp", "paper"), ("active-set", "fast"), ("compact", "fast")]
)
@pytest.mark.parametrize("family", ["random_qp", "portfolio", "control", "lasso", "eq_qp"])
def test_agents_in_the_environment_agree_with_the_compiled_loop(family, name, protocol):
    env, agent = make(problem=family, protocol=protocol), qpgym.load_policy(name, protocol)
    for seed in range(3):
        rewards, terminated, info = play(env, agent, seed=seed)
        result = qpgym.solve(env.unwrapped.problem, policy=name, protocol=protocol, safeguard=False)
        assert terminated
        assert (info["status"], info["iterations"]) == ("solved", result.iterations)
        assert rewards == [-1] * (len(rewards) - 1) + [0]


def test_the_iteration_limit_truncates():
    env = make(problem="lp", protocol=PAPER.replace(max_iter=25))
    rewards, terminated, info = play(env, lambda o: -o["dual_mask"], seed=0)
    assert (rewards, terminated) == ([-1, -1, -1], False)
    assert (info["status"], info["iterations"]) == ("max_iter", 25)


def test_a_proof_of_infeasibility_terminates():
    env = make(problem=QP([[1]], [0], [[1], [1]], [1, -1], [2, 0]))
    _, terminated, info = play(env, qpgym.load_policy("osqp", "paper"))
    assert (terminated, info["status"]) == (True, "primal_infeasible")


@pytest.mark.parametrize("protocol", [PAPER, FAST])
@pytest.mark.parametrize("family", ["lp", "planning", "huber", "low_rank"])
def test_no_action_leaves_the_observation_space(family, protocol):
    env, rng = (
        make(problem=family, protocol=protocol.replace(max_iter=400)),
        np.random.default_rng(0),
    )
    env.reset(seed=0)
    for _ in range(400):
        action = rng.choice([-np.inf, -1, 1, 1e30], env.action_space.shape)
        observation, reward, terminated, truncated, info = env.step(action)
        assert observation in env.observation_space
        assert np.isfinite([reward, info["primal_residual"], info["dual_residual"]]).all()
        if terminated or truncated:
            env.reset()


def test_a_bad_action_is_refused_and_changes_nothing():
    env, twin = make(), make()
    env.reset(seed=1), twin.reset(seed=1)
    action = np.zeros(env.action_space.shape)
    for bad, message in ((action * np.nan, "is NaN"), (action[1:], "shape"), ("x", "numbers")):
        with pytest.raises(PolicyError, match=message):
            env.step(bad)
    assert data_equivalence(env.step(action), twin.step(action), exact=True)


def test_a_seed_or_a_copy_repeats_an_episode():
    first, second = (make(problem=["lasso", "svm", "control"]) for _ in range(2))
    assert data_equivalence(first.reset(seed=7), second.reset(seed=7), exact=True)
    action = np.full(first.action_space.shape, -0.5)
    first.step(action)
    twin = copy.deepcopy(first)
    assert data_equivalence(first.step(action), twin.step(action), exact=True)
    assert not data_equivalence(first.reset(seed=8)[0], second.reset(seed=7)[0])


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_make_vec(mode):
    envs = gym.make_vec("QPADMM-v1", 2, vectorization_mode=mode, problem="control")
    envs.reset(seed=0)
    ended = 0
    for _ in range(40):
        observations, _, terminated, _, _ = envs.step(np.zeros(envs.action_space.shape))
        ended += terminated.sum()
    assert observations in envs.observation_space
    assert ended > 0
    envs.close()


def test_render_draws_the_episode():
    env = make(render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(env.action_space.sample())
    assert (before.dtype, before.shape) == (np.uint8, (480, 640, 3))
    assert (env.render() != before).any()


def test_problem_takes_files_and_folders(tmp_path):
    save(generate("lasso"), tmp_path / "a.npz")
    save(generate("control"), tmp_path / "b.qps")
    sizes = {generate("lasso").n, generate("control").n}
    folder = make(problem=str(tmp_path))
    assert {int(folder.reset(seed=k)[0]["primal_mask"].sum()) for k in range(10)} == sizes
    assert make(problem=tmp_path / "a.npz").action_space.shape == (generate("lasso").m,)


def test_problem_takes_a_public_name(data_dir):
    assert make(problem="maros_meszaros/HS21").reset()[0]["primal_mask"].sum() == 2


def test_a_problem_without_rows_or_history():
    env = make(problem=QP([[2]], [1]), history=0)
    assert play(env, lambda o: o["dual_mask"])[1]
    assert "history_mask" not in env.observation_space.spaces


def test_the_work_reward_charges_for_a_new_factorization():
    def second_reward(action):
        env = make(problem="random_qp", reward="work")
        env.reset(seed=0)
        env.step(np.full(45, -1.0))
        return env.step(np.full(45, action))[1]

    assert second_reward(-0.99) < second_reward(-1.0) < 0


def test_the_iterations_reward_sums_to_the_iterations():
    rewards, _, info = play(make(reward="iterations"), qpgym.load_policy("osqp", "paper"), seed=0)
    assert sum(rewards) == pytest.approx(-info["iterations"] / 10)


class Steps:
    def space(self, capacity, protocol):
        return gym.spaces.Box(0, protocol.max_iter, (1,))

    def reset(self, admm, capacity):
        pass

    def observe(self, admm):
        return np.array([admm.iterations], np.float32)


def test_reward_and_observation_can_be_replaced():
    env = make(observation=Steps(), reward=lambda step: step.factorizations + 0.5, interval=4)
    env.reset(seed=0)
    observation, reward, *_ = env.step(np.zeros(45))
    assert (observation.tolist(), reward) == ([4], 1.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problem": "lassoo"}, "unknown family 'lassoo'"),
        ({"problem": []}, "holds no problems"),
        ({"problem": "absent.qps"}, "absent.qps"),
        ({"size": (5, 2)}, "size must be"),
        ({"size": 10**9}, "MAX_DIMENSION"),
        ({"history": -1}, "history must be"),
        ({"history": 10**7}, "MAX_OBSERVATION_BYTES"),
        ({"interval": 0}, "interval must be"),
        ({"reward": "speed"}, "reward must be"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, message):
    with pytest.raises(ProblemError, match=message):
        make(**arguments)


def test_a_problem_that_does_not_fit_is_refused():
    with pytest.raises(ProblemError, match="the spaces hold"):
        make().reset(options={"problem": generate("huber")})
