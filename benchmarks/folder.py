"""The folder that one run of a benchmark writes.

run.json         format version, command, options, weights' checksums, the core's digest,
                 commit, versions and CPU
journal.jsonl    one line per finished task, until the run is finished
results.csv      one row per measurement
results.md       the tables and targets, with the figures beside it as PNG files
"""

import csv
import io
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock

from qpgym import atomic
from qpgym.benchmarks.report import Report
from qpgym.errors import ProblemError

FORMAT = "qpgym-bench"
FORMAT_VERSION = 1
DEFAULT_PARENT = Path("runs/bench")


def read_run(path: Path) -> tuple[dict[str, Any], list[dict[str, str]]]:
    """A finished run's record and rows. Runs of release 0.1 record neither commit nor core."""
    try:
        record = dict(json.loads((path / "run.json").read_bytes()))
        with (path / "results.csv").open(newline="", encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
    except (OSError, ValueError, TypeError, csv.Error) as error:
        raise ProblemError(f"{path} is not a benchmark's finished run") from error
    if (record.get("format"), record.get("format_version")) != (FORMAT, FORMAT_VERSION):
        raise ProblemError(f"{path} has a run.json that is not in format {FORMAT} {FORMAT_VERSION}")
    return record, rows


class RunFolder:
    """A new or unfinished run. `identity` is everything that a resumed run must share with it."""

    def __init__(self, path: Path, identity: Mapping[str, Any]) -> None:
        self.path = path
        self.identity = json.loads(json.dumps(identity))
        self._record = path / "run.json"
        self._journal = path / "journal.jsonl"
        self._lock = path / ".lock"

    @classmethod
    def numbered(cls, name: str, identity: Mapping[str, Any]) -> "RunFolder":
        """The first of runs/bench/NAME-1, NAME-2, … that is free or that this run can resume."""
        folders = (cls(DEFAULT_PARENT / f"{name}-{k}", identity) for k in itertools.count(1))
        return next(folder for folder in folders if folder._obstacle() is None)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Start or resume the run, and keep other processes out of it."""
        self._require_no_obstacle()
        self.path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self._lock)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout as error:
            raise ProblemError(f"another process is running in {self.path}") from error
        try:
            self._require_no_obstacle()  # another process may have finished in the meantime
            self._write_record(finished=False)
            yield
        finally:
            lock.release()
            self._lock.unlink(missing_ok=True)

    def recover(self) -> list[dict[str, Any]]:
        """The journal's entries. A last line that a kill cut short is dropped."""
        if not self._journal.exists():
            return []
        whole_lines, newline, torn = self._journal.read_bytes().rpartition(b"\n")
        if torn:
            atomic.write_bytes(self._journal, whole_lines + newline)
        try:
            return [json.loads(line) for line in whole_lines.splitlines()]
        except ValueError as error:
            raise ProblemError(f"{self._journal} is corrupt; delete it to start over") from error

    def append(self, entry: Mapping[str, Any]) -> None:
        with self._journal.open("a", encoding="utf-8") as journal:
            journal.write(json.dumps(entry) + "\n")

    def finish(
        self, rows: Sequence[Mapping[str, Any]], report: Report, facts: Mapping[str, Any]
    ) -> None:
        atomic.write_text(self.path / "results.csv", _to_csv(rows))
        for name, figure in report.figures.items():
            with atomic.replacing(self.path / f"{name}.png") as scratch:
                figure.savefig(scratch, dpi=130)
        atomic.write_text(self.path / "results.md", self._to_markdown(report, facts))
        targets = [
            {"goal": target.goal, "reached": target.reached, "met": bool(target.met)}
            for target in report.targets
        ]
        self._write_record(finished=True, **facts, targets=targets)
        self._journal.unlink(missing_ok=True)

    def _to_markdown(self, report: Report, facts: Mapping[str, Any]) -> str:
        return (
            f"# {self.identity['benchmark']}\n\n    {facts['command']}\n\n"
            f"{facts['cpu']}, one thread per task.\n\n{report.to_markdown()}\n"
        )

    def _write_record(self, **facts: Any) -> None:
        record = {"format": FORMAT, "format_version": FORMAT_VERSION, **self.identity, **facts}
        atomic.write_text(self._record, json.dumps(record, indent=2, ensure_ascii=False) + "\n")

    def _require_no_obstacle(self) -> None:
        if obstacle := self._obstacle():
            raise ProblemError(f"{self.path} {obstacle}; choose another --out, or delete it")

    def _obstacle(self) -> str | None:
        """Why this run cannot go in this folder."""
        if not self._record.exists():
            if self.path.is_file() or any(self.path.glob("[!.]*")):
                return "is neither an empty folder nor a benchmark's run"
            return None
        try:
            record = dict(json.loads(self._record.read_bytes()))
        except (ValueError, TypeError):
            return "has a run.json that cannot be read"
        if (record.get("format"), record.get("format_version")) != (FORMAT, FORMAT_VERSION):
            return f"has a run.json that is not in format {FORMAT} {FORMAT_VERSION}"
        if record.get("finished"):
            return "holds a finished run, which is never overwritten"
        for key, value in self.identity.items():
            if record.get(key) != value:
                return f"holds a run with different {key} ({_change(record.get(key), value)})"
        return None


def _change(old: Any, new: Any) -> str:
    if isinstance(old, dict) and isinstance(new, dict):
        key = next(key for key in new | old if old.get(key, ...) != new.get(key, ...))
        return f"{key}: {_change(old.get(key), new.get(key))}"
    return f"it has {old!r}, this run has {new!r}"


def _to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    columns = list(dict.fromkeys(column for row in rows for column in row))
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows({column: _cell(value) for column, value in row.items()} for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.9g}"
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return value
