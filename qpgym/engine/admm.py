"""The Python face of the engine. The environment and `solve` both drive this class."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from qpgym import limits, validation
from qpgym.engine import lifecycle, loop, workspace
from qpgym.engine import plan as plans
from qpgym.engine.admission import admit
from qpgym.engine.arrays import Arrays, Data, Sparse
from qpgym.engine.jit import Floats, without_collections
from qpgym.engine.ordering import reorder
from qpgym.engine.plan import AUTOMATIC
from qpgym.engine.workspace import Settings, State
from qpgym.errors import ProblemError
from qpgym.protocol import FAST, SCALINGS, Protocol
from qpgym.result import Status

STATUSES: tuple[Status | None, ...] = (None, *Status)
"""By the engine's status code."""
NO_WEIGHTS = np.zeros((0, 0), np.float32)
EXTERNAL: loop.Chooser = (loop.EXTERNAL, 0.0, NO_WEIGHTS, NO_WEIGHTS)
ZERO = np.zeros(0)
"""Stands for a zero x or y of any length."""


class ADMM:
    """One problem's ADMM: scaled, ordered and analysed once, then solved any number of times.

    It keeps its own copy of the problem. Its arrays are in the scaled problem's units.
    """

    def __init__(
        self,
        arrays: Arrays,
        protocol: Protocol,
        method: int = AUTOMATIC,
        state: State | None = None,
    ) -> None:
        """`method` forces a kind of factorization, and `state` takes over another's solve."""
        self.protocol, self._method, limit = protocol, method, int(limits.MAX_FACTOR_ENTRIES)
        admitted = admit(arrays, SCALINGS.index(protocol.scaling), method, limit)
        plan, good_enough = admitted or validation.name_fault(arrays)
        if not good_enough:
            plan = reorder(plan, method, limit)
        self.workspace = workspace.new_workspace(plan, _settings(protocol))
        if state is not None:
            for target, source in zip(_leaves(self.state), _leaves(state), strict=True):
                target[:] = source
        _require_convex(lifecycle.load_matrices(self.workspace, state is None))

    @functools.cached_property
    def state(self) -> State:
        """Live views of the iterate, its residuals and ρ."""
        return workspace.state_of(self.workspace)

    @functools.cached_property
    def scaled(self) -> Data:
        return workspace.data_of(self.workspace, True)

    @functools.cached_property
    def data(self) -> Data:
        """The problem in the user's units."""
        return workspace.data_of(self.workspace, False)

    @functools.cached_property
    def progress(self) -> np.void:
        return self.state.progress[0]

    @property
    def log_rho(self) -> Floats:
        return self.state.log_rho

    @property
    def iterations(self) -> int:
        return int(self.progress["iterations"])

    @property
    def factorizations(self) -> int:
        return int(self.progress["factorizations"])

    @property
    def work(self) -> float:
        """The cost of this solve so far, in sparse multiply-adds."""
        return float(self.progress["work"])

    @property
    def primal_residual(self) -> float:
        """As the protocol tests it: of the scaled problem or of the user's."""
        return float(
            self.progress["scaled_primal" if self.protocol.scaled_termination else "primal"]
        )

    @property
    def dual_residual(self) -> float:
        return float(self.progress["scaled_dual" if self.protocol.scaled_termination else "dual"])

    @property
    def awaits_action(self) -> bool:
        return self.progress["until_action"] == 0 and self.progress["stage"] == 0

    def start_from(self, x: Floats = ZERO, y: Floats = ZERO) -> None:
        lifecycle.start_from(self.workspace, x, y)

    def begin(self, may_finish: bool = False) -> None:
        lifecycle.begin(self.workspace, may_finish)

    def set_log_rho(self, log_rho: Floats) -> None:
        """Act from outside: hold this ρ for the next `interval` iterations."""
        low, high = self.protocol.log_rho_min, self.protocol.log_rho_max
        np.minimum(np.maximum(log_rho, low), high, out=self.log_rho)
        self.progress["until_action"] = self.protocol.interval

    def run(self, chooser: loop.Chooser = EXTERNAL, work_budget: float = math.inf) -> Status | None:
        """Iterate until the end, until the budget is spent or until an outside action is due."""
        return STATUSES[loop.run(self.workspace, chooser, work_budget)]

    def with_matrices(self, P: Sparse, A: Sparse) -> "ADMM":
        """This solve with a new P and A: itself if their patterns fit. An error changes nothing."""
        pairs = ((self.data.P, P), (self.data.A, A))
        if not all(_same_pattern(old, new) for old, new in pairs):
            arrays = self.data._replace(P=P, A=A).flat()
            return ADMM(arrays, self.protocol, self._method, self.state)
        backup = [old.value.copy() for old, _ in pairs]
        try:
            self._load_matrices(P.value, A.value)
        except ProblemError:
            self._load_matrices(*backup)
            raise
        return self

    def _load_matrices(self, P_values: Floats, A_values: Floats) -> None:
        self.data.P.value[:], self.data.A.value[:] = P_values, A_values
        _require_convex(lifecycle.load_matrices(self.workspace, False))

    def __reduce__(self) -> tuple[Any, ...]:
        return ADMM, (self.data.flat(), self.protocol, self._method, self.state), self.state

    def __setstate__(self, state: State) -> None:
        """A copy has to repeat the factorization, but is not charged for it."""
        if np.array_equal(state.factored_log_rho, [*state.log_rho, 0]):
            lifecycle.refactor(self.workspace)
        self.state.progress[:] = state.progress


@functools.cache
@without_collections()
def precompile() -> None:
    """Compile or load the kernels before any clock starts, so that no time limit pays for it."""
    arrays = validation.as_arrays([[1.0]], [1.0], None, None, None)
    plan, _ = admit(arrays, 0, plans.SCALAR, 0) or validation.name_fault(arrays)
    plans.adjacency(plan)
    plans.better_plan(plan, np.arange(1), plans.SCALAR)
    admm = ADMM(arrays, FAST)
    admm.start_from()
    admm.begin()
    admm.run()
    lifecycle.conclude(admm.workspace)


@functools.lru_cache(maxsize=64)
def _settings(protocol: Protocol) -> tuple[Any, ...]:
    return tuple(getattr(protocol, field) for field in Settings._fields)


def _require_convex(culprit: int) -> None:
    if culprit >= 0:
        raise ProblemError(
            f"the problem is not convex: P is not positive semidefinite, as shows at "
            f"P[{culprit}, {culprit}]"
        )


def _same_pattern(old: Sparse, new: Sparse) -> bool:
    return np.array_equal(old.start, new.start) and np.array_equal(old.index, new.index)


def _leaves(nested: tuple[Any, ...]) -> Iterator[np.ndarray]:
    for part in nested:
        yield from _leaves(part) if isinstance(part, tuple) else (part,)
