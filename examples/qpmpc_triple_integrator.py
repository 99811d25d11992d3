"""Steer a mass to a goal with the MPC library qpmpc, through qpsolvers. Needs `qpmpc`."""

import numpy as np
from qpmpc import MPCProblem, solve_mpc

from qpgym.adapters.qpsolvers import register

register()

STEP, MOST_ACCELERATION = 0.1, 3.0
# The state is position, speed and acceleration, and the input is jerk.
problem = MPCProblem(
    transition_state_matrix=np.array([[1, STEP, STEP**2 / 2], [0, 1, STEP], [0, 0, 1]]),
    transition_input_matrix=np.array([[STEP**3 / 6], [STEP**2 / 2], [STEP]]),
    ineq_state_matrix=np.array([[0.0, 0, 1], [0, 0, -1]]),
    ineq_input_matrix=None,
    ineq_vector=np.full(2, MOST_ACCELERATION),
    nb_timesteps=12,
    terminal_cost_weight=1.0,
    stage_state_cost_weight=None,
    stage_input_cost_weight=1e-6,
    initial_state=np.zeros(3),
    goal_state=np.array([1.0, 0, 0]),
)

plan = solve_mpc(problem, solver="qpgym")
for step, (position, _, acceleration) in enumerate(plan.states):
    print(f"{step * STEP:.1f} s: position {position:6.3f}, acceleration {acceleration:6.3f}")
