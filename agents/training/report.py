"""The before-and-after table that ends a training."""

import dataclasses
import json
import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np
from rich.console import Console

import qpgym
from qpgym import Protocol, Score, atomic
from qpgym.agents.training.run import FORMAT_VERSION, Run
from qpgym.suites import Case

MOST_ACTIONS = 500
"""With no safeguard to end it, a poor policy's solve would run for `fast`'s 10,000."""


def before_and_after(
    run: Run, before: str, held_out: Sequence[Case], protocol: Protocol, console: Console
) -> dict[str, float]:
    """Compare the run's policy with the one named `before`. Print, store and return the figures."""
    summary = {}
    if held_out:
        limit = min(protocol.max_iter, MOST_ACTIONS * protocol.interval)
        rules = protocol.replace(max_iter=limit)
        new = qpgym.evaluate(run.policy_path, held_out, baselines=[before], protocol=rules)
        old = new.baselines[before]
        gain = 1 - new.iterations.mean() / max(old.iterations.mean(), 1e-9)
        is_better = new.iterations.sum() < old.iterations.sum()
        is_better &= new.solved.sum() >= old.solved.sum()
        record = {
            "format_version": FORMAT_VERSION,
            "problems": new.problems,
            "safeguard": False,
            "max_iter": limit,
            "before": {"policy": before, **_figures(old)},
            "after": _figures(new),
            "better": bool(is_better),
        }
        atomic.write_text(run.report_path, json.dumps(record, indent=2) + "\n")
        unseen = f"{len(held_out)} problems neither trained nor selected on"
        _say(console, str(dataclasses.replace(new, policy="trained", suite=unseen)))
        verdict = f"is no better than {before} on these problems. Keep using {before}"
        verdict = f"takes {gain:.1%} fewer iterations" if is_better else verdict
        _say(console, f"The trained policy {verdict}.")
        means = old.iterations.mean().item(), new.iterations.mean().item()
        summary = dict(zip(("held_out_before", "held_out_after"), means, strict=True))
    else:
        _say(console, "No problem was held out, so there is no comparison: it takes three files.")
    _say(console, f"Policy: {shlex.quote(str(run.policy_path))}")
    return summary


def _figures(score: Score) -> dict[str, Any]:
    return {
        "iterations": float(score.iterations.mean()),
        "median": float(np.median(score.iterations)),
        "solved": int(score.solved.sum()),
    }


def _say(console: Console, text: str) -> None:
    console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)
