"""Writes a folder of QPs: a cart's controller, from many starting states. See run.sh."""

import sys
from pathlib import Path

import numpy as np

import qpgym
from qpgym.problems import save

STEPS, PERIOD = 15, 0.2
F, B = np.array([[1, PERIOD], [0, 1]]), np.array([[PERIOD**2 / 2], [PERIOD]])


def controller(state: np.ndarray) -> qpgym.QP:
    """The variables are the accelerations, then the states. The first two rows fix the start."""
    states = 2 * (STEPS + 1)
    effect = np.kron(np.eye(STEPS + 1, STEPS, k=-1), B)
    dynamics = np.hstack([-effect, np.eye(states) - np.kron(np.eye(STEPS + 1, k=-1), F)])
    start = np.pad(state, (0, states - 2))
    limit = np.concatenate([np.ones(STEPS), np.tile([np.inf, 1.5], STEPS + 1)])
    cost = np.concatenate([np.full(STEPS, 0.1), np.tile([1, 0.1], STEPS + 1)])
    A = np.vstack([dynamics, np.eye(len(cost))])
    return qpgym.QP(np.diag(cost), 0 * cost, A, [*start, *-limit], [*start, *limit])


if __name__ == "__main__":
    for k, state in enumerate(np.random.default_rng(0).uniform((-5, -1), (5, 1), (40, 2))):
        save(controller(state), Path(sys.argv[1], f"{k}.npz"))
