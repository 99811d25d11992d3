"""Write an agent, run it in the environment, score it, then hand it to the solver."""

import gymnasium as gym
import numpy as np

import qpgym
from qpgym.problems import generate


class StiffenActiveRows:
    """Multiplies ρ by 100 on rows that sit on a bound, and divides it elsewhere."""

    protocol = qpgym.FAST
    history = 0

    def __call__(self, observation: dict[str, np.ndarray]) -> np.ndarray:
        slack = observation["dual"][:, 4]
        change = np.where(slack == 0, 2.0, -2.0)
        return self.protocol.to_action(observation["log_rho"] + change)


agent = StiffenActiveRows()

env = gym.make("QPADMM-v1", problem="lasso", protocol=agent.protocol, history=agent.history)
for seed in range(3):
    observation, info = env.reset(seed=seed)
    while info["status"] == "running":
        observation, reward, terminated, truncated, info = env.step(agent(observation))
    print(f"episode {seed}: {info['status']} in {info['iterations']} iterations")

score = qpgym.evaluate(agent, "fast/portfolio", count=5, baselines=["osqp"])
print(score)

result = qpgym.solve(generate("portfolio"), policy=agent)  # Here the safeguard may step in.
print(f"in the solver: {result.status} in {result.iterations} iterations")
