from collections.abc import Callable
from typing import Any

import numpy as np

from qpgym.core.views import Data, Floats, Sparse, State
from qpgym.protocol import Protocol
from qpgym.result import Result, Status

CPU_HAS_AVX2: bool
STATUSES: tuple[Status | None, ...]
STAGES: tuple[str, ...]
DERIVATIVES: tuple[str, ...]
FEATURES: tuple[str, ...]
HEADS: int
MAX_HIDDEN: int
PRIMAL_FEATURES: int
DUAL_FEATURES: int
SIGNED_LOG_LIMIT: float
OSQP_EQUALITY_BOOST: float
RULE_REACH: float

def read_matrix(name: str, given: Any, rows: int | None, columns: int) -> tuple[Sparse, int]: ...
def read_weights(soft: Any, soft_quadratic: Any, m: int) -> tuple[Floats | None, Floats | None]: ...
def read_problem(P: Any, q: Any, A: Any, l: Any, u: Any) -> Data: ...

class NativePolicy:
    kind: str
    def __init__(
        self,
        kind: str,
        step: float = 0.0,
        hidden: Any = None,
        heads: Any = None,
        hands_over: bool = False,
        opens: bool = False,
        resolve_hidden: Any = None,
        resolve_heads: Any = None,
    ) -> None: ...

class ADMM:
    protocol: Protocol
    time_limit: float
    setup_time: float
    constant: float
    data: Data
    weights: tuple[Floats | None, Floats | None]
    scaled: Data
    state: State
    log_rho: Floats
    iterations: int
    factorizations: int
    work: float
    primal_residual: float
    dual_residual: float
    objective: float
    gap: float
    best_error: float
    stage: str
    opened: bool
    method: str
    factor_work: float
    ordering: np.ndarray
    memory_needed: int
    out_of_time: bool
    awaits_action: bool
    def __init__(
        self,
        P: Any,
        q: Any,
        A: Any,
        l: Any,
        u: Any,
        protocol: Protocol,
        time_limit: float = ...,
        v0_verdicts: bool = False,
        method: str = "automatic",
        keep_zeros: bool = False,
        order: Any = None,
        reuses_matrices: bool = False,
        cache_bytes: int | None = None,
        soft: Any = None,
        soft_quadratic: Any = None,
    ) -> None: ...
    def begin(self, may_finish: bool = False, policy: NativePolicy | None = None) -> None: ...
    def run(
        self, policy: NativePolicy | None = None, work_budget: float = ...
    ) -> Status | None: ...
    def conclude(self) -> Result: ...
    def polish(self, policy: NativePolicy | None) -> None: ...
    def solve(self, policy: NativePolicy, polish: bool = False) -> Result: ...
    def set_log_rho(self, log_rho: Any) -> None: ...
    def act(self, action: np.ndarray, log_rho_min: float, log_rho_max: float) -> None: ...
    def update(
        self,
        q: Any = None,
        l: Any = None,
        u: Any = None,
        P: Any = None,
        A: Any = None,
        soft: Any = None,
        soft_quadratic: Any = None,
    ) -> ADMM: ...
    def warm_start(
        self, x: Any = None, y: Any = None, x_name: str = "x", y_name: str = "y"
    ) -> None: ...
    def cold_start(self) -> None: ...
    def change_protocol(self, protocol: Protocol) -> None: ...

def write_graph(admm: ADMM, arrays: dict[str, np.ndarray]) -> None: ...
def remember(admm: ADMM, arrays: dict[str, np.ndarray]) -> None: ...
def observe(admm: ADMM, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]: ...

class Batch:
    certificates: dict[int, Floats]
    def __init__(
        self,
        count: int,
        problem_at: Callable[[int], tuple[Any, ...]],
        stacks: tuple[np.ndarray | None, ...] | None,
        protocol: Protocol,
        policy: NativePolicy,
        time_limit: float,
        polishes: bool = False,
    ) -> None: ...
    def check(self) -> None: ...
    def sizes(self) -> np.ndarray: ...
    def start_at(self, x: Floats | None, y: Floats | None) -> None: ...
    def differentiate(self, of_x: Floats, of_y: Floats) -> None: ...
    def solve(self) -> None: ...
    def cancel(self) -> None: ...
    def raise_fault(self) -> None: ...
    def results(self) -> tuple[Any, Any, Any, np.ndarray]: ...
