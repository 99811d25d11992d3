"""Model predictive control of a cart: one Solver, and an update of the bounds at each step."""

import numpy as np
import scipy.sparse as sp

import qpgym

STEP, HORIZON = 0.1, 20
DYNAMICS = np.array([[1, STEP], [0, 1]])  # The state is position and speed.
PUSH = np.array([[STEP**2 / 2], [STEP]])
MAX_SPEED, MAX_FORCE = 1.0, 2.0

# The variables are the states 1…HORIZON, then the forces 0…HORIZON − 1.
states = 2 * HORIZON
P = sp.diags_array(np.concatenate([np.tile([10.0, 1.0], HORIZON), np.full(HORIZON, 0.1)]))
motion = sp.hstack(
    [
        sp.eye_array(states) - sp.kron(sp.eye_array(HORIZON, k=-1), DYNAMICS),
        -sp.kron(sp.eye_array(HORIZON), PUSH),
    ]
)
A = sp.vstack([motion, sp.eye_array(states + HORIZON)])
limit = np.concatenate([np.tile([np.inf, MAX_SPEED], HORIZON), np.full(HORIZON, MAX_FORCE)])
l, u = (np.concatenate([np.zeros(states), sign * limit]) for sign in (-1, 1))

solver = qpgym.Solver(P, np.zeros(states + HORIZON), A, l, u)
state, iterations = np.array([3.0, 0.0]), []
for _ in range(60):
    l[:2] = u[:2] = DYNAMICS @ state  # Only the first two rows depend on where the cart is.
    solver.update(l=l, u=u)
    result = solver.solve()
    if result.status != "solved":
        raise SystemExit(f"no plan: {result.status}")
    state = DYNAMICS @ state + PUSH[:, 0] * result.x[states]
    iterations.append(result.iterations)

print(f"the cart ends {abs(state[0]):.3f} from its target")
print(f"iterations: {iterations[0]} at first, then {np.mean(iterations[1:]):.1f} a step")
