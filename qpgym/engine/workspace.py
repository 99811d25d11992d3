"""Everything that one problem's solves read and write."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpgym.engine import kkt
from qpgym.engine.arrays import Data, floats
from qpgym.engine.jit import Floats, Singles, builder, entry
from qpgym.engine.layer import LANES
from qpgym.engine.plan import Plan
from qpgym.engine.scaling import Problem, Scaling
from qpgym.engine.structs import struct

RUNNING, SOLVED, PRIMAL_INFEASIBLE, DUAL_INFEASIBLE, MAX_ITER, TIME_LIMIT, NUMERICAL_ERROR = range(
    7
)

BLOCK = 256
"""Rows that the compact policy handles at once, so that its buffers stay in cache."""
BUFFER_ROWS = 64


class Settings(NamedTuple):
    """The fields of a protocol that kernels read."""

    alpha: float
    sigma: float
    interval: int
    log_rho_min: float
    log_rho_max: float
    eps_abs: float
    eps_rel: float
    check_gap: bool
    scaled_termination: bool
    max_iter: int
    safeguard: bool


class Iterate(NamedTuple):
    x: Floats
    z: Floats
    y: Floats


class Residuals(NamedTuple):
    Px: Floats
    Aty: Floats
    dual: Floats
    Ax: Floats
    primal: Floats


class Memory(NamedTuple):
    """What each row remembers of the last iterations."""

    z_change: Floats
    y_change: Floats
    was_active: Floats
    activity: Floats
    """A running average of being on a bound."""
    flipping: Floats
    """A running average of joining or leaving a bound."""
    last_log_rho: Floats
    last_step: Floats
    since_flip: Floats
    """How far log10 ρ moved at the last iteration, and since the row last changed sides."""


_COUNTERS = (
    "status iterations factorizations until_action stage last_record next_proof grace coasting"
)
_MEASURES = (
    "work primal dual gap objective error best_error record_error "
    "scaled_primal scaled_dual primal_scale dual_scale "
    "primal_excess dual_excess gap_excess previous_primal previous_dual cancellation "
    "barrier log_rho_cap"
)
PROGRESS = np.dtype(
    [(name, np.int64) for name in _COUNTERS.split()]
    + [(name, np.float64) for name in _MEASURES.split()]
)
"""A solve's scalars, in a record that Python can read too. See `termination.measure`."""


class State(NamedTuple):
    """All that a solve needs to go on, in the scaled problem's units."""

    scaling: Scaling
    iterate: Iterate
    best: Iterate
    residuals: Residuals
    memory: Memory
    log_rho: Floats
    factored_log_rho: Floats
    progress: NDArray[Any]


@struct
class Workspace:
    settings: Settings
    problem: Problem
    system: kkt.KKT
    iterate: Iterate
    best: Iterate
    residuals: Residuals
    memory: Memory
    log_rho: Floats
    progress: NDArray[Any]
    sigma: Floats
    rho: Floats
    factored_log_rho: Floats
    """The log10 ρ in the factorization, and NaN when it holds anything else."""
    dx: Floats
    dnu: Floats
    """The solution of the last linear system."""
    spare: Iterate
    other_spare: Iterate
    buffer: Singles


@entry
def new_workspace(plan: Plan, settings: tuple[Any, ...]) -> Workspace:
    problem = plan.problem
    n, m = len(problem.q), len(problem.l)
    return Workspace(
        Settings(*settings), problem, kkt.analyze(problem, plan),
        _zeros(n, m), _zeros(n, m),
        Residuals(floats(n), floats(n), floats(n), floats(m), floats(m)),
        Memory(
            floats(m), floats(m), floats(m), floats(m), floats(m), floats(m), floats(m), floats(m)
        ),
        floats(m), np.zeros(1, PROGRESS),
        floats(n), floats(m), floats(m + 1), floats(n), floats(m),
        _zeros(n, m), _zeros(n, m), np.zeros((BUFFER_ROWS, min(m, BLOCK) + LANES), np.float32),
    )  # fmt: skip


@entry
def state_of(ws: Workspace) -> State:
    """Views, not copies."""
    parts = (ws.problem.scaling, ws.iterate, ws.best, ws.residuals, ws.memory)
    return State(*parts, ws.log_rho, ws.factored_log_rho, ws.progress)


@entry
def data_of(ws: Workspace, scaled: bool) -> Data:
    """Views of the scaled problem, or of the original."""
    problem = ws.problem
    if scaled:
        return Data(problem.P, problem.q, problem.A, problem.l, problem.u)
    return problem.original


@builder
def _zeros(n: int, m: int) -> Iterate:
    return Iterate(floats(n), floats(m), floats(m))
