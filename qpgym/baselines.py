"""Two yardsticks for a learned policy: a table of constants, and an oracle told the active set."""

import hashlib
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from qpgym.core import ADMM, features
from qpgym.observation import Observation, RowObserver
from qpgym.policy import DEFAULT_POLICY, Policy, load_policy
from qpgym.protocol import PAPER, Protocol
from qpgym.sides import true_sides

SLACK, ACTIVE, EQUALITY, FIRST = range(4)
ARRIVING, LEAVING = 3, 4
"""The oracle's: rows that have yet to reach their bound, and rows on one that they must leave."""
LEVELS, MOVES = 13, (1, -1, 2, -2, 3, -3)
"""The search spreads so many values over the protocol's range, and moves among them by these."""
FIRST_AGE = -0.75
"""The AGE feature is −0.90 before the first iteration, and −0.60 after it."""


class ConstantTable(Policy):
    """Four values of log10 ρ: for slack rows, rows on a bound, equalities and the first step."""

    protocol: Protocol
    history = 0

    def __init__(self, log_rho: Sequence[float], protocol: Protocol) -> None:
        self.log_rho, self.protocol, self.observer = tuple(log_rho), protocol, RowObserver()
        self._actions = protocol.to_action(log_rho)

    def act(self, observation: Observation) -> np.ndarray:
        rows = observation["row_features"]
        kinds = FIRST if rows[0, features.AGE] < FIRST_AGE else rows[:, features.ACTIVE] > 0
        return self._actions[np.where(rows[:, features.EQUALITY] > 0, EQUALITY, 1 * kinds)]


class Oracle(Policy):
    """Five values of log10 ρ, given to each row by where it is and where it has to go.

    They are added to `base`'s choice, if there is one. Under `fast`, no constants serve: where
    active rows are dependent, it takes a policy to share the multipliers out.
    """

    protocol: Protocol

    def __init__(
        self,
        log_rho: Sequence[float],
        protocol: Protocol,
        known: dict[bytes, Any],
        base: Policy | None,
    ) -> None:
        self.log_rho, self.protocol, self.observer = np.array(log_rho), protocol, _Answers(known)
        self._base = base

    def act(self, observation: Observation) -> np.ndarray:
        log_rho = self.log_rho[observation["kinds"]]
        if self._base is not None:
            log_rho += self.protocol.to_log_rho(self._base.act(observation))
        return self.protocol.to_action(log_rho)


class _Answers(RowObserver):
    """The oracle's observer. It solves each problem on the side, once."""

    def __init__(self, known: dict[bytes, np.ndarray]) -> None:
        super().__init__()
        self._known = known

    def observe(self, admm: ADMM) -> Observation:
        if admm.iterations == 0:
            P, q, A, l, u = admm.data
            key = hashlib.sha256(b"".join(a.tobytes() for a in (*P, q, *A, l, u))).digest()
            if key not in self._known:
                self._known[key] = true_sides(admm)
            self._sides, self._scaled = self._known[key], admm.scaled
        z, l, u = admm.state.iterate.z, self._scaled.l, self._scaled.u
        now, wanted = 1 * (z == u) - (z == l), self._sides
        kinds = np.where(now == wanted, abs(now), np.where(now == 0, ARRIVING, LEAVING))
        observation = super().observe(admm)
        observation["kinds"] = np.zeros(len(observation["log_rho"]), int)
        observation["kinds"][: len(z)] = np.where(l == u, EQUALITY, kinds)
        return observation


def fit(name: str, protocol: Protocol, iterations: Callable[[Policy], Iterable[float]]) -> Policy:
    """The `constant` table or `oracle` with the least geometric mean, by coordinate search."""
    known: dict[bytes, np.ndarray] = {}
    levels = np.linspace(protocol.log_rho_min, protocol.log_rho_max, LEVELS)
    base = None if protocol.scaling == PAPER.scaling else load_policy(DEFAULT_POLICY, protocol)

    def make(choice: Sequence[int]) -> Policy:
        values = levels[list(choice)].tolist()
        if name == "oracle":
            return Oracle(values, protocol, known, base)
        return ConstantTable(values, protocol)

    def total(choice: Sequence[int], bound: float) -> float:
        spent = 0.0
        for count in iterations(make(choice)):
            if (spent := spent + math.log1p(count)) >= bound:
                break
        return spent

    best: tuple[int, ...] = (4, 8, 9, 6)
    if name == "oracle":
        best = (3, 9, 9, 3, 6) if base is None else (4, 8, 6, 6, 4)
    least, tried, before = total(best, math.inf), {best}, None
    while best != before:
        before = best
        for k, move in itertools.product(range(len(best)), MOVES):
            choice = (*best[:k], best[k] + move, *best[k + 1 :])
            if 0 <= choice[k] < LEVELS and choice not in tried:
                tried.add(choice)
                if (spent := total(choice, least)) < least:
                    best, least = choice, spent
    return make(best)
