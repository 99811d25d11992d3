"""Things that a user may do to one solver, in any order, and the problems that they lead to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from qpgym.problems.families.planted import Arrays
from qpgym.result import Status

MOVES = (
    *("nudge q", "new q", "tiny q", "huge q", "nudge bounds", "new bounds", "tiny bounds"),
    *("far bounds", "same P", "nudge P", "new P", "cost units", "nudge A", "new entries in A"),
    *("conflict", "warm start", "pickle", "deepcopy", "cut short"),
)


class Turn(NamedTuple):
    """What is done before one solve."""

    moves: tuple[str, ...]
    """Of `MOVES`. The last three are the caller's to make, and the others show in the fields."""
    problem: Arrays
    changed: tuple[str, ...]
    """The parts to pass to `update`."""
    start: dict[str, np.ndarray]
    """The arguments of `warm_start`, if any."""
    verdict: Status
    unique: bool
    """Whether P is definite. If it is not, every variable has bounds."""
    cost: float
    """The factor on P and q. x and the rows are in units of about 1."""


def update_sequence(seed: int) -> Iterator[Turn]:
    """A first problem and 3 to 10 more turns. Neither dimension is a multiple of 4."""
    rng = np.random.default_rng([seed, 0x7570])
    model = _Model(rng)
    last = model.problem()
    yield Turn((), last, (), {}, Status.SOLVED, model.definite, model.cost)
    for _ in range(rng.integers(3, 11)):
        moves = tuple(MOVES[k] for k in rng.integers(len(MOVES), size=rng.integers(1, 4)))
        for move in moves:
            model.make(move)
        problem = model.problem(conflict="conflict" in moves)
        changed = tuple(
            part
            for part, old, new in zip(Arrays._fields, last, problem, strict=True)
            if not np.array_equal(old, new) or f"same {part}" in moves
        )
        start = {}
        if "warm start" in moves:
            sizes, scale = {"x": len(last.q), "y": len(last.l)}, 10 ** rng.uniform(-6, 9)
            parts = ("x", "y", "xy")[rng.integers(3)]
            start = {part: scale * rng.standard_normal(sizes[part]) for part in parts}
        verdict = Status.PRIMAL_INFEASIBLE if "conflict" in moves else Status.SOLVED
        yield Turn(moves, last := problem, changed, start, verdict, model.definite, model.cost)


class _Model:
    """Bounds lie `below` and `above` the rows' values at `centre`, which is therefore feasible."""

    def __init__(self, rng: Generator) -> None:
        self.rng = rng
        n = int(rng.integers(1, 12) if rng.random() < 0.9 else rng.integers(12, 46))
        self.n = n = n + (n % 4 == 0)
        self.definite, self.density = bool(rng.random() < 0.75), min(1, rng.uniform(2, 12) / n)
        self.boxed = n if not self.definite or rng.random() < 0.5 else 0
        general = int(rng.integers(1, n + 3))
        general += (self.boxed + general + 1) % 4 == 0
        self.A = np.vstack([np.eye(self.boxed, n), self._entries(general, n)])
        # One more row is the sum of these two, and can be made to contradict them.
        self.pair = rng.integers(len(self.A), size=2)
        self.cost = 1.0 if rng.random() < 0.7 else 10 ** rng.uniform(-14, 8)
        for move in ("new P", "new q", "new bounds"):
            self.make(move)

    def problem(self, conflict: bool = False) -> Arrays:
        rows = np.round(self.A * 2**36) / 2**36  # So that the sum of two is exact.
        values, above = rows @ self.centre, self.above.copy()
        if conflict:
            above[self.pair] = above[self.pair].clip(None, 1)
        l, u = values - self.below, values + above
        most = u[self.pair].sum()
        reach = 1 + abs(most) + abs(self.q).max()  # A conflict has to show beside x.
        least = most + reach * 10 ** self.rng.uniform(-3, 0) if conflict else -np.inf
        A = np.vstack([rows, rows[self.pair].sum(0)])
        P, q = self.cost * self.P, self.cost * self.q
        return Arrays(P, q, A, np.append(l, least), np.append(u, np.inf))

    def make(self, move: str) -> None:
        rng, m, n = self.rng, len(self.A), self.n
        slightly = 10 ** rng.uniform(-8, -0.5)
        # A noise-free regulator's state passes through every size down to the denormal ones.
        tiny = (0, 10 ** -rng.uniform(2, 20), 10 ** -rng.uniform(20, 308), 1e-320)[rng.integers(4)]
        if move == "new q":
            self.q: np.ndarray = 2 * rng.standard_normal(n) * (rng.random() < 0.8)
        elif move == "nudge q":
            self.q = self.q + slightly * rng.standard_normal(n)
        elif move in ("tiny q", "huge q"):
            self.q = rng.standard_normal(n) * (
                tiny if move == "tiny q" else 10 ** rng.uniform(2, 9)
            )
        elif move == "new bounds":
            self.centre: np.ndarray = rng.standard_normal(n) * (rng.random() < 0.7)
            self.below, self.above = room = rng.uniform(0.05, 2, (2, m))
            room[(rng.random((2, m)) < 0.25) & self._may_open()] = np.inf
            room[:, rng.permutation(np.arange(self.boxed, m))[: rng.integers(n // 2 + 2)]] = 0
        elif move == "nudge bounds":
            self.centre = self.centre + slightly * rng.standard_normal(n)
        elif move == "tiny bounds":
            self.centre = tiny * rng.standard_normal(n)
        elif move == "far bounds":
            for side in (self.below, self.above):
                side[(rng.random(m) < 0.3) & self._may_open()] = 10.0 ** rng.integers(9, 20)
        elif move == "new P":
            self.P = self._curvature()
        elif move == "nudge P":
            stretch = np.exp(slightly * rng.standard_normal(n))
            self.P = self.P * np.outer(stretch, stretch)
        elif move == "cost units":
            self.cost = 10 ** rng.uniform(-14, 8)
        elif move == "nudge A":
            self.A[self.boxed :] *= 1 + slightly * rng.standard_normal((m - self.boxed, n))
        elif move == "new entries in A":
            self.A[rng.integers(self.boxed, m)] = self._entries(1, n)

    def _may_open(self) -> np.ndarray:
        return np.arange(len(self.A)) >= (0 if self.definite else self.n)

    def _entries(self, rows: int, n: int) -> np.ndarray:
        present = self.rng.random((rows, n)) < self.density
        present[np.arange(rows), self.rng.integers(n, size=rows)] = True
        return self.rng.standard_normal((rows, n)) * present

    def _curvature(self) -> np.ndarray:
        """Of low rank, plus a diagonal that may be as faint as a lightly damped arm's."""
        rng, n = self.rng, self.n
        factor = self._entries(int(rng.integers(n + self.definite)), n)
        damping = 10 ** rng.uniform(-7, -2) if len(factor) and rng.random() < 0.25 else 1
        return factor.T @ factor + self.definite * damping * np.diag(rng.uniform(0.3, 2, n))
