"""What a training on streams has saved, on steps that it has not seen."""

import json
import math
import shlex
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rich.console import Console

from qpgym import Solver, atomic, load_policy
from qpgym.agents.training.run import FORMAT_VERSION, Run
from qpgym.policy import Policy
from qpgym.problems import Stream
from qpgym.problems.stream import PARTS

REPLAYS = 5
NOISE = 0.03
"""A smaller change in time is within the clock's noise."""


class Replay(NamedTuple):
    """Means over a stream's re-solves, as a user runs them: with the safeguard on."""

    seconds: float
    iterations: float
    undecided: int


def replay(stream: Stream, policies: Sequence[Policy]) -> list[Replay]:
    """The policies take turns, and each step's time is its least."""
    steps = [stream.changes(k) for k in range(1, len(stream))]
    dense = stream[0].n * (stream[0].n + stream[0].m) < 10_000
    for changes in steps:  # As someone with a small problem would hold its matrices.
        changes |= {
            name: changes[name].toarray() for name in PARTS[:3:2] if dense and name in changes
        }
    seconds = np.full((len(policies), len(steps)), math.inf)
    iterations, undecided = np.zeros_like(seconds), np.zeros_like(seconds, bool)
    for which, policy in [*enumerate(policies)] * REPLAYS:
        solver = Solver(stream[0], policy=policy)
        solver.solve()
        for k, changes in enumerate(steps):
            started = time.perf_counter()
            solver.update(**changes)
            result = solver.solve()
            seconds[which, k] = min(seconds[which, k], time.perf_counter() - started)
            iterations[which, k] = result.iterations
            undecided[which, k] = result.status != "solved" and result.certificate is None
    figures = seconds.mean(1).tolist(), iterations.mean(1).tolist(), undecided.sum(1).tolist()
    return list(map(Replay, *figures))


def time_saved(
    run: Run, before: str, held_out: Sequence[Stream], console: Console
) -> dict[str, float]:
    """Compare the run's policy with the one named `before`. Print, store and return the figures."""
    policies = load_policy(before), load_policy(run.policy_path)
    old, new = map(_overall, zip(*(replay(stream, policies) for stream in held_out), strict=True))
    saved = 1 - new.seconds / old.seconds
    is_better = saved > NOISE and new.undecided <= old.undecided
    record = {
        "format_version": FORMAT_VERSION,
        "streams": [stream.name for stream in held_out],
        "safeguard": True,
        "before": {"policy": before, **old._asdict()},
        "after": new._asdict(),
        "time_saved": saved,
        "better": is_better,
    }
    atomic.write_text(run.report_path, json.dumps(record, indent=2) + "\n")
    count = sum(len(stream) - 1 for stream in held_out)
    lines = [f"On {count:,} held-out re-solves, with the safeguard on:"]
    lines += [
        f"  {name}: {1e6 * each.seconds:.1f} microseconds and {each.iterations:.1f} iterations "
        f"a step, {each.undecided} undecided"
        for name, each in ((before, old), ("trained", new))
    ]
    advice = "" if is_better else f" That is no gain, so keep using {before}."
    lines += [f"Time saved: {saved:.1%}.{advice}", f"Policy: {shlex.quote(str(run.policy_path))}"]
    console.print("\n".join(lines), markup=False, highlight=False, emoji=False, soft_wrap=True)
    return {
        "held_out_before": old.iterations,
        "held_out_after": new.iterations,
        "time_saved": saved,
    }


def _overall(replays: Sequence[Replay]) -> Replay:
    seconds, iterations, undecided = np.transpose(replays)
    return Replay(math.exp(np.log(seconds).mean()), float(iterations.mean()), int(undecided.sum()))
