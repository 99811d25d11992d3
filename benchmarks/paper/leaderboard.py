"""The leaderboard: rules, yardsticks and every shipped policy, scored by `qpgym.evaluate`."""

import dataclasses
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

import qpgym
from qpgym import PAPER, Score
from qpgym.benchmarks.harness import Benchmark, Row, Task, column, select
from qpgym.benchmarks.report import Report, Table
from qpgym.evaluation import FITTED
from qpgym.policy import shipped_policies
from qpgym.policy_file import read_policy_file
from qpgym.problems import PAPER_FAMILIES

RULES = ("osqp", "active-set")
REFERENCE = "active-set"
PAPER_SUITES = tuple(f"paper/{family}" for family in PAPER_FAMILIES)
SUITES = ("fast/mixed", "fast/maros_meszaros", "stream/mixed", *PAPER_SUITES)


@dataclasses.dataclass(frozen=True)
class Options:
    suites: tuple[str, ...] = SUITES
    count: int | None = None
    """Take only each suite's first problems."""
    policies: tuple[str, ...] = ()
    """Names or policy files to rank beside the rules. By default, all that are shipped."""


def tasks(options: Options) -> list[Task]:
    entrants = dict.fromkeys((*RULES, *(options.policies or (*FITTED, *shipped_policies()))))
    return [
        {"suite": suite, "policy": name}
        for suite in dict.fromkeys(options.suites)
        for name in entrants
        if not _is_file(name) or _is_for_paper(name) == suite.startswith("paper/")
    ]


def measure(options: Options, task: Task) -> list[dict[str, Any]]:
    score = qpgym.evaluate(task["policy"], task["suite"], options.count, baselines=())
    return [
        {"status": "solved" if solved else "unsolved", "problem": name, "iterations": k, "work": w}
        for name, k, solved, w in zip(
            score.problems, score.iterations.round(3), score.solved, score.work.round(), strict=True
        )
    ]


def report(options: Options, rows: list[Row]) -> Report:
    scores: dict[str, dict[str, Score]] = {}
    for suite, policy in dict.fromkeys((row["suite"], row["policy"]) for row in rows):
        if (own := select(rows, suite=suite, policy=policy))[0]["status"] != "error":
            scores.setdefault(suite, {})[policy] = _score(own)
    papers = {suite: scores.pop(suite) for suite in list(scores) if suite.startswith("paper/")}
    tables = [_ranking(suite, own) for suite, own in scores.items() if REFERENCE in own]
    return Report(tables + ([_by_family(papers)] if papers else []))


def _score(rows: list[Row]) -> Score:
    names, solved = tuple(column(rows, "problem")), column(rows, "status") == "solved"
    iterations, work = column(rows, "iterations"), column(rows, "work")
    return Score(rows[0]["policy"], rows[0]["suite"], names, iterations, solved, work, 0)


def _ranking(suite: str, scores: dict[str, Score]) -> Table:
    lines = [
        [
            score.policy,
            f"{score.mean():.2f}",
            f"{score.solved.sum()}/{len(score.solved)}",
            *(str(score.over(scores[REFERENCE], of)) for of in ("iterations", "work")),
        ]
        for score in sorted(scores.values(), key=Score.mean)
    ]
    header = "Policy", "Iterations", "Solved", f"Over {REFERENCE}", "The same, in work"
    note = "Geometric means with the safeguard off, and paired 95% intervals over the problems."
    return Table(suite, header, lines, note)


def _by_family(suites: dict[str, dict[str, Score]]) -> Table:
    everywhere = [p for p in next(iter(suites.values())) if all(p in s for s in suites.values())]
    means = {p: [own[p].iterations.mean() for own in suites.values()] for p in everywhere}
    lines = []
    for policy in sorted(means, key=lambda policy: geometric_mean(means[policy])):
        solved = np.concatenate([own[policy].solved for own in suites.values()])
        figures = (f"{mean:.1f}" for mean in (geometric_mean(means[policy]), *means[policy]))
        lines.append([policy, *figures, f"{solved.sum()}/{len(solved)}"])
    header = "Policy", "Overall", *(suite.removeprefix("paper/") for suite in suites), "Solved"
    note = "Mean iterations, as in the paper. Overall is their geometric mean."
    return Table("paper", header, lines, note)


def _files(options: Options) -> list[Path]:
    return [_file(name) for name in options.policies or shipped_policies() if _is_file(name)]


def _is_file(name: str) -> bool:
    return name not in (*RULES, *FITTED)


def _file(name: str) -> Path:
    return shipped_policies().get(name, Path(name))


def _is_for_paper(name: str) -> bool:
    return read_policy_file(_file(name)).protocol.scaling == PAPER.scaling


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=("problem", "iterations", "work"),
    report=report,
    weights=_files,
)
