"""Flux-balance networks: maximize growth subject to Sv = 0, with one step of a pathway removed."""

import collections
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy.optimize import linprog

from qpgym.problems.families.planted import Arrays, Optimum, Planted
from qpgym.result import Status

WIDE = 1000.0
"""The bound that these models write for none."""
GROWTH_TOLERANCE = 1e-4
"""A healthy network grows at about 1."""
ATP, ADP, NADH, NAD, FOOD = range(5)


class Network(NamedTuple):
    """The last reaction is growth."""

    S: sp.csc_matrix
    low: np.ndarray
    high: np.ndarray
    pathways: list[list[int]]
    """The metabolites that carry a cofactor's backbone, in the order in which they are made."""

    def problem(self) -> Arrays:
        metabolites, n = self.S.shape
        A, balance = sp.vstack([self.S, sp.identity(n)], "csc"), np.zeros(metabolites)
        l, u = np.append(balance, self.low), np.append(balance, self.high)
        return Arrays(sp.csc_matrix((n, n)), -np.eye(1, n, n - 1)[0], A, l, u)


def knockout(rng: Generator) -> Planted:
    """Three times in four, a cofactor can no longer be made, and growth is exactly 0.

    The rows of the metabolites past the cut then add up to −c·growth = 0, where c, from 1e-6 to
    1e-3, is what growth needs of the cofactor. Otherwise HiGHS gives the growth.
    """
    cell = network(rng, round(10 ** rng.uniform(1, 2.5)))
    if lethal := rng.random() < 0.75:
        pathway = cell.pathways[rng.integers(len(cell.pathways))]
        past_cut = np.zeros(cell.S.shape[0])
        past_cut[pathway[rng.integers(len(pathway) - 1) :]] = 1
        removed = np.flatnonzero((cell.S.T @ past_cut)[:-1])
    else:  # Growth may do without a reaction that makes nothing new.
        removed = rng.permutation(np.flatnonzero(cell.low == -WIDE))[:1]
    cell.low[removed] = cell.high[removed] = 0
    growth = 0.0 if lethal else highs_growth(cell)
    optimum = Optimum(lambda x: x[-1], growth, GROWTH_TOLERANCE * max(1, growth))
    return Planted(cell.problem(), Status.SOLVED, optimum=optimum)


def highs_growth(cell: Network) -> float:
    _, cost, *_ = cell.problem()
    bounds, balance = np.column_stack([cell.low, cell.high]), np.zeros(cell.S.shape[0])
    strict = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    for method in ("highs", "highs-ipm"):  # The simplex method gives up on a few.
        found = linprog(
            cost, A_eq=cell.S, b_eq=balance, bounds=bounds, method=method, options=strict
        )
        if found.success:
            return -found.fun
    raise RuntimeError(f"HiGHS found no growth to compare with: {found.message}")


def network(rng: Generator, size: int) -> Network:
    """About `size` metabolites made from one food, with integer coefficients that conserve mass."""
    reactions: list[tuple[dict[int, float], float, float]] = []
    mass = {FOOD: 6}

    def add(*terms: tuple[int, float], reversible: float = 0.3, coupled: float = 0.35) -> None:
        sums: dict[int, float] = collections.defaultdict(float)
        if rng.random() < coupled:
            spent, left = ((ATP, ADP), (ATP, ADP), (NADH, NAD), (NAD, NADH))[rng.integers(4)]
            terms, reversible = (*terms, (spent, -1), (left, 1)), reversible * (spent != ATP)
        for metabolite, coefficient in terms:
            sums[metabolite] += coefficient
        reactions.append((sums, -WIDE * (rng.random() < reversible), WIDE))

    def pick() -> int:
        return FOOD + int(rng.integers(len(mass)))

    def exchange() -> tuple[tuple[int, float], ...]:
        a, b = pick(), pick()
        unit = math.gcd(mass[a], mass[b])
        return (a, -mass[b] // unit), (b, mass[a] // unit)

    reactions.append(({FOOD: -1}, -10, WIDE))
    reactions.append(({ATP: -1, ADP: 1}, 3.15, WIDE))  # Staying alive takes energy.
    reactions.append(({FOOD: -1, ADP: -4, ATP: 4, NAD: -10, NADH: 10}, 0, WIDE))
    reactions.append(({NADH: -1, NAD: 1, ADP: -2, ATP: 2}, 0, WIDE))
    for new in range(FOOD + 1, FOOD + size):
        a, b, way = pick(), pick(), rng.random()
        if way < 0.3 and mass[a] + mass[b] <= 12:
            add((a, -1), (b, -1), (new, 1))
            mass[new] = mass[a] + mass[b]
        else:
            pieces = 2 if way > 0.7 and mass[a] % 2 == 0 else 1
            add((a, -1), (new, pieces))
            mass[new] = mass[a] // pieces
    for _ in range(size // 3):
        add(*exchange())
    for _ in range(1 + size // 6):
        add((pick(), -1), reversible=0, coupled=0)

    needs = {pick(): -(10 ** rng.uniform(-2.5, -0.2)) for _ in range(min(40, 2 + size // 3))}
    energy, count, pathways = rng.uniform(30, 55), FOOD + size, []
    for _ in range(int(rng.integers(1, 3 + size // 40))):
        pathway = list(range(count, count := count + int(rng.integers(3, 10))))
        *chain, cofactor, used = pathway
        add((pick(), -1), (chain[0], 1), reversible=0)
        for before, after in zip(chain, [*chain[1:], cofactor], strict=True):
            for _ in range(1 + (rng.random() < 0.3)):  # Two enzymes may do one job.
                add((before, -1), (after, 1), *[(pick(), -1)][: rng.integers(2)])
        if rng.random() < 0.6:  # It is used and restored, so a large flux may run through its row.
            add((cofactor, -1), (used, 1), *exchange())
            add((used, -1), (cofactor, 1))
        needs[cofactor] = -(10 ** rng.uniform(-6, -3))
        pathways.append(pathway)
    reactions.append((needs | {ATP: -energy, ADP: energy}, 0, WIDE))

    entries = [(c, i, j) for j, (sums, _, _) in enumerate(reactions) for i, c in sums.items() if c]
    value, row, column = zip(*entries, strict=True)
    _, low, high = zip(*reactions, strict=True)
    S = sp.csc_matrix((value, (row, column)), (count, len(reactions)), float)
    return Network(S, np.array(low, float), np.array(high, float), pathways)
