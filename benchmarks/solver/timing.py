"""Finding the tolerance at which a solver's answer passes, and timing that solve."""

import atexit
import functools
import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qpgym import QP
from qpgym.benchmarks.solver.checks import error_ratio
from qpgym.benchmarks.solver.contender import Call, Contender, Goal
from qpgym.benchmarks.solver.worker import Worker
from qpgym.problems import generate

ROUNDS, MOST_CALLS, SECONDS_OF_CALLS = 10, 400, 0.02
SLOW = 0.1
"""Seconds past which a call is repeated only once, and only if it might be the fastest."""
GRACE = 0.5
"""Seconds past the limit, to check the answer in, after which a solver's process is killed."""


class Timing(NamedTuple):
    status: str
    """`solved`, `unsolved`, `time_limit`, or `inaccurate` for a claim that fails the check."""
    seconds: float
    iterations: float = math.nan
    error_ratio: float = math.nan
    tolerance: float = math.nan
    """The absolute one that the solver was given."""
    own_seconds: float = math.nan


def time_solve(contender: Contender, time_limit: float) -> Timing:
    """The best of some runs in this process, at the first tolerance whose answer passes."""
    attempt = functools.partial(_attempt, contender)
    timing = _first_to_pass(attempt, contender.tightenings, Goal(time_limit=time_limit))
    return best_of_many([contender], [timing])[0]


def trial(
    build: Callable[[QP], Contender], qp: QP, check: Goal, kill_after: float | None = None
) -> Timing:
    """One run at each tolerance until an answer passes `check`, in a process that can be killed."""
    seconds = (kill_after or check.time_limit) + GRACE

    def attempt(check: Goal, tightening: float) -> Timing:
        try:
            return _WORKER.call(_attempt_held, check, tightening, seconds=seconds)
        except TimeoutError:
            return Timing("time_limit", seconds, tolerance=check.eps_abs * tightening)

    return _first_to_pass(attempt, _WORKER.call(_hold, build, qp), check)


def best_of_many(contenders: Sequence[Contender], timings: Sequence[Timing]) -> list[Timing]:
    """Repeat the solves that passed. They take turns, so that a slow spell falls on all alike."""
    fastest = min((t.seconds for t in timings if t.status == "solved"), default=math.inf)
    counts, best = [_repeats(timing, fastest) for timing in timings], list(timings)
    for turn in range(ROUNDS):
        for k, (contender, timing) in enumerate(zip(contenders, best, strict=True)):
            if turn >= counts[k]:
                continue
            # Keeping its own time costs a solver a little, so it does so every other turn.
            call = contender.prepare(Goal(timing.tolerance, timing.tolerance, clocked=turn % 2 > 0))
            seconds, own_seconds = timing.seconds, timing.own_seconds
            for _ in range(max(1, counts[k] // ROUNDS)):
                elapsed, contender.result = _timed(call)
                seconds = min(seconds, elapsed)
                own_seconds = np.fmin(own_seconds, contender.own_seconds())
            # It is the same work as was checked only if no call left a warm start for the next.
            if contender.outcome()[1] != timing.iterations:
                raise RuntimeError(f"{type(contender).__name__} did not repeat its first solve")
            best[k] = timing._replace(seconds=seconds, own_seconds=float(own_seconds))
    return best


def _repeats(timing: Timing, fastest: float) -> int:
    if timing.status != "solved":
        return 0
    if timing.seconds > SLOW:
        return int(fastest < 3 * SLOW and timing.seconds < 3 * fastest)
    return int(np.clip(SECONDS_OF_CALLS / timing.seconds, 3, MOST_CALLS))


def _timed(call: Call) -> tuple[float, Any]:
    clock = time.perf_counter
    started = clock()
    result = call()
    return clock() - started, result


def _first_to_pass(
    attempt: Callable[[Goal, float], Timing], tightenings: Sequence[float], check: Goal
) -> Timing:
    for tightening in tightenings:
        if (timing := attempt(check, tightening)).status != "inaccurate":
            break
    return timing


def _attempt(contender: Contender, check: Goal, tightening: float) -> Timing:
    goal = Goal(check.eps_abs * tightening, check.eps_rel * tightening, check.time_limit)
    seconds, contender.result = _timed(contender.prepare(goal))
    claimed, iterations, answer = contender.outcome()
    with np.errstate(all="ignore"):  # A solver that gave up may leave anything in x and y.
        ratio = error_ratio(contender.qp, *answer, check.eps_abs, check.eps_rel)
    if seconds > check.time_limit:
        status = "time_limit"
    elif ratio <= 1 and (claimed or not contender.must_claim):
        status = "solved"
    else:
        status = "inaccurate" if claimed else "unsolved"
    return Timing(status, seconds, iterations, ratio, goal.eps_abs, contender.own_seconds())


_WORKER = Worker()
atexit.register(_WORKER.close)
# These two live in the worker's process.
_held: list[Contender] = []
_warm: set[type] = set()


def _hold(build: Callable[[QP], Contender], qp: QP) -> tuple[float, ...]:
    _held[:] = [contender := build(qp)]
    if type(contender) not in _warm:  # Large enough to load whatever is loaded on first need.
        build(generate("eq_qp", size=200)).prepare(Goal())()
        _warm.add(type(contender))
    return contender.tightenings


def _attempt_held(check: Goal, tightening: float) -> Timing:
    return _attempt(_held[0], check, tightening)
