"""qpgym behind qpsolvers' interface. Needs the `qpsolvers` extra."""

import importlib
import time
import warnings
from typing import Any

import numpy as np
import qpsolvers

from qpgym.adapters.split_form import split_rows, stack
from qpgym.problem import QP
from qpgym.result import Status
from qpgym.solver import solve

__all__ = ["register", "solve_problem", "to_qp"]

NAME = "qpgym"


def register() -> None:
    """Make `solver="qpgym"` work in qpsolvers' solve_qp, solve_problem and solve_ls."""
    # qpsolvers has no hook. Before 4.11 it dispatches on copies of its tables, so take those.
    dispatcher = importlib.import_module("qpsolvers.solve_problem")
    dispatcher.solve_function[NAME] = solve_problem
    listings = qpsolvers.available_solvers, qpsolvers.sparse_solvers, qpsolvers.dense_solvers
    for names in (dispatcher.available_solvers, *listings):
        if NAME not in names:
            names.append(NAME)


def to_qp(problem: qpsolvers.Problem) -> QP:
    """The same problem, whose rows are G's, then A's, then one for each bounded variable."""
    P, q, *constraints = problem.unpack()
    return QP(P, q, *stack(*split_rows(q.size, *constraints)))


def solve_problem(
    problem: qpsolvers.Problem, initvals: Any = None, verbose: bool = False, **options: Any
) -> qpsolvers.Solution:
    """Solve a qpsolvers problem, from the x in `initvals` if given.

    The options are `qpgym.solve`'s. `extras["result"]` holds the `qpgym.Result`. As qpsolvers'
    other solvers do, this warns when it finds no solution.
    """
    started = time.perf_counter()
    P, q, *constraints = problem.unpack()
    inequalities, equalities, bounds = split_rows(q.size, *constraints)
    A, l, u = stack(inequalities, equalities, bounds)
    conversion_time = time.perf_counter() - started
    result = solve(P, q, A, l, u, **{"x0": initvals, "verbose": verbose, **options})

    solution = qpsolvers.Solution(problem, extras={"status": result.status, "result": result})
    solution.found = result.status is Status.SOLVED
    solution.x, solution.obj = result.x, result.objective
    ends = np.cumsum([len(inequalities.l), len(equalities.l)])
    solution.z, solution.y, on_bounds = np.split(result.y, ends)
    has_box = problem.lb is not None or problem.ub is not None
    solution.z_box = bounds.A.T @ on_bounds if has_box else np.empty(0)
    solution.build_time = conversion_time + result.setup_time
    solution.solve_time = result.solve_time
    if not solution.found:
        warnings.warn(f"qpgym exited with status '{result.status}'", stacklevel=2)
    return solution
