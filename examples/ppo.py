"""Train PPO from scratch on QPADMMFast-v0, and score it: `python examples/ppo.py --seed 0`."""

import argparse
import math
from pathlib import Path
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure

import qpgym
from qpgym.agents.neural import RowPPOPolicy

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--steps", type=int, default=300_000)
parser.add_argument("--count", type=int, default=100, help="problems to score it on")
parser.add_argument("--out", type=Path, help="a new folder; by default runs/ppo-SEED")
args = parser.parse_args()
out = args.out or Path(f"runs/ppo-{args.seed}")
if out.exists():
    parser.error(f"{out} exists, and a run is never overwritten")


class Progress(gym.Wrapper):
    """Pays for each decade of residual removed, since a new agent seldom ends an episode."""

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**kwargs)
        self.error = log_error(info)
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        before, self.error = self.error, log_error(info)
        return observation, (reward + before - self.error) / 5, terminated, truncated, info


def log_error(info: dict[str, Any]) -> float:
    return math.log10(max(info["primal_residual"], info["dual_residual"], 1e-6))


def make_env() -> gym.Env:
    # One network serves every row, so small problems teach it about large ones.
    return gym.make("QPADMMFast-v0", size=60, observation="rows", max_episode_steps=40)


torch.set_num_threads(1)
model = PPO(
    RowPPOPolicy,
    make_vec_env(make_env, n_envs=32, wrapper_class=Progress),
    learning_rate=lambda remaining: 3e-3 * max(remaining, 0),
    n_steps=64,
    batch_size=512,
    n_epochs=3,
    gamma=0.9,
    gae_lambda=0.8,
    clip_range=0.3,
    seed=1000 * args.seed,  # SB3 seeds the environments with this number and those after it.
    device="cpu",
)
model.set_logger(configure(str(out), ["stdout", "csv"]))
model.learn(args.steps)
model.save(out / "model")

score = qpgym.evaluate(model, "fast/mixed", args.count)
(out / "score.txt").write_text(f"{score}\n", "utf-8")
print(score)
