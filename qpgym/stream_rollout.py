"""A run of re-solves driven from Python, with an action before every `interval` iterations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qpgym.errors import ProblemError
from qpgym.observation import Capacity, Observer
from qpgym.problem import QP
from qpgym.protocol import Protocol
from qpgym.result import Status
from qpgym.rollout import ONE_ITERATION, Cost, Rollout


class StreamRollout(Rollout):
    """Each solve starts from the last one's answer, ρ and factorization, and keeps the observer.

    `Solver` opens a re-solve by rules of its own. Here the agent makes those choices too.
    """

    def __init__(
        self,
        problems: Sequence[QP],
        protocol: Protocol,
        observation: Observer | None = None,
        capacity: Capacity | None = None,
    ) -> None:
        super().__init__(problems[0], protocol, observation, capacity or capacity_of(problems))
        self.problems = problems
        self.ended: list[Cost] = []

    @property
    def finished(self) -> bool:
        return len(self.ended) == len(self.problems)

    def iterate(self) -> Cost:
        """Run up to `interval` iterations with the ρ in force, and return what those cost."""
        admm, log_rho = self.admm, self.admm.log_rho.copy()
        iterations, factorizations, work = admm.iterations, admm.factorizations, admm.work
        for _ in range(admm.protocol.interval):
            admm.set_log_rho(log_rho)  # Or a re-solve might run on, by its own rules.
            if (status := admm.run(None, ONE_ITERATION)) is not None:
                break
        counts = admm.iterations - iterations, admm.factorizations - factorizations
        return Cost(status, *counts, admm.work - work)

    def move_on(self, status: Status | None) -> None:
        """If the solve has ended, go on to the next that needs an action."""
        while status is not None:
            self.ended.append(Cost.of(self.admm, status))
            status = None if self.finished else self._begin_next()

    def _begin_next(self) -> Status | None:
        old, new = self.problems[len(self.ended) - 1], self.problems[len(self.ended)]
        self.admm.conclude()
        P, A = (None if _same(a, b) else b for a, b in ((old.P, new.P), (old.A, new.A)))
        self.admm = self.admm.update(new.q, new.l, new.u, P, A, new.soft, new.soft_quadratic)
        self.admm.begin(may_finish=True)
        if update := getattr(self._observer, "update", None):
            update(self.admm)
        return self.admm.run(None, 0.0)


def is_stream(given: Any) -> bool:
    return isinstance(given, Sequence) and {isinstance(part, QP) for part in given} == {True}


def capacity_of(stream: Sequence[QP]) -> Capacity:
    """The least that holds each of its problems."""
    if not is_stream(stream):
        raise ProblemError("a stream must be a sequence of one QP or more")
    sizes = [Capacity.of(problem) for problem in stream]
    if len({(problem.n, problem.m) for problem in stream}) > 1:
        raise ProblemError(
            "the problems of a stream must have the same numbers of variables and rows"
        )
    return Capacity(*map(max, zip(*sizes, strict=True)))


def _same(a: Any, b: Any) -> bool:
    parts = ("indptr", "indices", "data")
    return a is b or all(np.array_equal(getattr(a, part), getattr(b, part)) for part in parts)
