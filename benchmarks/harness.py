"""Runs a benchmark: its tasks fan out, each row is journalled, and the rows become a report."""

import dataclasses
import functools
import math
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from qpgym.agents.parallel import fan_out
from qpgym.benchmarks import provenance
from qpgym.benchmarks.folder import RunFolder
from qpgym.benchmarks.report import Report, Table
from qpgym.errors import ProblemError

Options = TypeVar("Options")
Task = dict[str, Any]
"""The columns that name one measurement, such as problem, seed and solver. Values are scalars."""
Row = dict[str, Any]
"""A task's columns, then `status`, the measured columns and `error`."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Benchmark(Generic[Options]):
    """One experiment. A module's `BENCHMARK` becomes a command through a line in `cli.py`."""

    options: type[Options]
    """A dataclass with a default for every field. Its docstrings are the command's help."""
    tasks: Callable[[Options], Iterable[Task]]
    measure: Callable[[Options, Task], dict[str, Any] | list[dict[str, Any]]]
    """Returns scalars under the names in `columns`, and a `status` unless that is `ok`.

    A list of such gives several rows, for things that must be timed in turns.
    If it raises, the task's row has the status `error` and the run goes on.
    """
    columns: Sequence[str]
    """What `measure` reports. A row holds NaN for any that it left out."""
    report: Callable[[Options, list[Row]], Report]
    warm_up: Callable[[Options], object] = lambda options: None
    """Runs in each process before its first task, to import and compile. An error ends the run."""
    weights: Callable[[Options], Iterable[Path]] = lambda options: ()
    """The policy files that the results depend on. A run resumes only if they are unchanged."""


class Run(NamedTuple):
    folder: Path
    rows: list[Row]
    report: Report


def run(
    name: str,
    benchmark: Benchmark[Options],
    options: Options,
    *,
    out: Path | None = None,
    jobs: int = 1,
    cluster: str | None = None,
) -> Run:
    """Run or resume a benchmark in the folder `out`, by default one under runs/bench/."""
    tasks = list(benchmark.tasks(options))
    if not tasks:
        raise ProblemError(f"these options leave the benchmark {name} nothing to measure")
    identity = {
        "benchmark": name,
        "options": provenance.option_values(options),
        "weights": provenance.checksums(benchmark.weights(options)),
        "versions": provenance.versions(),
        "core": provenance.core_digest(),
    }
    folder = RunFolder(out, identity) if out else RunFolder.numbered(name, identity)
    with folder.claimed():
        entries = folder.recover()
        if [entry["task"] for entry in entries] != tasks[: len(entries)]:
            raise ProblemError(f"{folder.path} holds a run of other tasks; delete it to start over")
        attempt = functools.partial(_attempt, benchmark, options, uuid.uuid4())
        answers = fan_out(attempt, tasks[len(entries) :], jobs=jobs, cluster=cluster)
        with _progress() as progress, closing(answers):
            bar = progress.add_task(name, total=len(tasks), completed=len(entries))
            for entry in answers:
                folder.append(entry)
                entries.append(entry)
                progress.advance(bar)
        rows = [entry["task"] | outcome for entry in entries for outcome in entry["outcomes"]]
        report = _with_errors(benchmark.report(options, rows), entries)
        facts = {
            "command": provenance.command(name, options),
            **provenance.commit(),
            "cpu": ", ".join(sorted({entry["cpu"] for entry in entries})),
            "jobs": "cluster" if cluster else jobs,
        }
        folder.finish(rows, report, facts)
    return Run(folder.path, rows, report)


def select(rows: Iterable[Row], **values: Any) -> list[Row]:
    """The rows that have these values."""
    return [row for row in rows if values.items() <= row.items()]


def column(rows: Iterable[Row], name: str, **values: Any) -> np.ndarray:
    """One column of the rows that have these values."""
    return np.array([row[name] for row in select(rows, **values)])


_warm_runs: set[uuid.UUID] = set()


def _attempt(
    benchmark: Benchmark[Options], options: Options, run_id: uuid.UUID, task: Task
) -> dict[str, Any]:
    if run_id not in _warm_runs:
        benchmark.warm_up(options)
        _warm_runs.add(run_id)
    try:
        measured = benchmark.measure(options, task)
    except Exception as error:
        measured = {"status": "error", "error": f"{type(error).__name__}: {error}"}
    parts = measured if isinstance(measured, list) else [measured]
    outcomes = [_completed(part, benchmark.columns) for part in parts]
    return {"task": task, "outcomes": outcomes, "cpu": provenance.cpu_model()}


def _completed(measured: dict[str, Any], columns: Sequence[str]) -> dict[str, Any]:
    outcome: dict[str, Any] = {"status": "ok", **dict.fromkeys(columns, math.nan), "error": ""}
    if undeclared := measured.keys() - outcome.keys():
        raise KeyError(f"measure returned {sorted(undeclared)}, which `columns` does not list")
    outcome |= {name: np.asarray(value).item() for name, value in measured.items()}
    return outcome | {"error": " ".join(provenance.without_paths(outcome["error"]).split())}


def _with_errors(report: Report, entries: list[dict[str, Any]]) -> Report:
    errors = [
        (" ".join(map(str, entry["task"].values())), "; ".join(messages))
        for entry in entries
        if (messages := [outcome["error"] for outcome in entry["outcomes"] if outcome["error"]])
    ]
    if not errors:
        return report
    shown = errors[:10]
    note = "results.csv has the others." if len(errors) > len(shown) else ""
    title = f"{len(errors)} of {len(entries)} tasks ended in an error"
    table = Table(title, ("Task", "Error"), shown, note)
    return dataclasses.replace(report, tables=[*report.tables, table])


def _progress() -> Progress:
    # A refresh takes the GIL from a task that is being timed, so it is rare.
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    return Progress(*columns, console=Console(stderr=True), refresh_per_second=1, transient=True)
