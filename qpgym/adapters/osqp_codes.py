"""The codes, constants and exception of the osqp package, version 1."""

import enum
import math

INFINITY = 1e30


class SolverStatus(enum.IntEnum):
    OSQP_SOLVED = 1
    OSQP_SOLVED_INACCURATE = 2
    OSQP_PRIMAL_INFEASIBLE = 3
    OSQP_PRIMAL_INFEASIBLE_INACCURATE = 4
    OSQP_DUAL_INFEASIBLE = 5
    OSQP_DUAL_INFEASIBLE_INACCURATE = 6
    OSQP_MAX_ITER_REACHED = 7
    OSQP_TIME_LIMIT_REACHED = 8
    OSQP_NON_CVX = 9
    OSQP_SIGINT = 10
    OSQP_UNSOLVED = 11


class SolverError(enum.IntEnum):
    OSQP_NO_ERROR = 0
    OSQP_DATA_VALIDATION_ERROR = 1
    OSQP_SETTINGS_VALIDATION_ERROR = 2
    OSQP_LINSYS_SOLVER_INIT_ERROR = 3
    OSQP_NONCVX_ERROR = 4
    OSQP_MEM_ALLOC_ERROR = 5
    OSQP_WORKSPACE_NOT_INIT_ERROR = 6
    OSQP_ALGEBRA_LOAD_ERROR = 7
    OSQP_CODEGEN_DEFINES_ERROR = 9
    OSQP_DATA_NOT_INITIALIZED = 10
    OSQP_FUNC_NOT_IMPLEMENTED = 11


class OSQPException(Exception):
    """Equals its code, `args[0]`, which is a `SolverError` or a `SolverStatus`."""

    def __init__(self, error_code: int | None = None, cause: str = "") -> None:
        super().__init__(*([] if error_code is None else [error_code]))
        self.cause = cause

    def __eq__(self, other: object) -> bool:
        return other is self or self.args[:1] == (other,)

    def __hash__(self) -> int:
        return hash(self.args[0] if self.args else None)

    def __str__(self) -> str:
        return self.cause or super().__str__()


_CONSTANTS: dict[str, float] = {
    "OSQP_INFTY": INFINITY,
    "OSQP_NAN": math.nan,
    "OSQP_USE_FLOAT": 0,
    "OSQP_USE_LONG": 0,
    "OSQP_DIRECT_SOLVER": 1,
    "OSQP_INDIRECT_SOLVER": 2,
    "OSQP_NO_PRECONDITIONER": 0,
    "OSQP_DIAGONAL_PRECONDITIONER": 1,
    **{status.name: status.value for status in SolverStatus},
}


def constant(which: str, algebra: str = "builtin") -> float:
    """A status or other constant by its name, such as `"OSQP_SOLVED"` or `"OSQP_INFTY"`."""
    if which not in _CONSTANTS:
        raise RuntimeError(f"Unknown constant {which}")
    return _CONSTANTS[which]
