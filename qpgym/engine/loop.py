"""The solve loop: choose ρ, iterate, judge."""

from typing import NamedTuple

from qpgym.engine import certificates, network, rules, safeguard
from qpgym.engine.iteration import copy_iterate, iterate
from qpgym.engine.jit import Floats, entry, kernel
from qpgym.engine.termination import is_convincing, measure, passes_on_users_data
from qpgym.engine.workspace import MAX_ITER, NUMERICAL_ERROR, RUNNING, SOLVED, Workspace

EXTERNAL, OSQP, ACTIVE_SET, COMPACT = range(4)
GRACE = 30
"""Extra iterations for an answer that passes the test but is not convincing."""


class Chooser(NamedTuple):
    """A policy as the loop sees it."""

    kind: int
    step: float
    """The active-set rule's, in decades."""
    network: network.Network


@entry
def run(ws: Workspace, chooser: Chooser, work_budget: float) -> int:
    """Iterate until a verdict, until the budget is spent or until an external action is due."""
    progress, settings = ws.progress[0], ws.settings
    work_limit = progress.work + work_budget
    while progress.status == RUNNING and progress.work < work_limit:
        if progress.until_action == 0:
            if progress.stage != safeguard.POLICY:
                safeguard.act(ws)
            elif chooser.kind == EXTERNAL:
                break
            else:
                choose(ws, chooser, ws.log_rho)
            progress.until_action = settings.interval
        progress.until_action -= 1
        overflowed = not iterate(ws)
        if not overflowed:
            measure(ws)
            progress.status = judge(ws)
        if progress.status == RUNNING:
            progress.status = _go_on(ws, overflowed)
    return progress.status


@kernel
def choose(ws: Workspace, chooser: Chooser, log_rho: Floats) -> None:
    """Replace the current log10 ρ, given in `log_rho`, with a compiled policy's next."""
    if chooser.kind == OSQP:
        rules.osqp(ws, log_rho)
    elif chooser.kind == ACTIVE_SET:
        rules.active_set(ws, chooser.step, ws.settings.log_rho_max - ws.settings.log_rho_min, log_rho)
    else:
        network.act(ws, chooser.network, log_rho)


@kernel
def judge(ws: Workspace) -> int:
    progress = ws.progress[0]
    passes = progress.error <= 1
    if passes and not ws.settings.scaled_termination:
        passes = passes_on_users_data(ws)
        progress.error = progress.error if passes else 1.001
    if passes or progress.error <= progress.best_error:
        progress.best_error = progress.error
        copy_iterate(ws.iterate, ws.best)
    if passes and (ws.settings.scaled_termination or is_convincing(ws)):
        return SOLVED
    if progress.iterations >= progress.next_proof:
        verdict = certificates.search(ws)
        if verdict != RUNNING:
            return verdict
    progress.grace += progress.best_error <= 1
    return SOLVED if progress.grace > GRACE else RUNNING


@kernel
def _go_on(ws: Workspace, overflowed: bool) -> int:
    progress, guarded = ws.progress[0], ws.settings.safeguard
    if overflowed and (not guarded or progress.stage == safeguard.FIXED):
        return NUMERICAL_ERROR
    if progress.iterations >= ws.settings.max_iter:
        return MAX_ITER
    if guarded:
        safeguard.watch(ws, overflowed)
    return RUNNING
