"""Scoring a policy, and the before-and-after table that ends a training."""

import dataclasses
import json
import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

import qpgym
from qpgym import QP, Protocol, Status, atomic
from qpgym.agents.training.run import FORMAT_VERSION, Run

VERDICTS = (Status.SOLVED, Status.PRIMAL_INFEASIBLE, Status.DUAL_INFEASIBLE)


@dataclasses.dataclass(frozen=True)
class Score:
    iterations: float
    """The mean. A problem left undecided counts as the iteration limit."""
    median: float
    solved: int
    """Problems solved or proved infeasible."""

    def beats(self, other: "Score") -> bool:
        return self.solved >= other.solved and self.iterations < other.iterations


def evaluate(policy: Any, problems: Sequence[QP], protocol: Protocol) -> Score:
    """Score anything that `solve` takes as a policy."""
    agent = qpgym.load_policy(policy)
    if agent.native is not None:
        batch = qpgym.solve_batch(list(problems), policy=agent, protocol=protocol)
        statuses, counts = list(batch.status), list(batch.iterations)
    else:
        results = [qpgym.solve(qp, policy=agent, protocol=protocol) for qp in problems]
        statuses, counts = [r.status for r in results], [r.iterations for r in results]
    decided = [status in VERDICTS for status in statuses]
    iterations = np.where(decided, counts, protocol.max_iter)
    return Score(float(iterations.mean()), float(np.median(iterations)), sum(decided))


def before_and_after(
    run: Run, before: str, held_out: Sequence[QP], protocol: Protocol, console: Console
) -> dict[str, float]:
    """Compare the run's policy with the one named `before`. Print, store and return the figures."""
    summary = {}
    if held_out:
        old, new = (evaluate(p, held_out, protocol) for p in (before, str(run.policy_path)))
        record = {
            "format_version": FORMAT_VERSION,
            "problems": [qp.name for qp in held_out],
            "before": {"policy": before, **dataclasses.asdict(old)},
            "after": dataclasses.asdict(new),
            "better": new.beats(old),
        }
        atomic.write_text(run.report_path, json.dumps(record, indent=2) + "\n")
        console.print(_table({f"before ({before})": old, "after": new}, len(held_out)))
        console.print(_verdict(old, new, before), markup=False, soft_wrap=True)
        summary = {"held_out_before": old.iterations, "held_out_after": new.iterations}
    else:
        console.print("No problem was held out, so there is no comparison: it takes three files.")
    path = shlex.quote(str(run.policy_path))
    console.print(f"Policy: {path}", markup=False, highlight=False, soft_wrap=True)
    return summary


def _table(scores: dict[str, Score], count: int) -> Table:
    table = Table("policy", title=f"{count} problems neither trained nor selected on")
    for heading in ("mean iterations", "median", "solved"):
        table.add_column(heading, justify="right")
    for label, score in scores.items():
        figures = f"{score.iterations:.2f}", f"{score.median:g}", f"{score.solved}/{count}"
        table.add_row(Text(label), *figures)
    return table


def _verdict(old: Score, new: Score, before: str) -> str:
    if new.beats(old):
        return (
            f"The trained policy takes {1 - new.iterations / old.iterations:.1%} fewer iterations."
        )
    return f"The trained policy is no better than {before} on these problems. Keep using {before}."
