"""Whether P is positive semidefinite, to within the rounding of real data."""

import numpy as np

from qpgym.engine.arrays import fill
from qpgym.engine.iteration import factorize_aside
from qpgym.engine.jit import inlined
from qpgym.engine.workspace import Workspace

RELATIVE_SHIFT = 3e-5
"""P passes if it is definite once its diagonal grows by this share. Data printed to six digits
needs that much."""
ABSOLUTE_SHIFT = 1e-14
"""And by this share of the largest diagonal entry, for zeros that were computed."""


@inlined
def find_negative_curvature(ws: Workspace) -> int:
    """A variable that takes part in a direction of negative curvature, or −1."""
    (start, index, value), shift = ws.problem.original.P, ws.sigma
    variables, _, cost = ws.problem.scaling
    dominant, top = True, 0.0
    for j in range(len(shift)):
        diagonal = others = 0.0
        for p in range(start[j], start[j + 1]):
            if index[p] == j:
                diagonal = value[p]
            else:
                others += abs(value[p])
        dominant &= diagonal >= others
        shift[j], top = RELATIVE_SHIFT * max(diagonal, 0.0), max(top, diagonal)
    if dominant:
        return -1

    for j in range(len(shift)):
        shift[j] = (shift[j] + ABSOLUTE_SHIFT * top) * cost[0] * variables[j] ** 2
    fill(ws.rho, 1e-200)  # The rows drop out, and the KKT factorization becomes P's.
    factorize_aside(ws)
    position, pivots = ws.system.position, ws.system.pivots.value
    culprit = -1
    for j in range(len(shift)):
        failed = not (0 <= pivots[position[j]] < np.inf)
        if failed and (culprit < 0 or position[j] < position[culprit]):
            culprit = j
    return culprit
