"""The solve loop: choose ρ, iterate, judge."""

from qpgym.engine import certificates, network, rules, safeguard
from qpgym.engine.iteration import copy_iterate, iterate
from qpgym.engine.jit import Singles, entry, inlined, kernel
from qpgym.engine.termination import is_convincing, measure, passes_on_users_data
from qpgym.engine.workspace import MAX_ITER, NUMERICAL_ERROR, RUNNING, SOLVED, Workspace

EXTERNAL, OSQP, ACTIVE_SET, COMPACT = range(4)
COASTING_GAIN = 100.0
GRACE = 30
"""Extra iterations for an answer that passes the test but is not convincing."""


Chooser = tuple[int, float, Singles, Singles]
"""A policy as the loop sees it: its kind, a rule's step in decades, and a network's weights."""


@entry
def run(ws: Workspace, chooser: Chooser, work_budget: float) -> int:
    """Iterate until a verdict, until the budget is spent or until an external action is due."""
    progress, settings = ws.progress[0], ws.settings
    work_limit = progress.work + work_budget
    while progress.status == RUNNING and progress.work < work_limit:
        if progress.until_action == 0:
            if progress.stage != safeguard.POLICY:
                safeguard.act(ws)
            elif chooser[0] == EXTERNAL:
                break
            else:
                _choose(ws, chooser)
            progress.until_action = settings.interval
        progress.until_action -= 1
        error_before, overflowed = progress.error, not iterate(ws)
        if not overflowed:
            measure(ws)
            progress.status = judge(ws)
        if progress.status == RUNNING:
            progress.status = _go_on(ws, overflowed)
        if progress.coasting:
            _coast(ws, error_before)
    return progress.status


@inlined
def _choose(ws: Workspace, chooser: Chooser) -> None:
    kind, step, hidden_weights, head_weights = chooser
    if kind == OSQP:
        rules.osqp(ws)
    elif kind == ACTIVE_SET:
        rules.active_set(ws, step, rules.RULE_REACH, False)
    else:
        network.act(ws, hidden_weights, head_weights)


@kernel
def _coast(ws: Workspace, error_before: float) -> None:
    """A re-solve keeps the last solve's ρ and factorization while they work this well."""
    progress = ws.progress[0]
    progress.coasting = progress.error < error_before / COASTING_GAIN
    progress.until_action = progress.coasting


@inlined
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
