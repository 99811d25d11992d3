"""qpgym as a CVXPY solver: `problem.solve(solver=QPGYM())`. Needs the `cvxpy` extra."""

from typing import Any, NamedTuple

import cvxpy
import cvxpy.settings as keys
import numpy as np
import scipy.sparse as sp
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver

from qpgym.adapters.split_form import Rows, bound_rows, stack
from qpgym.errors import ProblemError
from qpgym.result import Result, Status
from qpgym.solver import Solver

__all__ = ["QPGYM"]

_WANTS_ONE_DUAL_VECTOR = cvxpy.__version__.startswith("1.7.")
"""CVXPY 1.7 itself shares the multipliers out among the constraints."""
_STATUSES = {
    Status.SOLVED: keys.OPTIMAL,
    Status.PRIMAL_INFEASIBLE: keys.INFEASIBLE,
    Status.DUAL_INFEASIBLE: keys.UNBOUNDED,
    Status.MAX_ITER: keys.USER_LIMIT,
    Status.TIME_LIMIT: keys.USER_LIMIT,
    Status.NUMERICAL_ERROR: keys.SOLVER_ERROR,
}


class _LastSolve(NamedTuple):
    solver: Solver
    parts: dict[str, Any]
    options: dict[str, Any]
    result: Result


class QPGYM(QpSolver):
    """Solves CVXPY's QPs and LPs.

    Keywords of `problem.solve` that CVXPY does not know go to `qpgym.Solver`: `policy`,
    `eps_abs`, `time_limit` and so on. With `warm_start=True`, the default, the problem keeps its
    Solver, so that a change of parameters costs only an update.
    `problem.solver_stats.extra_stats` is the `qpgym.Result`.
    """

    BOUNDED_VARIABLES = True

    def name(self) -> str:
        return "QPGYM"

    # CVXPY drops its compiled problem and the warm start unless the solver equals the last one.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def import_solver(self) -> None:
        """qpgym is imported already."""

    def cite(self, data: Any) -> str:
        return "@misc{qpgym, title = {qpgym: learned step sizes for ADMM}}"

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> Result:
        cache = {} if solver_cache is None else solver_cache
        options = {key: value for key, value in solver_opts.items() if key != "use_quad_obj"}
        parts = _parts(data)
        last = cache.get(self.name()) if warm_start else None
        try:
            solver = _solver_for(parts, options, last)
            cache.pop(self.name(), None)  # If Ctrl-C comes now, `last` no longer describes it.
            solver.update_settings(verbose=verbose)
            result = solver.solve()
        except ProblemError as error:
            raise SolverError(f"qpgym: {error}") from error
        cache[self.name()] = _LastSolve(solver, parts, options, result)
        return result

    def invert(self, solution: Result, inverse_data: Any) -> Solution:
        status = _STATUSES[solution.status]
        statistics = {
            keys.SETUP_TIME: solution.setup_time,
            keys.SOLVE_TIME: solution.solve_time,
            keys.NUM_ITERS: solution.iterations,
            keys.EXTRA_STATS: solution,
        }
        if status in keys.SOLUTION_PRESENT:
            objective = solution.objective + inverse_data[keys.OFFSET]
            primal = {inverse_data[self.VAR_ID]: solution.x.copy()}
            duals = self._duals(solution.y, inverse_data)
            return Solution(status, objective, primal, duals, statistics)
        failure = failure_solution(status, statistics)
        if status == keys.INFEASIBLE:
            failure.dual_vars = self._duals(solution.certificate, inverse_data)
        return failure

    def _duals(self, y: Any, inverse_data: Any) -> dict[Any, Any]:
        if _WANTS_ONE_DUAL_VECTOR:
            return {self.DUAL_VAR_ID: y.copy()}
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        return utilities.get_dual_values(y.copy(), utilities.extract_dual_value, constraints)


def _parts(data: dict[str, Any]) -> dict[str, Any]:
    """P, q, A, l and u for CVXPY's Ax = b, Fx ≤ g and then the variables' bounds."""
    P, q, b, g = data[keys.P], np.array(data[keys.Q]), data[keys.B], data[keys.G]
    rows = stack(
        Rows(data[keys.A], b, b),
        Rows(data[keys.F], np.full(len(g), -np.inf), g),
        *_bounds(len(q), data[keys.LOWER_BOUNDS], data[keys.UPPER_BOUNDS]),
    )
    # Otherwise a triangular P would be read as half of a symmetric one.
    return {"P": (P + P.T) / 2, "q": q, **rows._asdict()}


def _bounds(n: int, lower: Any, upper: Any) -> list[Rows]:
    if lower is None and upper is None:
        return []
    free = np.full(n, np.inf)
    lower, upper = -free if lower is None else lower, free if upper is None else upper
    if (lower > upper).any():  # To CVXPY that is an infeasible problem, not bad input.
        return [bound_rows(lower, free), bound_rows(-free, upper)]
    return [bound_rows(lower, upper)]


def _solver_for(parts: dict[str, Any], options: dict[str, Any], last: _LastSolve | None) -> Solver:
    if last is None or last.parts["A"].shape != parts["A"].shape:
        return Solver(**parts, **options)
    if last.options == options:
        changed = {key: part for key, part in parts.items() if _differs(part, last.parts[key])}
        last.solver.update(**changed)
        return last.solver
    solver = Solver(**parts, **options)
    if _STATUSES[last.result.status] in keys.SOLUTION_PRESENT:
        solver.warm_start(last.result.x, last.result.y)
    return solver


def _differs(new: Any, old: Any) -> bool:
    if sp.issparse(new):
        return any(
            _differs(getattr(new, a), getattr(old, a)) for a in ("data", "indices", "indptr")
        )
    return not np.array_equal(new, old)
