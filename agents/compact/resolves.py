"""What the re-solve network minimizes: the logarithm of the work of a few steps of a stream."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qpgym import QP, Protocol, Status
from qpgym.agents.compact.episodes import ITERATIONS_PER_DECADE, MARGIN_CREDIT, drifted
from qpgym.core import ADMM, NativePolicy
from qpgym.problems import Stream, generate, generate_stream

PREFIX = "streams/"
"""Before the name of a family of streams."""
RESOLVES = 3
"""In one episode, after a solve that is not counted."""
SOFT_SHARE = 0.2
"""Of the generated episodes, in which most inequalities are soft."""
FIRST_STEPS = 8
"""An episode of a generated stream begins within so many steps."""


class Drawn(NamedTuple):
    """A generated episode by its recipe. A family of single problems drifts from step to step."""

    family: str
    seed: int
    size: tuple[int, int] | None


class Resolves:
    """The first step is solved as a user's would be, and the others by the network alone."""

    def __init__(self, source: Drawn | Sequence[QP], protocol: Protocol) -> None:
        first, self._changes = _drawn(source) if isinstance(source, Drawn) else _changes(source)
        self._first, self._protocol = first, protocol

    def cost(self, policy: NativePolicy) -> float:
        qp, guarded = self._first, self._protocol.replace(safeguard=True, max_iter=300)
        weights: dict[str, Any] = {"soft": qp.soft, "soft_quadratic": qp.soft_quadratic}
        admm = ADMM(qp.P, qp.q, qp.A, qp.l, qp.u, guarded, **weights)
        admm.solve(policy)
        admm.change_protocol(self._protocol)
        # About one iteration's, so that the costs of all problems read alike.
        costs, unit = [], admm.factor_work + qp.P.nnz + 6 * qp.A.nnz + 45 * qp.m
        for changes in self._changes:
            admm = admm.update(**changes)
            status = admm.solve(policy).status
            costs.append(math.log1p(_charged_work(admm, status) / unit))
        return sum(costs) / len(costs)


def _charged_work(admm: ADMM, status: Status) -> float:
    """With the iterations that are owed for an unfinished solve, or credited for spare digits."""
    decades = math.log10(min(max(admm.best_error, 1e-4), 1e10))
    if status in (Status.MAX_ITER, Status.NUMERICAL_ERROR):
        extra = admm.protocol.max_iter - admm.iterations + decades * ITERATIONS_PER_DECADE
    else:
        extra = decades * MARGIN_CREDIT if status is Status.SOLVED else 0
    return admm.work * (1 + extra / max(admm.iterations, 1))


def _changes(steps: Sequence[QP]) -> tuple[QP, list[dict[str, Any]]]:
    stream = Stream(steps)
    return stream[0], [stream.changes(k) for k in range(1, len(stream))]


@functools.lru_cache(maxsize=2048)
def _drawn(recipe: Drawn) -> tuple[QP, list[dict[str, Any]]]:
    (family, seed, size), rng = recipe, np.random.default_rng([recipe.seed, 0x7273])
    if family.startswith(PREFIX):
        steps = 1 + RESOLVES + int(rng.integers(FIRST_STEPS))
        stream = generate_stream(family.removeprefix(PREFIX), seed, None, steps)
        first, changes = _changes(stream[-1 - RESOLVES :])
    else:
        first = generate(family, seed, size)
        changes = [dict(zip("qlu", drifted(first, rng), strict=True)) for _ in range(RESOLVES)]
    return _softened(first, rng) if rng.random() < SOFT_SHARE else first, changes


def _softened(qp: QP, rng: np.random.Generator) -> QP:
    """With weights near the cost's slopes, so that some rows break."""
    usual = (abs(qp.q).mean() + abs(qp.P).max()) / max(abs(qp.A).max(), 1e-9) if qp.m else 1
    w, w2 = usual * 10 ** rng.uniform(-1, 2, 2) * [(1, 0), (0, 1), (1, 1)][rng.integers(3)]
    soft = np.where((qp.l < qp.u) & (rng.random(qp.m) < 0.7), w, np.inf)
    return QP(qp.P, qp.q, qp.A, qp.l, qp.u, soft=soft, soft_quadratic=w2)
