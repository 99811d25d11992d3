"""Replays a sequence of updates on one solver, and holds each re-solve against a cold solve."""

import copy
import math
import pickle
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpgym import Result, Solver, Status, solve
from qpgym.benchmarks.solver.judging import OUTCOMES, Judgement, claim_of, judge_claim
from qpgym.problems.families.planted import X_TOLERANCE, Planted
from qpgym.problems.families.updates import Turn, update_sequence

SLOW_FACTOR, SLOW_EXTRA = 2, 20
SLOW_RULE = f"over {SLOW_EXTRA} iterations more than {SLOW_FACTOR} times a cold solve's"
NEGLIGIBLE = 1e-8
"""A difference in x, whose units are about 1, that does not count even where x is 0."""
COST_TOLERANCE = 1e-4
"""As a share of the objective's terms."""
SPARSE_EVERY = 3


def judge_sequence(seed: int, **settings: Any) -> Judgement:
    """The gravest judgement of any solve in `update_sequence(seed)`, with all their iterations."""
    solver, judged = None, []
    for k, turn in enumerate(update_sequence(seed)):
        parts = turn.problem._asdict()
        if seed % SPARSE_EVERY == 0:
            parts |= {name: sp.csc_matrix(parts[name]) for name in "PA"}
        if solver is None:
            solver = Solver(*parts.values(), **settings)
        else:
            solver = _prepared(solver, turn, {name: parts[name] for name in turn.changed})
        judgement = _judge_turn(turn, solver.solve(), solve(*parts.values(), **settings))
        if judgement.reason:
            moves = ", ".join(turn.moves)
            judgement = judgement._replace(reason=f"turn {k} ({moves}): {judgement.reason}")
        judged.append(judgement)
    gravest = max(judged, key=lambda judgement: OUTCOMES.index(judgement.outcome))
    return gravest._replace(
        iterations=sum(judgement.iterations for judgement in judged),
        x_error=float(np.fmax.reduce([judgement.x_error for judgement in judged])),
    )


def _prepared(solver: Solver, turn: Turn, changes: dict[str, Any]) -> Solver:
    # One copy is made before the update and one after, when work may be pending.
    if "deepcopy" in turn.moves:
        solver = copy.deepcopy(solver)
    solver.update(**changes)
    if turn.start:
        solver.warm_start(**turn.start)
    if "cut short" in turn.moves:
        usual = solver.protocol.max_iter
        solver.update_settings(max_iter=2)
        solver.solve()
        solver.update_settings(max_iter=usual)
    return pickle.loads(pickle.dumps(solver)) if "pickle" in turn.moves else solver


def _judge_turn(turn: Turn, warm: Result, cold: Result) -> Judgement:
    case = Planted(turn.problem, turn.verdict)
    for name, result in (("cold", cold), ("warm", warm)):
        if (judgement := judge_claim(case, claim_of(result))).outcome != "right":
            return judgement._replace(reason=f"{name}, {judgement.reason}")
    error, iterations = math.nan, warm.iterations
    if turn.verdict == Status.SOLVED and turn.unique:
        error = abs(warm.x - cold.x).max() / max(abs(cold.x).max(), NEGLIGIBLE / X_TOLERANCE)
        if error > X_TOLERANCE:
            return Judgement("wrong", f"x is off the cold one by {error:.2g}", iterations, error)
    elif turn.verdict == Status.SOLVED:
        (P, q, *_), size = turn.problem, np.maximum(abs(warm.x), abs(cold.x))
        room = COST_TOLERANCE * (abs(P) @ size + abs(q)) @ size
        room += NEGLIGIBLE * (turn.cost + abs(q).max())
        if abs(warm.objective - cold.objective) > room:
            reason = f"the objective is {warm.objective:.6g}, and {cold.objective:.6g} cold"
            return Judgement("wrong", reason, iterations)
    if iterations > SLOW_FACTOR * cold.iterations + SLOW_EXTRA:
        reason = f"{iterations} iterations, and {cold.iterations} cold"
        return Judgement("slow", reason, iterations, error)
    return Judgement("right", "", iterations, error)
