"""Record a controller's QPs, fine-tune the solver on them, and export it as C."""

import subprocess
import sys

import numpy as np
import scipy.sparse as sp

import qpgym
from qpgym.problems import load_stream, save_stream

STEP, HORIZON, STATES = 0.1, 20, 40
DYNAMICS, PUSH = np.array([[1, STEP], [0, 1]]), np.array([[STEP**2 / 2], [STEP]])

# A cart follows a moving target. The variables are its states, then its forces.
P = sp.diags_array(np.concatenate([np.tile([10.0, 1.0], HORIZON), np.full(HORIZON, 0.1)]))
later = sp.eye_array(STATES) - sp.kron(sp.eye_array(HORIZON, k=-1), DYNAMICS)
motion = sp.hstack([later, -sp.kron(sp.eye_array(HORIZON), PUSH)])
A = sp.vstack([motion, sp.eye_array(STATES + HORIZON)])
limit = np.concatenate([np.zeros(STATES), np.tile([np.inf, 1], HORIZON), np.full(HORIZON, 2)])
q, l, u = np.zeros(STATES + HORIZON), -limit, limit.copy()

solver, state, recorded = qpgym.Solver(P, q, A, l, u), np.zeros(2), []
for step in range(120):
    q[:STATES:2] = -10 * 2 * np.sin(step / 10)
    l[:2] = u[:2] = DYNAMICS @ state
    recorded.append(qpgym.QP(P, q, A, l, u))  # It copies its parts.
    solver.update(q=q, l=l, u=u)
    state = DYNAMICS @ state + PUSH[:, 0] * solver.solve().x[STATES]
save_stream(recorded, "cart.npz")

# It prints the time saved on the last quarter of the steps, which it does not train on.
train = "train --problem cart.npz --steps 20 --pairs 16 --out cart-run"
subprocess.run([sys.executable, "-m", "qpgym", *train.split()], check=True)

tuned = qpgym.Solver(load_stream("cart.npz")[0], policy="cart-run/policy.safetensors")
print("C is in", tuned.export("cart-c", prefix="cart", cache_bytes=100_000))
