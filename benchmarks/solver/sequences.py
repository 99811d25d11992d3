"""The control loop on which exported C is timed."""

import itertools

import numpy as np

from qpgym import QP
from qpgym.problems.families.mpc import masses
from qpgym.problems.stream import from_steps

MASSES = 6


def mpc(steps: int, seed: int) -> list[QP]:
    """Closed-loop control of Wang and Boyd's oscillating masses, pushed at random."""
    endless = masses(np.random.default_rng(seed), MASSES, condensed=False)
    return list(from_steps(itertools.islice(endless, steps)))
