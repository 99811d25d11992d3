"""Takes over from a policy that stalls: first with rules, and in the end with a fixed ρ.

A stage lasts while it keeps halving the error. So either some stage drives the error to zero,
or the last is reached, where ρ no longer changes and ADMM's convergence proof applies.
"""

from qpgym.engine import rules
from qpgym.engine.iteration import copy_iterate
from qpgym.engine.jit import kernel
from qpgym.engine.termination import measure
from qpgym.engine.workspace import Workspace

POLICY, FIXED = 0, 4
PATIENCE = (80, 150, 300, 600)
"""For each stage, the iterations it may go without halving the error."""
RULE_STEP = (0.0, 1.5, 0.7, 0.3)
RULE_REACH = (0.0, 8.0, 6.0, 4.0)
"""Each fallback is a gentler active-set rule, in decades of ρ."""


@kernel
def watch(ws: Workspace, overflowed: bool) -> None:
    """Move on a stage if this one has stalled or overflowed."""
    progress = ws.progress[0]
    if progress.error < progress.record_error / 2:
        progress.record_error, progress.last_record = progress.error, progress.iterations
    if progress.stage == FIXED:
        return
    if overflowed or progress.iterations - progress.last_record > PATIENCE[progress.stage]:
        progress.stage += 1
        progress.last_record, progress.until_action = progress.iterations, 0
        copy_iterate(ws.best, ws.iterate)
        measure(ws)
        rules.spread_like_osqp(ws, rules.OSQP_LOG_RHO, ws.log_rho)


@kernel
def act(ws: Workspace) -> None:
    stage = ws.progress[0].stage
    if stage != FIXED:
        rules.active_set(ws, RULE_STEP[stage], RULE_REACH[stage], ws.log_rho)
