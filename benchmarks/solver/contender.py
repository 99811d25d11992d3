"""What a timed solver offers the benchmarks, and qpgym as one."""

import abc
import functools
import importlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import qpgym
from qpgym import QP, ProblemError
from qpgym.benchmarks.solver.checks import EPS

Answer = tuple[np.ndarray, np.ndarray]
Vectors = dict[str, Any]
"""Parts of a problem, under the names by which a solver updates them."""
Call = Callable[[], Any]
"""Exactly what is timed. Its value goes into `Contender.result`."""


class Goal(NamedTuple):
    eps_abs: float = EPS
    eps_rel: float = EPS
    time_limit: float = math.inf
    clocked: bool = True
    """Whether a solver that keeps time only when asked is asked."""


class Contender(abc.ABC):
    """A solver with a problem converted to its own form, which is not timed.

    Its constructor's `later` has the steps that it will be updated to, all with one pattern.
    """

    tightenings: tuple[float, ...] = (1, 0.1, 0.01, 0.001)
    """Multiples of the check's tolerance to try in turn, since solvers' own tests differ."""
    must_claim = False
    """Whether an answer that passes the check counts only if the solver calls it solved."""
    endless = False
    """Whether only a time limit stops a solve that does not converge."""
    qp: QP
    result: Any

    @abc.abstractmethod
    def prepare(self, goal: Goal) -> Call:
        """A call that sets up and solves."""

    @abc.abstractmethod
    def outcome(self, qp: QP | None = None) -> tuple[bool, int, Answer]:
        """Whether `result` claims success, its iterations, and x and y with OSQP's signs.

        `qp` is the step that it was last updated to, if any.
        """

    @abc.abstractmethod
    def own_seconds(self) -> float:
        """What set-up and solve took by the solver's own clock."""

    @abc.abstractmethod
    def start(self, goal: Goal) -> Callable[[Vectors], Any]:
        """Solve, and return a function that takes some `vectors` and `matrices`, and re-solves."""

    @abc.abstractmethod
    def matrices(self, qp: QP) -> Vectors:
        """The P and A of a later step, in this solver's form."""

    def vectors(self, qp: QP) -> Vectors:
        """The q, l and u of a later step, in this solver's form."""
        return {"q": qp.q, "l": qp.l, "u": qp.u}

    def solve(self, eps: float, time_limit: float) -> None:
        self.result = self.prepare(Goal(eps, eps, time_limit))()


class Ours(Contender):
    """It is given plain arrays or sparse matrices, so checking them is part of its time."""

    tightenings = (1,)
    must_claim = True

    def __init__(
        self, qp: QP, dense: bool = False, later: Sequence[QP] = (), **settings: Any
    ) -> None:
        self.qp, self.dense, self.settings = qp, dense, settings
        P, A = self.matrices(qp).values()
        self.data = (P, qp.q, A, qp.l, qp.u)

    def matrices(self, qp: QP) -> Vectors:
        return {name: M.toarray("C") if self.dense else M for name, M in (("P", qp.P), ("A", qp.A))}

    def prepare(self, goal: Goal) -> Call:
        return functools.partial(qpgym.solve, *self.data, **self._arguments(goal))

    def outcome(self, qp: QP | None = None) -> tuple[bool, int, Answer]:
        result = self.result
        return result.status == "solved", result.iterations, (result.x, result.y)

    def own_seconds(self) -> float:
        return self.result.setup_time + self.result.solve_time

    def start(self, goal: Goal) -> Callable[[Vectors], Any]:
        solver = qpgym.Solver(*self.data, **self._arguments(goal))
        solver.solve()

        def resolve(changes: Vectors) -> Any:
            solver.update(**changes)
            return solver.solve()

        return resolve

    def _arguments(self, goal: Goal) -> dict[str, Any]:
        asked = {name: getattr(goal, name) for name in ("eps_abs", "eps_rel", "time_limit")}
        usual = {"eps_abs": qpgym.FAST.eps_abs, "eps_rel": qpgym.FAST.eps_rel}
        return {k: v for k, v in asked.items() if v != usual.get(k, math.inf)} | self.settings


def require(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ProblemError(f"this benchmark needs {package}: install qpgym[bench]") from error
