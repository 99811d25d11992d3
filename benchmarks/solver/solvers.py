"""The solvers that are timed against each other, and the one check of all their answers."""

import abc
import importlib
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import qpgym
from qpgym import QP, ProblemError
from qpgym.benchmarks.solver.checks import EPS, error_ratio
from qpgym.policy import shipped_policies

TOLERANCES = (EPS, EPS / 10, EPS / 100, EPS / 1000)
Answer = tuple[np.ndarray, np.ndarray]


class Contender(abc.ABC):
    """A solver with a problem converted to its own form, which is not timed."""

    def __init__(self, qp: QP) -> None:
        self.qp = qp

    @abc.abstractmethod
    def solve(self, eps: float, time_limit: float) -> None:
        """Set up and solve. This alone is timed."""

    @abc.abstractmethod
    def outcome(self) -> tuple[bool, int, Answer]:
        """Whether it claims success, its iterations, and x and y with OSQP's signs."""


class Ours(Contender):
    def __init__(self, qp: QP, **settings: Any) -> None:
        self.qp, self.settings = qp, settings

    def solve(self, eps: float, time_limit: float) -> None:
        """Always at EPS, since this is the very test that it runs."""
        self.result = qpgym.solve(self.qp, time_limit=time_limit, **self.settings)

    def outcome(self) -> tuple[bool, int, Answer]:
        result = self.result
        return result.status == "solved", result.iterations, (result.x, result.y)


class OSQP(Contender):
    def __init__(self, qp: QP, **settings: Any) -> None:
        self.qp, self.P, self.package = qp, sp.triu(qp.P, format="csc"), require("osqp")
        self.settings = {"max_iter": 2**31 - 1, "check_dualgap": True, "verbose": False} | settings

    def solve(self, eps: float, time_limit: float) -> None:
        qp, accuracy = self.qp, {"eps_abs": eps, "eps_rel": eps, "time_limit": time_limit}
        # Naming the algebra spares the constructor a search for the GPU and MKL builds.
        self.solver = self.package.OSQP(algebra="builtin")
        self.solver.setup(self.P, qp.q, qp.A, qp.l, qp.u, **accuracy, **self.settings)
        self.result = self.solver.solve(raise_error=False)
        if self.result.info.status_val == self.package.SolverStatus.OSQP_SIGINT:
            raise KeyboardInterrupt

    def outcome(self) -> tuple[bool, int, Answer]:
        result = self.result
        return result.info.status == "solved", result.info.iter, (result.x, result.y)


class PIQP(Contender):
    """Rows go in as equalities, inequalities or variable bounds, which PIQP handles best."""

    def __init__(self, qp: QP, dense: bool = False) -> None:
        self.qp, self.dense, self.package = qp, dense, require("piqp")
        rows, equal = qp.A.tocsr(), qp.l == qp.u
        single = np.flatnonzero((np.diff(rows.indptr) == 1) & ~equal)
        self.columns, first = np.unique(rows.indices[rows.indptr[single]], return_index=True)
        self.bounds = single[first]
        self.units = rows.data[rows.indptr[self.bounds]]
        general = ~equal & (np.isfinite(qp.l) | np.isfinite(qp.u))
        general[self.bounds] = False
        self.equal, self.general = np.flatnonzero(equal), np.flatnonzero(general)
        matrices = {"P": qp.P, "A": rows[self.equal], "G": rows[self.general]}
        self.matrices = {k: M.toarray("F") if dense else M.tocsc() for k, M in matrices.items()}
        self.data = self.matrices | self.vectors(qp)

    def vectors(self, qp: QP) -> dict[str, np.ndarray]:
        low, high = np.full(qp.n, -np.inf), np.full(qp.n, np.inf)
        ends = np.sort([qp.l[self.bounds] / self.units, qp.u[self.bounds] / self.units], axis=0)
        low[self.columns], high[self.columns] = ends
        rows = {"b": qp.l[self.equal], "h_l": qp.l[self.general], "h_u": qp.u[self.general]}
        return {"c": qp.q, "x_l": low, "x_u": high, **rows}

    def solve(self, eps: float, time_limit: float) -> None:
        """PIQP has no time limit; it stops at its default of 250 iterations."""
        self.solver = self.package.DenseSolver() if self.dense else self.package.SparseSolver()
        settings = self.solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = eps
        settings.eps_rel = settings.eps_duality_gap_rel = eps
        self.solver.setup(**self.data)
        self.status = self.solver.solve()

    def outcome(self) -> tuple[bool, int, Answer]:
        result, y = self.solver.result, np.zeros(self.qp.m)
        y[self.equal], y[self.general] = result.y, result.z_u - result.z_l
        y[self.bounds] = (result.z_bu - result.z_bl)[self.columns] / self.units
        return self.status == self.package.PIQP_SOLVED, result.info.iter, (result.x.copy(), y)


class Clarabel(Contender):
    def __init__(self, qp: QP) -> None:
        self.qp, self.package = qp, require("clarabel")
        equal = qp.l == qp.u
        parts = (equal, ~equal & np.isfinite(qp.u), ~equal & np.isfinite(qp.l))
        counts = [int(part.sum()) for part in parts]
        self.rows = np.concatenate([np.flatnonzero(part) for part in parts])
        self.signs = np.repeat([1.0, 1.0, -1.0], counts)
        A = sp.csc_matrix(sp.diags(self.signs) @ qp.A.tocsr()[self.rows])
        b = np.where(self.signs > 0, qp.u[self.rows], -qp.l[self.rows])
        cones = [self.package.ZeroConeT(counts[0]), self.package.NonnegativeConeT(sum(counts[1:]))]
        self.data = (sp.triu(qp.P, format="csc"), qp.q, A.sorted_indices(), b, cones)

    def solve(self, eps: float, time_limit: float) -> None:
        settings = self.package.DefaultSettings()
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = eps
        settings.verbose, settings.max_threads, settings.time_limit = False, 1, time_limit
        self.result = self.package.DefaultSolver(*self.data, settings).solve()

    def outcome(self) -> tuple[bool, int, Answer]:
        result = self.result
        y = np.bincount(self.rows, self.signs * result.z, self.qp.m).astype(float)
        return str(result.status) == "Solved", result.iterations, (np.array(result.x), y)


def require(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ProblemError(f"this benchmark needs {package}: install qpgym[bench]") from error


class Timing(NamedTuple):
    status: str
    """`solved`, `unsolved`, `time_limit`, or `inaccurate` for a claim that fails the check."""
    seconds: float
    iterations: int
    error_ratio: float


def time_solve(contender: Contender, time_limit: float) -> Timing:
    """The best of a few runs.

    Solvers' own tests differ, so one whose claimed answer fails the check may try again with a
    tighter tolerance, and only the run that passes is charged.
    """
    for eps in TOLERANCES:
        seconds = _seconds(contender, eps, time_limit)
        claimed, iterations, answer = contender.outcome()
        ratio = error_ratio(contender.qp, *answer)
        if seconds > time_limit:
            return Timing("time_limit", seconds, iterations, ratio)
        if ratio <= 1:
            repeats = min(20, int(0.2 / seconds), max(2, int(0.01 / seconds)))
            seconds = min(
                [seconds, *(_seconds(contender, eps, time_limit) for _ in range(repeats))]
            )
            return Timing("solved", seconds, iterations, ratio)
        if not claimed:
            return Timing("unsolved", seconds, iterations, ratio)
    return Timing("inaccurate", seconds, iterations, ratio)


def _seconds(contender: Contender, eps: float, time_limit: float) -> float:
    started = time.perf_counter()
    contender.solve(eps, time_limit)
    return time.perf_counter() - started


def geometric_mean(values: Iterable[float], shift: float = 0.0) -> float:
    return float(np.exp(np.log(np.fromiter(values, float) + shift).mean()) - shift)


def default_weights(options: object) -> list[Path]:
    return [shipped_policies()["compact"]]
