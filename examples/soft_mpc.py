"""A cart rides out a gust that breaks its speed limit. It saves soft_mpc.png."""

import matplotlib.pyplot as plt
import numpy as np

import qpgym

PERIOD, HORIZON, STEPS = 0.1, 25, 90
MAX_SPEED, MAX_FORCE = 1.0, 1.0
GUST = range(20, 24)  # The steps in which it blows.

# The variables are the forces. These give what they add to the later speeds and positions.
TO_SPEED = PERIOD * np.tri(HORIZON)
TO_POSITION = TO_SPEED @ TO_SPEED
P = 10 * TO_POSITION.T @ TO_POSITION + 3 * TO_SPEED.T @ TO_SPEED + 0.1 * np.eye(HORIZON)
A = np.vstack([np.eye(HORIZON), TO_SPEED])
LIMITS = np.repeat([MAX_FORCE, MAX_SPEED], HORIZON)


def drive(speed_weight: float) -> np.ndarray:
    """Each step's position, speed and force, for as long as there is a plan."""
    weights = np.repeat([np.inf, speed_weight], HORIZON)  # The motor's limit is always hard.
    solver = qpgym.Solver(P, np.zeros(HORIZON), A, -LIMITS, LIMITS, soft=weights)
    position, speed, path = -5.0, 0.0, []
    for step in range(STEPS):
        speeds = np.full(HORIZON, speed)  # Without any force.
        q = 10 * TO_POSITION.T @ (position + TO_SPEED @ speeds) + 3 * TO_SPEED.T @ speeds
        drift = np.concatenate([np.zeros(HORIZON), speeds])
        solver.update(q=q, l=-LIMITS - drift, u=LIMITS - drift)
        result = solver.solve()
        if result.status != "solved":
            print(f"weight {speed_weight:g}: {result.status} at {step * PERIOD:.1f} s")
            break
        path.append((position, speed, result.x[0]))
        speed += PERIOD * (result.x[0] + 2.5 * (step in GUST))
        position += PERIOD * speed
    return np.array(path)


hard, soft = drive(np.inf), drive(1000)
print(f"with a soft limit the cart ends {abs(soft[-1, 0]):.3f} from its target")

figure, axes = plt.subplots(3, sharex=True, figsize=(6.4, 4.2), layout="constrained")
time = PERIOD * np.arange(STEPS)
for k, name in enumerate(("position", "speed", "force")):
    axes[k].axvspan(time[GUST.start], time[GUST.stop], color="0.9", label="gust")
    axes[k].plot(time, soft[:, k], label="soft speed limit")
    axes[k].plot(time[len(hard) - 1], hard[-1, k], "rx", label="a hard limit's last plan")
    axes[k].set_ylabel(name)
axes[1].axhline(MAX_SPEED, color="0.4", linestyle=":")
axes[2].set_xlabel("seconds")
axes[0].legend(loc="lower right", fontsize="small")
figure.savefig("soft_mpc.png", dpi=100)
plt.close(figure)
