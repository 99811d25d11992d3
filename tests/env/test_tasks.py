"""The open tasks, QPADMMFast-v0 and QPADMMStream-v0."""

import itertools
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import qpgym
from qpgym import QP, PolicyError, ProblemError
from qpgym.problems import generate, generate_stream, halves, save_stream

SMALL = {"QPADMMFast-v0": {"size": 10}, "QPADMMStream-v0": {"problem": "arm", "size": 4}}
# Minimize ½‖x − c‖² within [−1, 1]³: x is c, clipped.
BOXES = [
    QP(np.eye(3), -np.array(c), np.eye(3), [-1] * 3, [1] * 3) for c in ([2, 0, -3], [0, 4, 0.5])
]


def play(env, name="compact", **reset):
    agent = qpgym.load_policy(name, "fast", action="change")
    observation, info = env.reset(**reset)
    steps, done = [(observation, 0.0, False, False, info)], False
    while not done:
        steps.append(env.step(agent(steps[-1][0])))
        done = steps[-1][2] or steps[-1][3]
    return steps


def test_the_front_door_does_not_warn():
    code = "import gymnasium as gym, qpgym; gym.make('QPADMM-v0', problem='lasso')"
    assert not subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stderr


@pytest.mark.parametrize("observation", ["graph", "rows"])
@pytest.mark.parametrize("name", SMALL)
def test_the_checker_passes(name, observation):
    check_env(
        gym.make(name, observation=observation, **SMALL[name]).unwrapped, skip_render_check=True
    )


def test_rows_are_the_graph_less_its_edges_and_history():
    graph, rows = (gym.make("QPADMMFast-v0", size=10, observation=o) for o in ("graph", "rows"))
    for (whole, *_), (part, *_) in zip(play(graph, seed=3), play(rows, seed=3), strict=True):
        assert all(np.array_equal(part[key], whole[key]) for key in part)
    assert "row_features" in part and "p2d_index" not in part


def test_an_action_changes_rho_and_zero_spares_the_factorization():
    env = gym.make("QPADMMFast-v0", problem=generate("lasso"))
    start, _ = env.reset()
    action = np.linspace(-0.5, 0.5, len(start["log_rho"]))
    moved, reward, *_ = env.step(action)
    np.testing.assert_allclose(moved["log_rho"] - start["log_rho"], 6 * action, atol=1e-5)
    *_, info = env.step(0 * action)
    assert (reward, info["iterations"], info["factorizations"]) == (-1, 2, 1)
    with pytest.raises(PolicyError, match="is NaN"):
        env.step(np.nan * action)


def test_a_random_agents_episode_is_short():
    env, steps = gym.make("QPADMMFast-v0", problem="lp"), 1
    env.reset(seed=0), env.action_space.seed(0)
    while not any(env.step(env.action_space.sample())[2:4]):
        steps += 1
    assert steps == 100


def test_info_tells_the_sides_of_the_problem_that_is_observed():
    env = gym.make("QPADMMFast-v0", problem=BOXES[0], sides=True)
    assert env.reset()[1]["sides"].tolist() == [1, 0, -1]
    for *_, info in play(gym.make("QPADMMStream-v0", problem=BOXES, sides=True)):
        assert info["sides"].tolist() == ([0, 1, 0] if info["solves"] else [1, 0, -1])


def test_a_stream_solves_each_problem_and_keeps_its_history():
    stream, answers = generate_stream("sqp", size=5, steps=4), []
    env = gym.make("QPADMMStream-v0", problem=stream)
    steps = play(env)
    for (before, *_, earlier), (after, *_, info) in itertools.pairwise(steps):
        if info["solves"] > earlier["solves"]:
            answers.append(info["status"])
            assert np.array_equal(after["primal_history"][-1], before["primal"])
            edges_changed = not np.array_equal(after["p2d_features"], before["p2d_features"])
            assert edges_changed == (info["solves"] < 4)
    assert answers == ["solved"] * 4 and steps[-1][2:4] == (True, False)
    x = env.unwrapped._rollout.admm.conclude().x
    np.testing.assert_allclose(x, qpgym.solve(stream[-1]).x, atol=1e-4)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.action_space.sample())


def test_a_streams_rewards_sum_to_the_work_that_evaluate_counts():
    stream = generate_stream("rebalancing", size=10, steps=5)
    steps = play(gym.make("QPADMMStream-v0", problem=stream), "active-set")
    score = qpgym.evaluate("active-set", stream, baselines=())
    assert len(steps) - 1 == pytest.approx(5 * score.iterations.item())
    assert sum(step[1] for step in steps) == pytest.approx(-5 * score.work.item() / 1e5, rel=0.05)


def test_a_stream_goes_on_past_a_solve_that_fails_or_has_no_answer():
    rows = np.ones((2, 1))
    stream = [QP([[1]], [3], rows, [low, -1], [9, 1]) for low in (0, 2, 0.5)]
    *_, (*_, info) = steps = play(gym.make("QPADMMStream-v0", problem=stream))
    ends = [step[4]["status"] for step in steps if step[4]["status"] != "running"]
    assert (ends, info["unsolved"]) == (["solved", "primal_infeasible", "solved"], 0)
    env = gym.make("QPADMMStream-v0", problem=BOXES, protocol=qpgym.FAST.replace(max_iter=1))
    assert play(env)[-1][4]["unsolved"] == 2


def test_a_file_gives_windows_of_its_stream(tmp_path):
    save_stream(generate_stream("arm", size=4, steps=9), tmp_path / "arm.npz")
    env = gym.make("QPADMMStream-v0", problem=tmp_path / "arm.npz", solves=3)
    lasts = {(play(env, seed=k)[-1][4]["solves"], env.unwrapped.problem.name) for k in range(5)}
    assert len(lasts) > 1 and {solves for solves, _ in lasts} == {3}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problem": "lasso"}, "unknown family of streams"),
        ({"problem": BOXES[0]}, "problem must be"),
        ({"problem": []}, "holds no streams"),
        ({"problem": [BOXES[0], generate("lasso")]}, "same numbers of variables"),
        ({"problem": BOXES, "size": 3}, "families only"),
        ({"solves": 0}, "solves must be"),
        ({"action": "relative"}, "action must be"),
        ({"observation": "nodes"}, "observation must be"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, message):
    with pytest.raises(ProblemError, match=message):
        gym.make("QPADMMStream-v0", **arguments)


def test_maros_meszaros_trains_on_one_half_and_scores_on_the_other(data_dir):
    env = gym.make("QPADMMFast-v0", problem="maros_meszaros", observation="rows")
    drawn = {env.reset(seed=seed) and env.unwrapped.problem.name for seed in range(9)}
    scored = qpgym.evaluate("compact", "maros_meszaros", 3, baselines=()).problems
    training = {name.split("/")[1] for name in halves.TRAINING}
    assert len(drawn) > 3 and drawn <= training and training.isdisjoint(scored)
    assert set(halves.TRAINING).isdisjoint(halves.TEST)


def test_a_vector_observation_serves_the_rules_and_to_hetero_data():
    envs = gym.make_vec("QPADMM-v1", 2, problem=["lasso", "control"])
    observations, _ = envs.reset(seed=0)
    each = [{key: value[k] for key, value in observations.items()} for k in range(2)]
    for name in ("osqp", "active-set", "compact"):
        agent = qpgym.load_policy(name, "paper")
        assert np.array_equal(agent(observations), [agent(one) for one in each])
    graph, real = qpgym.to_hetero_data(observations), observations["dual_mask"] > 0
    assert graph.num_graphs == 2
    for key in ("row_features", "log_rho"):
        assert np.array_equal(graph["dual"][key], observations[key][real])


def test_the_problems_and_agents_need_no_import_of_their_own():
    program = (
        "import sys, qpgym; assert 'qpgym.problems' not in sys.modules; "
        "qpgym.problems.load_stream, qpgym.agents.neural.__all__; "
        "assert not hasattr(qpgym, 'nothing') and not hasattr(qpgym.agents, 'nothing')"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
