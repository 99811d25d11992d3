"""OSQP, PIQP, DAQP and Clarabel, each given a problem in the form that it handles best."""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpgym import QP
from qpgym.benchmarks.solver.contender import Answer, Call, Contender, Goal, Vectors, require
from qpgym.benchmarks.solver.sorted_rows import SortedRows


class OSQP(Contender):
    endless = True

    def __init__(self, qp: QP, later: Sequence[QP] = (), **settings: Any) -> None:
        self.qp, self.P, self.package = qp, sp.triu(qp.P, format="csc"), require("osqp")
        self.settings = {"max_iter": 2**31 - 1, "check_dualgap": True, "verbose": False} | settings
        if settings.get("polishing"):  # Its purpose is an exact answer from a rough one.
            self.tightenings = (1000, 100, 10, *self.tightenings)

    def matrices(self, qp: QP) -> Vectors:
        return {"Px": sp.triu(qp.P, format="csc").data, "Ax": qp.A.data}

    def prepare(self, goal: Goal) -> Call:
        qp, settings = self.qp, {"eps_abs": goal.eps_abs, "eps_rel": goal.eps_rel} | self.settings
        if goal.time_limit < math.inf:
            settings["time_limit"] = goal.time_limit

        def call() -> Any:
            # Naming the algebra spares the constructor a search for the GPU and MKL builds.
            self.solver = solver = self.package.OSQP(algebra="builtin")
            solver.setup(self.P, qp.q, qp.A, qp.l, qp.u, **settings)
            return solver.solve(raise_error=False)

        return call

    def outcome(self, qp: QP | None = None) -> tuple[bool, int, Answer]:
        result = self.result
        if result.info.status_val == self.package.SolverStatus.OSQP_SIGINT:
            raise KeyboardInterrupt
        return result.info.status == "solved", result.info.iter, (result.x, result.y)

    def own_seconds(self) -> float:
        return self.result.info.run_time

    def start(self, goal: Goal) -> Callable[[Vectors], Any]:
        own = copy.deepcopy(self.qp)  # An update writes to the matrices of the set-up.
        first = OSQP(own, (), **self.settings)
        first.prepare(goal)()
        solver = self.solver = first.solver

        def resolve(changes: Vectors) -> Any:
            solver.update(**changes)
            return solver.solve(raise_error=False)

        return resolve


class PIQP(Contender):
    """It has neither a time limit nor a warm start. It stops at its default of 250 iterations.

    `stages` selects the multistage backend, and gives the order of the variables for it.
    """

    def __init__(
        self,
        qp: QP,
        dense: bool = False,
        stages: Callable[[QP], np.ndarray] | None = None,
        later: Sequence[QP] = (),
        keeps_scaling: bool = False,
    ) -> None:
        self.qp, self.package, self.rows = qp, require("piqp"), SortedRows([qp, *later])
        self.dense, self.multistage, self.keeps_scaling = dense, stages is not None, keeps_scaling
        self.order = np.arange(qp.n) if stages is None else stages(qp)
        parts = self.matrices(qp) | self.vectors(qp)
        names = ("P", "c", "A", "b", "G", "h_l", "h_u", "x_l", "x_u")
        self.data = [parts.get(name) for name in names]

    def matrices(self, qp: QP) -> Vectors:
        order = self.order
        rows = qp.A[:, order].tocsr()
        parts = {"P": qp.P[order][:, order], "A": rows[self.rows.equal]}
        return {
            name: M.toarray("F") if self.dense else M.tocsc().sorted_indices()
            for name, M in (parts | {"G": rows[self.rows.general]}).items()
            if M.shape[0]
        }

    def vectors(self, qp: QP) -> Vectors:
        rows, vectors = self.rows, {"c": qp.q[self.order]}
        if len(rows.equal):
            vectors["b"] = qp.l[rows.equal]
        if len(rows.general):
            vectors["h_l"], vectors["h_u"] = qp.l[rows.general], qp.u[rows.general]
        if len(rows.bounds):
            vectors["x_l"], vectors["x_u"] = (side[self.order] for side in rows.box(qp))
        return vectors

    def prepare(self, goal: Goal) -> Call:
        make = self.package.DenseSolver if self.dense else self.package.SparseSolver
        backend = self.package.KKTSolver.sparse_multistage if self.multistage else None
        (eps_abs, eps_rel, _, clocked), data = goal, self.data

        def call() -> Any:
            solver = make()
            settings = solver.settings
            settings.eps_abs = settings.eps_duality_gap_abs = eps_abs
            settings.eps_rel = settings.eps_duality_gap_rel = eps_rel
            if clocked:
                settings.compute_timings = True
            if backend is not None:
                settings.kkt_solver = backend
            solver.setup(*data)
            solver.solve()
            return solver

        return call

    def outcome(self, qp: QP | None = None) -> tuple[bool, int, Answer]:
        result, rows, back = self.result.result, self.rows, np.argsort(self.order)
        y = rows.multipliers(qp or self.qp, (result.z_bu - result.z_bl)[back])
        y[rows.equal], y[rows.general] = result.y, result.z_u - result.z_l
        return result.info.status == self.package.PIQP_SOLVED, result.info.iter, (result.x[back], y)

    def own_seconds(self) -> float:
        solver = self.result
        return solver.result.info.run_time if solver.settings.compute_timings else math.nan

    def start(self, goal: Goal) -> Callable[[Vectors], Any]:
        solver = self.prepare(goal)()
        solver.settings.preconditioner_reuse_on_update = self.keeps_scaling

        def resolve(changes: Vectors) -> Any:
            solver.update(**changes)
            solver.solve()
            return solver

        return resolve


class DAQP(Contender):
    """A dense active-set method. A singular P costs it proximal iterations."""

    EQUALITY, INFINITY = 5, 1e30

    def __init__(
        self, qp: QP, later: Sequence[QP] = (), apart: np.ndarray | None = None, **settings: Any
    ) -> None:
        self.qp, self.package, self.settings = qp, require("daqp"), settings
        self.rows = rows = SortedRows([qp, *later], apart)
        self.kept = np.concatenate([rows.equal, rows.general])
        self.boxed = rows.columns.max(initial=-1) + 1  # Bounds come first, on the first variables.
        sense = np.zeros(self.boxed + len(self.kept), np.intc)
        sense[self.boxed : self.boxed + len(rows.equal)] = self.EQUALITY
        f, upper, lower = self.vectors(qp).values()
        H, A = self.matrices(qp).values()
        self.data = (H if qp.P.nnz else None, f, A, upper, lower, sense)

    def matrices(self, qp: QP) -> Vectors:
        return {"H": qp.P.toarray("C"), "A": qp.A.tocsr()[self.kept].toarray("C")}

    def vectors(self, qp: QP) -> Vectors:
        lower, upper = (
            np.append(box[: self.boxed], rows[self.kept]).clip(-self.INFINITY, self.INFINITY)
            for box, rows in zip(self.rows.box(qp), (qp.l, qp.u), strict=True)
        )
        return {"f": qp.q.copy(), "bupper": upper, "blower": lower}

    def prepare(self, goal: Goal) -> Call:
        return functools.partial(self.package.solve, *self.data, **self._settings(goal))

    def outcome(self, qp: QP | None = None) -> tuple[bool, int, Answer]:
        x, _, flag, info = self.result
        multipliers = np.asarray(info["lam"])
        y = self.rows.multipliers(qp or self.qp, multipliers)
        y[self.kept] = multipliers[self.boxed :]
        return flag > 0, info["iterations"], (np.array(x), y)

    def own_seconds(self) -> float:
        info = self.result[-1]
        return info["setup_time"] + info["solve_time"]

    def start(self, goal: Goal) -> Callable[[Vectors], Any]:
        model = self.model(goal)
        model.solve()

        def resolve(changes: Vectors) -> Any:
            model.update(**changes)
            return model.solve()

        return resolve

    def model(self, goal: Goal) -> Any:
        model = self.package.Model()
        model.settings = self._settings(goal)
        model.setup(self.qp.P.toarray("C"), *self.data[1:])  # It takes no None, even for an LP.
        return model

    def _settings(self, goal: Goal) -> dict[str, Any]:
        settings = dict(self.settings)
        if goal.eps_abs != 1e-6:  # Its default, at which it chooses the proximal tolerance itself.
            settings["primal_tol"] = settings["eta_prox"] = goal.eps_abs
        if goal.time_limit < math.inf:
            settings["time_limit"] = goal.time_limit
        return settings


class Clarabel(Contender):
    def __init__(self, qp: QP, later: Sequence[QP] = ()) -> None:
        self.qp, self.package, kinds = qp, require("clarabel"), SortedRows([qp, *later])
        equal = np.isin(np.arange(qp.m), kinds.equal)
        parts = (equal, ~equal & kinds.has_upper, ~equal & kinds.has_lower)
        counts = [int(part.sum()) for part in parts]
        self.rows = np.concatenate([np.flatnonzero(part) for part in parts])
        self.signs = np.repeat([1.0, 1.0, -1.0], counts)
        cones = [self.package.ZeroConeT(counts[0]), self.package.NonnegativeConeT(sum(counts[1:]))]
        (P, A), (q, b) = self._sparse(qp), self.vectors(qp).values()
        self.data = (P, q, A, b, cones)

    def matrices(self, qp: QP) -> Vectors:
        return {name: matrix.data for name, matrix in zip("PA", self._sparse(qp), strict=True)}

    def vectors(self, qp: QP) -> Vectors:
        return {"q": qp.q, "b": np.where(self.signs > 0, qp.u[self.rows], -qp.l[self.rows])}

    def prepare(self, goal: Goal) -> Call:
        set_up = functools.partial(self.package.DefaultSolver, *self.data, self._settings(goal))
        return lambda: set_up().solve()

    def outcome(self, qp: QP | None = None) -> tuple[bool, int, Answer]:
        result = self.result
        y = np.bincount(self.rows, self.signs * result.z, self.qp.m).astype(float)
        return str(result.status) == "Solved", result.iterations, (np.array(result.x), y)

    def own_seconds(self) -> float:
        return self.result.solve_time

    def start(self, goal: Goal) -> Callable[[Vectors], Any]:
        solver = self.package.DefaultSolver(*self.data, self._settings(goal))
        solver.solve()

        def resolve(changes: Vectors) -> Any:
            if changes:  # It panics without any.
                solver.update(**changes)
            return solver.solve()

        return resolve

    def _sparse(self, qp: QP) -> tuple[sp.csc_matrix, sp.csc_matrix]:
        A = qp.A.tocsr()[self.rows].tocsc().sorted_indices()
        A.data *= self.signs[A.indices]  # A product would drop the zeros that keep the pattern.
        return sp.triu(qp.P, format="csc"), A

    def _settings(self, goal: Goal) -> Any:
        settings = self.package.DefaultSettings()
        settings.tol_feas = settings.tol_gap_abs = goal.eps_abs
        settings.tol_gap_rel, settings.time_limit = goal.eps_rel, goal.time_limit
        settings.verbose, settings.max_threads = False, 1
        return settings
