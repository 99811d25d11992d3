"""What a solver said of a problem whose answer is known, and whether that is right."""

import math
from typing import NamedTuple

import numpy as np

from qpgym import Result, Status
from qpgym.benchmarks.solver.checks import certifies, error_ratio
from qpgym.problems.families.known import VERDICTS
from qpgym.problems.families.planted import X_TOLERANCE, Planted

OUTCOMES = ("right", "slow", "undecided", "tolerated", "wrong", "crashed")
"""From the best to the gravest."""


class Claim(NamedTuple):
    """What a solver said."""

    verdict: str
    iterations: int
    x: np.ndarray
    y: np.ndarray
    certificate: np.ndarray | None = None


class Judgement(NamedTuple):
    outcome: str
    """One of `OUTCOMES`."""
    reason: str = ""
    iterations: int = 0
    x_error: float = math.nan
    """NaN unless a solution was claimed and the planted one is well determined."""


def claim_of(result: Result) -> Claim:
    if result.certificate is None and result.status in VERDICTS[1:]:
        raise ValueError(f"{result.status} came without a certificate")
    return Claim(result.status, result.iterations, result.x, result.y, result.certificate)


def judge_claim(case: Planted, claim: Claim) -> Judgement:
    verdict, iterations, x, y, ray = claim
    if verdict not in VERDICTS:
        return Judgement("undecided", f"{verdict}, and is {case.verdict}", iterations)
    if verdict == Status.SOLVED and not error_ratio(case.problem, x, y) <= 1:
        return Judgement("wrong", "x and y fail the test", iterations)
    if verdict != case.verdict:
        outcome = "tolerated" if verdict == Status.SOLVED else "wrong"
        return Judgement(outcome, f"{verdict}, but is {case.verdict}", iterations)
    if ray is not None and not certifies(case.problem, case.verdict, ray):
        return Judgement("wrong", "the certificate fails the check", iterations)
    if (error := case.x_error(x)) > X_TOLERANCE:
        return Judgement("wrong", f"x is off by {error:.2g}", iterations, error)
    if (best := case.optimum) and not abs(best.of(x) - best.value) <= best.tolerance:
        return Judgement("wrong", f"it reaches {best.of(x):.6g}, not {best.value:.6g}", iterations)
    return Judgement("right", "", iterations, error)
