import gymnasium as gym
import numpy as np
import pytest
from problem_checks import refused_within

from qpgym import QP, limits
from qpgym.problems import families, registry


@pytest.mark.parametrize("problem", ["random_qp", "control", ["planning", "lp"]], ids=str)
def test_an_observation_past_the_limit_is_refused_before_a_problem_is_built(problem):
    gym.make("QPADMM-v0")
    with refused_within(megabytes=30, match="size 600,000 is too.*MAX_OBSERVATION_BYTES"):
        gym.make("QPADMM-v0", problem=problem, size=(10, 600_000))


@pytest.mark.parametrize("family", families())
def test_an_observation_just_within_the_limit_is_not_refused(family, monkeypatch):
    first = gym.make("QPADMM-v0", problem=family, size=2000)
    size = sum(box.low.nbytes for box in first.observation_space.values())
    monkeypatch.setattr(limits, "MAX_OBSERVATION_BYTES", size)
    again = gym.make("QPADMM-v0", problem=family, size=2000)
    assert again.unwrapped.capacity == first.unwrapped.capacity


class Blind:
    def space(self, capacity, protocol):
        return gym.spaces.Discrete(1)


def test_another_observer_is_not_refused_for_the_size_of_the_graph(monkeypatch):
    monkeypatch.setattr(limits, "MAX_OBSERVATION_BYTES", 1000)
    assert gym.make("QPADMM-v0", size=2000, observation=Blind()).action_space.shape == (6000,)


def test_a_registered_family_need_not_grow_with_its_size(monkeypatch):
    monkeypatch.setattr(registry, "_FAMILIES", dict(registry._FAMILIES))
    registry.register("steep", lambda rng, size: QP(size * np.eye(3), rng.random(3)))
    assert gym.make("QPADMM-v0", problem="steep", size=10**7).unwrapped.capacity.variables == 3
