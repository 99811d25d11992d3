"""The compact policy before it is trained."""

import numpy as np

from qpgym.compact import KIND, CompactPolicy, from_file
from qpgym.core.features import COUNT, DEPTH, HEADS, LOG_RHO, ONE

__all__ = ["KIND", "CompactPolicy", "from_file", "untrained"]


def untrained(rng: np.random.Generator, width: int) -> CompactPolicy:
    """Where training starts: an active-set rule whose step grows with the row's depth.

    A step of two decades per decade of depth makes ρ an interior-point method's weight, y²/μ or
    μ/slack². This takes half of that.
    """
    heads = np.zeros((HEADS, COUNT + width))
    heads[:, ONE] = (-0.2, 0.2, 1.5)
    heads[:, DEPTH] = (-3.0, 3.0, 0.0)
    heads[:, LOG_RHO] = (-0.5, -0.5, -1.2)
    return CompactPolicy(hidden=rng.standard_normal((width, COUNT)) / COUNT**0.5, heads=heads)
