"""Takes over from a policy that stalls: first with rules, and in the end with a fixed ρ.

A stage lasts while it keeps halving the error. So either some stage drives the error to zero,
or the last is reached, where ρ no longer changes and ADMM's convergence proof applies.
"""

import numpy as np

from qpgym.engine import barrier, rules
from qpgym.engine.arrays import clip, fill
from qpgym.engine.iteration import copy_iterate
from qpgym.engine.jit import kernel
from qpgym.engine.termination import measure
from qpgym.engine.workspace import Workspace

POLICY, BARRIER, CENTERING, CROSSOVER, RULE, GENTLE_RULE, FIXED = range(7)
"""BARRIER lowers μ, and is watched by it. CENTERING holds μ, and CROSSOVER removes it."""
PATIENCE = (30, 40, 4, 30, 150, 600)
"""For each stage, the iterations that it may go without halving the error."""


@kernel
def watch(ws: Workspace, overflowed: bool) -> None:
    """Move on a stage if this one is done, has stalled or has overflowed."""
    progress = ws.progress[0]
    error = progress.barrier if progress.stage == BARRIER else progress.error
    if error < progress.record_error / 2:
        progress.record_error, progress.last_record = error, progress.iterations
    if progress.stage == FIXED:
        return
    stalled = progress.iterations - progress.last_record > PATIENCE[progress.stage]
    if progress.stage == BARRIER and not barrier.lower(ws):
        stalled = True
    if stalled or overflowed:
        progress.stage += 1
        progress.last_record, progress.record_error = progress.iterations, np.inf
        progress.until_action = 0
        _enter(ws)


@kernel
def _enter(ws: Workspace) -> None:
    (x, z, y), l, u, progress = ws.iterate, ws.problem.l, ws.problem.u, ws.progress[0]
    if progress.stage == CROSSOVER:
        progress.barrier, progress.until_action = 0.0, 1  # No row is on a bound yet.
    elif progress.stage != CENTERING:
        # The point where another method got stuck is a worse start than 0.
        fill(x, 0.0)
        for i in range(len(z)):
            z[i], y[i] = clip(0.0, l[i], u[i]), 0.0
        rules.spread_like_osqp(ws, rules.OSQP_LOG_RHO)
        if progress.stage == BARRIER:
            barrier.start(ws)
        elif progress.stage == FIXED:
            copy_iterate(ws.best, ws.iterate)
        measure(ws)


@kernel
def act(ws: Workspace) -> None:
    """The barrier sets ρ as it projects, and the fixed stage leaves it."""
    stage = ws.progress[0].stage
    if CROSSOVER <= stage < FIXED:
        step, reach = (0.3, 5.0) if stage == GENTLE_RULE else (1.0, rules.RULE_REACH)
        rules.active_set(ws, step, reach, stage == CROSSOVER)
