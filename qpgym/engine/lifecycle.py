"""What happens between solves: loading data, starting, and reading the answer."""

import numpy as np

from qpgym.engine import kkt, rules
from qpgym.engine.arrays import clip, column_products, copy, fill, floats
from qpgym.engine.convexity import find_negative_curvature
from qpgym.engine.iteration import copy_iterate, is_active, refactor_if_needed
from qpgym.engine.jit import Floats, entry
from qpgym.engine.scaling import scale_matrices, scale_vectors
from qpgym.engine.termination import is_convincing, measure, passes_on_users_data, unscale
from qpgym.engine.workspace import (
    DUAL_INFEASIBLE,
    PRIMAL_INFEASIBLE,
    RUNNING,
    SOLVED,
    Iterate,
    Workspace,
)

FIRST_PROOF = 8
"""Steps say little about infeasibility before this iteration."""


@entry
def load_matrices(ws: Workspace, from_zero: bool) -> int:
    """Take up the original P and A's values. Return a variable that shows P non-convex, or −1."""
    scale_matrices(ws.problem)
    scale_vectors(ws.problem)
    kkt.load_values(ws.system, ws.problem)
    fill(ws.factored_log_rho, np.nan)
    culprit = find_negative_curvature(ws)
    if from_zero:
        start_from(ws, ws.dx[:0], ws.dnu[:0])
    return culprit


@entry
def refactor(ws: Workspace) -> None:
    refactor_if_needed(ws)


@entry
def load_vectors(ws: Workspace, q: Floats, l: Floats, u: Floats) -> None:
    """Take up new vectors. A row that was on a bound moves with it."""
    problem, (_, z, y) = ws.problem, ws.iterate
    for i in range(len(z)):
        if abs(y[i]) < min(z[i] - problem.l[i], problem.u[i] - z[i]):
            y[i] = 0.0  # The barrier leaves a trace of y on inactive rows.
    copy(q, problem.original.q)
    copy(l, problem.original.l)
    copy(u, problem.original.u)
    scale_vectors(problem)
    for i in range(len(z)):
        bound = problem.u[i] if y[i] > 0 else problem.l[i]
        if y[i] != 0 and abs(bound) < np.inf:
            z[i] = bound
        else:
            z[i], y[i] = clip(z[i], problem.l[i], problem.u[i]), 0.0


@entry
def start_from(ws: Workspace, x: Floats, y: Floats) -> None:
    """Start at a point in the user's units, with OSQP's initial ρ. An empty x or y is zero."""
    problem, iterate = ws.problem, ws.iterate
    (variables, rows, cost), l, u, z = problem.scaling, problem.l, problem.u, iterate.z
    for j in range(len(variables)):
        iterate.x[j] = x[j] / variables[j] if len(x) else 0.0
    column_products(problem.At, iterate.x, z)
    for i in range(len(rows)):
        iterate.y[i] = y[i] * cost[0] / rows[i] if len(y) else 0.0
        bound = u[i] if iterate.y[i] > 0 else l[i]
        # ADMM's own test of activity, so that an interior-point solver's tiny y counts as 0.
        pushed = clip(z[i] + iterate.y[i], l[i], u[i])
        if pushed == bound and iterate.y[i] != 0 and abs(bound) < np.inf:
            z[i] = bound
        else:
            z[i], iterate.y[i] = clip(z[i], l[i], u[i]), 0.0
    rules.spread_like_osqp(ws, rules.OSQP_LOG_RHO)
    ws.progress[0].coasting, ws.progress[0].cancellation = False, 0.0


@entry
def begin(ws: Workspace, may_finish: bool) -> None:
    """Start a solve from the current iterate and ρ. With `may_finish`, it may already be over."""
    progress, memory, z, l, u = ws.progress[0], ws.memory, ws.iterate.z, ws.problem.l, ws.problem.u
    for i in range(len(z)):
        memory.z_change[i] = memory.y_change[i] = memory.flipping[i] = 0.0
        memory.last_log_rho[i], memory.last_step[i], memory.since_flip[i] = ws.log_rho[i], 0.0, 0.0
        memory.was_active[i] = memory.activity[i] = is_active(z[i], l[i], u[i])
    progress.iterations = progress.factorizations = progress.stage = 0
    progress.until_action = progress.coasting
    progress.last_record = progress.grace = 0
    progress.work, progress.barrier, progress.next_proof = 0.0, 0.0, FIRST_PROOF
    measure(ws)
    progress.previous_primal, progress.previous_dual = progress.scaled_primal, progress.scaled_dual
    copy_iterate(ws.iterate, ws.best)
    # The starting point is the answer only until there is an iterate, however it compares.
    progress.best_error = progress.record_error = np.inf
    finished = may_finish and progress.error <= 1
    if finished and not ws.settings.scaled_termination:
        finished = passes_on_users_data(ws) and is_convincing(ws)
    progress.status = SOLVED if finished else RUNNING


@entry
def conclude(
    ws: Workspace,
) -> tuple[Floats, Floats, Floats, tuple[int, int, int], tuple[float, ...]]:
    """Return to the best iterate, and report it in the user's units.

    That is x, y and any certificate; the status, iterations and factorizations; and the
    objective, both residuals and the gap.
    """
    progress, n, m = ws.progress[0], len(ws.dx), len(ws.dnu)
    ray = ws.other_spare.y if progress.status == PRIMAL_INFEASIBLE else ws.other_spare.x
    proved = progress.status == PRIMAL_INFEASIBLE or progress.status == DUAL_INFEASIBLE
    certificate = floats(len(ray) * proved)
    copy(ray, certificate)
    if progress.error != progress.best_error:
        copy_iterate(ws.best, ws.iterate)
        measure(ws)
    if progress.best_error <= 1 and not proved:
        progress.status = SOLVED
    progress.coasting = progress.status == SOLVED and not ws.settings.scaled_termination
    answer = Iterate(floats(n), ws.spare.z, floats(m))
    unscale(ws, ws.iterate, answer)
    counts = (progress.status, progress.iterations, progress.factorizations)
    measures = (progress.objective, progress.primal, progress.dual, progress.gap)
    return answer.x, answer.y, certificate, counts, measures
