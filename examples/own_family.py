"""Add a family of problems, and use it wherever a built-in one goes."""

import gymnasium as gym
import numpy as np

import qpgym
from qpgym.problems import generate, register, save


def isotonic(rng: np.random.Generator, size: int) -> qpgym.QP:
    """The rising curve nearest to `size` noisy samples."""
    samples = np.linspace(0, 1, size) + rng.normal(0, 0.2, size)
    rises = np.diff(np.eye(size), axis=0)
    return qpgym.QP(np.eye(size), -samples, rises, l=np.zeros(size - 1), r=samples @ samples / 2)


register("isotonic", isotonic, size=(20, 30))

result = qpgym.solve(generate("isotonic", seed=0, size=200))
print(f"{result.status} in {result.iterations} iterations, objective {result.objective:.4f}")

env = gym.make("QPADMM-v1", problem=["isotonic", "lasso"])
print(f"the environment's actions have shape {env.action_space.shape}")

# Another process does not see `register`, but `qpgym train --problem isotonic_files` reads these.
for seed in range(20):
    save(generate("isotonic", seed), f"isotonic_files/{seed}.npz")
