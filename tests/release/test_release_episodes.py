"""The same seed gives a release's problem, and its episode up to rounding."""

import functools
import json

import gymnasium as gym
import numpy as np
import pytest
import release_views as views
from release_views import FIXTURES

import qpgym
from qpgym.problems import generate
from qpgym.problems.families.known import known_case

RELEASE = FIXTURES / "release-0.1"
PROBLEMS, KNOWN = (json.loads((RELEASE / f"{n}.json").read_text()) for n in ("problems", "known"))
# Release 0.1 recorded QPADMM-v0, and release 0.2 QPADMM-v1.
EPISODES = {"/".join(key): episode for key, episode in views.entries("episodes").items()}
every_episode = pytest.mark.parametrize("name", EPISODES)


@functools.cache
def recorded(name):
    release, episode = name.split("/")
    with np.load(FIXTURES / release / "episodes" / f"{episode}.npz") as file:
        return dict(file)


@functools.cache
def replayed(name, reward="steps"):
    env = views.make_env(EPISODES[name], reward=reward)
    return views.replay(env, EPISODES[name]["seed"], recorded(name)["actions"])


def under(prefix, arrays):
    return {key.removeprefix(prefix): a for key, a in arrays.items() if key.startswith(prefix)}


def assert_close_but_for_noise(name, key, **tolerance):
    old, new = recorded(name)[key], replayed(name)[key]
    assert (new.shape, new.dtype) == (old.shape, old.dtype), key
    noise = recorded(name).get(f"noise/{key}", False)
    np.testing.assert_allclose(np.where(noise, old, new), old, err_msg=key, **tolerance)


def assert_same_problem(qp, old):
    new = views.fingerprint(qp)
    assert (new["name"], new["shape"]) == (old["name"], old["shape"])
    np.testing.assert_allclose(new["sums"], old["sums"], rtol=1e-9, atol=1e-12, err_msg=qp.name)


@pytest.mark.parametrize("family", PROBLEMS)
def test_a_seed_gives_the_same_problem(family):
    for old in PROBLEMS[family]:
        assert_same_problem(generate(family, old["seed"], old["size"]), old)


def test_a_seed_gives_the_same_known_case():
    for seed, old in KNOWN.items():
        case = known_case(int(seed))
        assert case.verdict == old["verdict"]
        assert_same_problem(case.problem, old)


@every_episode
def test_observations(name):
    keys = under("observation/", recorded(name)).keys()
    assert under("observation/", replayed(name)).keys() == keys
    for key in keys:
        assert_close_but_for_noise(name, f"observation/{key}", rtol=0, atol=views.FEATURE_TOLERANCE)


@every_episode
def test_info(name):
    for key in ("info/iterations", "info/factorizations"):
        np.testing.assert_array_equal(replayed(name)[key], recorded(name)[key], err_msg=key)
    for key in ("info/primal_residual", "info/dual_residual"):
        assert_close_but_for_noise(name, key, rtol=views.RESIDUAL_TOLERANCE, atol=1e-11)


@every_episode
def test_ends(name):
    for key in ("info/status", "terminated", "truncated"):
        assert replayed(name)[key].tolist() == recorded(name)[key].tolist(), key


@every_episode
@pytest.mark.parametrize("reward", views.REWARDS)
def test_rewards(name, reward):
    old = recorded(name)[f"reward/{reward}"]
    # Work counts the factor's fill, which even in the release changes with the order of the rows.
    tolerance = 0.05 if reward == "work" else 1e-9
    np.testing.assert_allclose(replayed(name, reward)["reward"], old, rtol=tolerance)


def test_the_recording_has_every_end_and_little_noise():
    ends = {str(recorded(name)["info/status"][-1]) for name in EPISODES}
    assert ends >= {"solved", "primal_infeasible", "dual_infeasible", "max_iter"}
    noise = sum(m.sum() for name in EPISODES for m in under("noise/", recorded(name)).values())
    features = sum(np.count_nonzero(recorded(n)["observation/row_features"]) for n in EPISODES)
    assert noise < 0.02 * features


@pytest.mark.parametrize("name", ["release-0.1/paper-control", "release-0.1/fast-control"])
def test_an_observer_reads_the_same_state(name):
    env = views.make_env(EPISODES[name], observation=views.Reader()).unwrapped
    seen = views.replay(env, EPISODES[name]["seed"], recorded(name)["actions"][:2])
    for key, old in under("read/", recorded(name)).items():
        np.testing.assert_allclose(seen[key], old, rtol=1e-5, atol=1e-7, err_msg=key)


with np.load(RELEASE / "actions.npz") as file:
    ACTIONS = dict(file)


@pytest.mark.parametrize("name", sorted({key.split()[0] for key in ACTIONS}))
def test_a_policy_takes_the_same_actions(name):
    # The name `compact` may come to mean better weights, so the released file stands for it.
    source = RELEASE / "compact.safetensors" if name == "compact" else name
    for episode, actions in under(f"{name} ", ACTIONS).items():
        policy = qpgym.load_policy(source, protocol=episode.split("-")[0])
        seen = under("observation/", recorded(f"release-0.1/{episode}"))
        for step, old in enumerate(actions):
            new = policy({key: values[step] for key, values in seen.items()})
            np.testing.assert_allclose(new, old, rtol=0, atol=1e-4, err_msg=f"{episode} {step}")


@pytest.mark.parametrize(("family", "iterations"), [("svm", 30), ("portfolio", 17)])
def test_v1_ends_no_sooner_than_it_did(family, iterations):
    """The counts are the release's. Today's test alone passes a step earlier."""
    env, rule = gym.make("QPADMM-v1", problem=family, protocol="fast"), "active-set"
    agent, (observation, info) = qpgym.load_policy(rule, "fast"), env.reset(seed=0)
    while info["status"] == "running":
        observation, *_, info = env.step(agent(observation))
    assert (info["status"], info["iterations"]) == ("solved", iterations)
