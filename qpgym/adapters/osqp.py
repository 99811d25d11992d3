"""qpgym behind the interface of the osqp package, version 1, which need not be installed."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from qpgym.adapters import osqp_settings
from qpgym.adapters.osqp_codes import INFINITY, OSQPException, SolverError, SolverStatus, constant
from qpgym.adapters.osqp_data import Data, starting_point, vector, with_entries
from qpgym.errors import ProblemError
from qpgym.policy import PolicyLike, load_policy
from qpgym.result import Result, Status
from qpgym.solver import Solver

__all__ = [
    "OSQP",
    "OSQPException",
    "SolverError",
    "SolverStatus",
    "__version__",
    "algebra_available",
    "algebras_available",
    "constant",
    "default_algebra",
]

__version__ = "1.1.3"
"""Of the osqp package that this follows. Callers such as CVXPY choose their calls by it."""

EXACT = 1e-9
"""Residuals this small count as polished, even if they were so before."""

_STATUSES = {
    Status.SOLVED: (SolverStatus.OSQP_SOLVED, "solved"),
    Status.PRIMAL_INFEASIBLE: (SolverStatus.OSQP_PRIMAL_INFEASIBLE, "primal infeasible"),
    Status.DUAL_INFEASIBLE: (SolverStatus.OSQP_DUAL_INFEASIBLE, "dual infeasible"),
    Status.MAX_ITER: (SolverStatus.OSQP_MAX_ITER_REACHED, "maximum iterations reached"),
    Status.TIME_LIMIT: (SolverStatus.OSQP_TIME_LIMIT_REACHED, "run time limit reached"),
    Status.NUMERICAL_ERROR: (SolverStatus.OSQP_UNSOLVED, "unsolved"),
}
_UNKNOWN_FIGURES = dict.fromkeys(
    (
        *("obj_val", "dual_obj_val", "duality_gap", "prim_res", "dual_res"),
        *("rho_estimate", "primdual_int", "rel_kkt_error"),
    ),
    math.nan,
)


def default_algebra() -> str:
    """Always `"builtin"`."""
    return "builtin"


def algebras_available() -> list[str]:
    """Only the default."""
    return [default_algebra()]


def algebra_available(algebra: str) -> bool:
    """True only of the default."""
    return algebra in algebras_available()


class OSQP:
    """Stands in for `osqp.OSQP`. docs/from-osqp.md lists the differences.

    Args:
        algebra: Has no effect.
        policy: What chooses ρ, as for `qpgym.Solver`.
    """

    solver_type = "direct"
    constant = staticmethod(constant)

    def __init__(self, *, algebra: str = "builtin", policy: PolicyLike | None = None) -> None:
        self.algebra = algebra
        self.n: int | None = None
        self.m: int | None = None
        self.settings = SimpleNamespace(**osqp_settings.DEFAULTS)
        self._policy = None if policy is None else load_policy(policy)
        self._solver: Solver | None = None

    def setup(
        self,
        P: Any = None,
        q: Any = None,
        A: Any = None,
        l: Any = None,
        u: Any = None,
        **settings: Any,
    ) -> None:
        """Set up: minimize ½xᵀPx + qᵀx subject to l ≤ Ax ≤ u. Only P's upper triangle is read."""
        settings = osqp_settings.changed(osqp_settings.DEFAULTS, settings)
        options: dict[str, Any] = {"policy": self._policy, **osqp_settings.for_solver(settings)}
        with _as_osqp_errors():
            data, is_convex = Data.of(P, q, A, l, u), True
            rest = data.q, data.A, data.l, data.u
            try:
                solver = Solver(data.P, *rest, **options)
            except ProblemError as error:
                if not _is_about_convexity(error):
                    raise
                # OSQP refuses here only if σ does not hide the fault. Otherwise `solve` reports it.
                shifted = data.P + settings["sigma"] * sp.identity(len(data.q), format="csc")
                solver, is_convex = Solver(shifted, *rest, **options), False
        self._solver, self._data, self._is_convex = solver, data, is_convex
        self._setup_time: float | None = None
        self.m, self.n = data.A.shape
        self.settings = SimpleNamespace(**settings)

    def update(
        self,
        *,
        q: Any = None,
        l: Any = None,
        u: Any = None,
        Px: Any = None,
        Px_idx: Any = None,
        Ax: Any = None,
        Ax_idx: Any = None,
    ) -> None:
        """Replace vectors, and stored entries of A and of P's upper triangle, counted by columns.

        An error leaves all as it was.
        """
        solver, data = self._ready(), self._data
        with _as_osqp_errors():
            given = {"q": q, "l": l, "u": u}
            parts = {name: vector(name, part) for name, part in given.items() if part is not None}
            if Px is not None or Px_idx is not None:
                parts["P"] = with_entries("Px", data.P, Px, Px_idx)
            if Ax is not None or Ax_idx is not None:
                parts["A"] = with_entries("Ax", data.A, Ax, Ax_idx)
            try:
                solver.update(**parts)
                self._is_convex |= "P" in parts
            except ProblemError as error:
                if not _is_about_convexity(error):
                    raise
                # The next update may mend P, so this is a fault only if it is solved.
                solver.update(**{name: part for name, part in parts.items() if name != "P"})
                self._is_convex = False
        vars(data).update(parts)

    def update_settings(self, **settings: Any) -> None:
        solver, settings = self._ready(), osqp_settings.changed(vars(self.settings), settings)
        solver.update_settings(**osqp_settings.for_solver(settings))
        vars(self.settings).update(settings)

    def warm_start(self, x: Any = None, y: Any = None) -> None:
        """Start the next solve from x and y. As in OSQP, this turns `warm_starting` on.

        An entry that is not finite, as in the answer to an infeasible problem, starts from zero.
        """
        with _as_osqp_errors():
            self._ready().warm_start(starting_point("x", x), starting_point("y", y))
        self.settings.warm_starting = True

    def solve(self, raise_error: bool | None = None) -> SimpleNamespace:
        """Returns `x`, `y`, `prim_inf_cert`, `dual_inf_cert` and `info`. What is absent is NaN.

        Raises:
            OSQPException: The problem was not solved, and `raise_error` is true.
        """
        solver = self._ready()
        m, n = self._data.A.shape
        info = SimpleNamespace(
            status="problem non convex",
            status_val=SolverStatus.OSQP_NON_CVX.value,
            status_polish=0,
            iter=0,
            rho_updates=0,
            **_UNKNOWN_FIGURES,
            **{f"{step}_time": 0.0 for step in ("setup", "update", "solve", "polish", "run")},
        )
        lengths = {"x": n, "y": m, "prim_inf_cert": m, "dual_inf_cert": n}
        absent = {name: np.full(length, np.nan) for name, length in lengths.items()}
        answer = SimpleNamespace(**absent, info=info)
        if self._is_convex:
            if not self.settings.warm_starting:
                solver.warm_start(np.zeros(n), np.zeros(m))
            result = solver.solve()
            self._report_effort(result, info)
            if self.settings.polishing and result.status is Status.SOLVED:
                result = self._polished(result, info)
            self._report_outcome(result, answer)
        if raise_error and info.status_val != SolverStatus.OSQP_SOLVED:
            raise OSQPException(SolverStatus(info.status_val), info.status)
        return answer

    def has_capability(self, capability: str) -> bool:
        return capability in ("OSQP_CAPABILITY_DIRECT_SOLVER", "OSQP_CAPABILITY_UPDATE_MATRICES")

    def codegen(self, *_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError("qpgym writes C with its own interface: see `qpgym export`")

    def adjoint_derivative_compute(self, *_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError("for derivatives, use qpgym.adapters.torch.solve_qp")

    adjoint_derivative_get_mat = adjoint_derivative_get_vec = adjoint_derivative_compute

    def _ready(self) -> Solver:
        if self._solver is None:
            raise OSQPException(SolverError.OSQP_WORKSPACE_NOT_INIT_ERROR, "call setup first")
        return self._solver

    def _polished(self, rough: Result, info: SimpleNamespace) -> Result:
        """A call of its own, since OSQP reports polishing apart from the solve."""
        solver = self._ready()
        solver.update_settings(verbose=False)
        try:
            polished = solver.solve(polish=True)
        finally:
            solver.update_settings(verbose=bool(self.settings.verbose))
        info.polish_time = polished.solve_time
        info.run_time += polished.solve_time
        before, after = (max(r.primal_residual, r.dual_residual, r.gap) for r in (rough, polished))
        worked = polished.status is Status.SOLVED and (after < before or after <= EXACT)
        info.status_polish = 1 if worked else -1
        return polished if worked else rough

    def _report_effort(self, result: Result, info: SimpleNamespace) -> None:
        if self._setup_time is None:
            self._setup_time = result.setup_time
        else:
            info.update_time = result.setup_time
        info.setup_time, info.solve_time = self._setup_time, result.solve_time
        info.run_time = result.setup_time + result.solve_time
        info.iter, info.rho_updates = result.iterations, max(result.factorizations - 1, 0)

    def _report_outcome(self, result: Result, answer: SimpleNamespace) -> None:
        info, (code, words) = answer.info, _STATUSES[result.status]
        info.status_val, info.status = code.value, words
        info.prim_res, info.dual_res = result.primal_residual, result.dual_residual
        if result.status is Status.PRIMAL_INFEASIBLE:
            answer.prim_inf_cert, info.obj_val = result.certificate, INFINITY
        elif result.status is Status.DUAL_INFEASIBLE:
            answer.dual_inf_cert, info.obj_val = result.certificate, -INFINITY
        else:
            answer.x, answer.y, info.obj_val = result.x, result.y, result.objective
            info.dual_obj_val = self._data.dual_objective(result.x, result.y, result.objective)
            info.duality_gap = info.obj_val - info.dual_obj_val


def _is_about_convexity(error: ProblemError) -> bool:
    return "convex" in str(error)


@contextmanager
def _as_osqp_errors() -> Iterator[None]:
    try:
        yield
    except ProblemError as error:
        if _is_about_convexity(error):
            raise OSQPException(SolverError.OSQP_NONCVX_ERROR, str(error)) from error
        raise OSQPException(SolverError.OSQP_DATA_VALIDATION_ERROR, str(error)) from error
