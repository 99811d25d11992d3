import csv
import dataclasses
import json
import math
import subprocess
import sys
import types
from pathlib import Path

import filelock
import numpy as np
import pytest
from markdown_it import MarkdownIt
from matplotlib.figure import Figure

from qpgym import ProblemError, Status
from qpgym.benchmarks import cli, provenance
from qpgym.benchmarks.folder import read_run
from qpgym.benchmarks.harness import Benchmark, column, run
from qpgym.benchmarks.report import Report, Table, Target


@dataclasses.dataclass(frozen=True)
class Options:
    count: int = 4
    """How many numbers to square."""
    labels: tuple[str, ...] = ("plain",)
    weights: Path | None = None


class Squares:
    """A benchmark that logs its calls and raises `trouble[k]` once at the task k."""

    def __init__(self):
        self.calls = []
        self.trouble = {}
        self.benchmark = Benchmark(
            options=Options,
            tasks=lambda o: [{"k": k, "label": o.labels[0]} for k in range(o.count)],
            measure=self.measure,
            columns=("square",),
            report=self.report,
            warm_up=lambda o: self.calls.append("warm"),
            weights=lambda o: [o.weights] if o.weights else [],
        )

    def measure(self, options, task):
        self.calls.append(task["k"])
        if task["k"] in self.trouble:
            raise self.trouble.pop(task["k"])
        return {"status": Status.SOLVED, "square": np.int64(task["k"] ** 2)}

    def report(self, options, rows):
        total = np.nansum(column(rows, "square"))
        cells = [(row["label"], str(row["square"])) for row in rows]
        return Report(
            [Table("Squares", ("Label", "Square"), cells)],
            [Target("Above 10", f"{total}", total > 10), Target("Odd", f"{total}", total % 2)],
            {"empty": Figure(figsize=(1, 1))},
        )

    def run(self, out=None, **options):
        return run("squares", self.benchmark, Options(**options), out=out)

    def interrupt(self, at, out=None, **options):
        self.trouble[at] = KeyboardInterrupt()
        with pytest.raises(KeyboardInterrupt):
            self.run(out, **options)
        self.calls.clear()


@pytest.fixture
def squares(tmp_path, monkeypatch):
    squares = Squares()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(cli.BENCHMARKS, "squares", "Squares of small numbers")
    module = types.SimpleNamespace(BENCHMARK=squares.benchmark)
    monkeypatch.setitem(sys.modules, "qpgym.benchmarks.squares", module)
    return squares


def read_csv(folder):
    with (folder / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_the_command_writes_a_run_and_prints_its_targets(squares, capsys):
    assert cli.main(["squares", "--count", "5", "--labels", "a b", "c"]) == 0
    folder = Path("runs/bench/squares-1")
    assert set(contents(folder)) == {"run.json", "results.csv", "results.md", "empty.png"}
    assert [row["square"] for row in read_csv(folder)] == ["0", "1", "4", "9", "16"]
    assert {row["status"] for row in read_csv(folder)} == {"solved"}
    assert squares.calls == ["warm", 0, 1, 2, 3, 4]
    record = json.loads((folder / "run.json").read_text())
    assert record["command"] == "qpgym bench squares --count 5 --labels 'a b' c"
    assert record["format_version"] == 1
    assert record["versions"]["numpy"] == np.__version__
    printed = " ".join(capsys.readouterr().out.split())
    assert "met Above 10: 30 missed Odd: 30" in printed


def test_the_bare_command_lists_the_benchmarks(squares, capsys):
    assert cli.main([]) == 0
    assert "Squares of small numbers" in capsys.readouterr().out
    with pytest.raises(ProblemError, match=r"'cubes'.*squares"):
        cli.main(["cubes"])


def test_help_comes_from_the_options(squares, capsys):
    with pytest.raises(SystemExit):
        cli.main(["squares", "--help"])
    printed = capsys.readouterr().out
    assert "How many numbers" in printed
    assert "--cluster" in printed


def test_a_failing_task_stays_in_the_table(squares):
    squares.trouble[1] = MemoryError("no room")
    finished = squares.run()
    assert [row["status"] for row in finished.rows] == ["solved", "error", "solved", "solved"]
    assert math.isnan(finished.rows[1]["square"])
    assert "| 1 plain | MemoryError: no room |" in (finished.folder / "results.md").read_text()


def test_no_path_of_this_machine_is_recorded(squares, tmp_path):
    weights = tmp_path / "nets" / "net.safetensors"
    weights.parent.mkdir()
    weights.write_bytes(b"weights")
    squares.trouble[0] = FileNotFoundError(2, "No such file", str(tmp_path / "HS21.mat"))
    written = b"".join(contents(squares.run(tmp_path / "run", weights=weights).folder).values())
    assert b"HS21.mat" in written
    assert tmp_path.name.encode() not in written


def test_an_interrupted_run_resumes_where_it_stopped(squares):
    squares.trouble[2] = KeyboardInterrupt()
    assert cli.main(["squares"]) == 130
    with Path("runs/bench/squares-1/journal.jsonl").open("a") as journal:
        journal.write('{"task": {"k": 2, "la')  # as a kill leaves it
    squares.interrupt(at=3)
    resumed = squares.run()
    assert squares.calls == ["warm", 3]
    assert resumed.folder == Path("runs/bench/squares-1")
    assert contents(resumed.folder) == contents(squares.run().folder)


def test_a_run_does_not_resume_with_other_options_or_weights(squares, tmp_path):
    out, weights = tmp_path / "run", tmp_path / "net.safetensors"
    weights.write_bytes(b"old")
    squares.interrupt(2, out, weights=weights)
    with pytest.raises(ProblemError, match=r"different options \(count: it has 4, this run has 5"):
        squares.run(out, weights=weights, count=5)
    weights.write_bytes(b"new")
    with pytest.raises(ProblemError, match="different weights"):
        squares.run(out, weights=weights)
    assert squares.calls == []


@pytest.mark.parametrize("name", ["core/methods/admm.c", "core/_binding.so"])
def test_a_run_does_not_resume_across_a_change_to_the_core(squares, tmp_path, monkeypatch, name):
    monkeypatch.setattr(provenance, "_PACKAGE_FOLDER", tmp_path / "qpgym")
    source, out = tmp_path / "qpgym" / name, tmp_path / "run"
    (source.parent / "__pycache__").mkdir(parents=True)
    source.write_text("old")
    squares.interrupt(2, out)
    source.write_text("new")
    with pytest.raises(ProblemError, match="different core"):
        squares.run(out)
    source.write_text("old")
    (source.parent / "__pycache__" / "loop.pyc").write_text("a cache is no change")
    assert len(squares.run(out).rows) == 4


def test_a_run_records_the_commit_only_of_qpgyms_own_repository(squares, tmp_path, monkeypatch):
    def git(*arguments):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
        return subprocess.check_output(["git", *identity, *arguments], cwd=tmp_path, text=True)

    def recorded():
        record, _ = read_run(squares.run().folder)
        return record["commit"], record["uncommitted_changes"]

    monkeypatch.setattr(provenance, "_PACKAGE_FOLDER", tmp_path / "qpgym")
    (tmp_path / "qpgym").mkdir()
    (tmp_path / "qpgym" / "__init__.py").write_text("")
    git("init", "--quiet")
    git("commit", "--quiet", "--allow-empty", "--message", "Another project")
    assert recorded() == (None, None)
    git("add", "qpgym")
    git("commit", "--quiet", "--message", "Add qpgym")
    head = git("rev-parse", "HEAD").strip()
    assert recorded() == (head, False)
    (tmp_path / "qpgym" / "__init__.py").write_text("changed")
    assert recorded() == (head, True)


def test_a_task_may_give_several_rows_and_resume(squares):
    one = squares.measure
    squares.benchmark = dataclasses.replace(
        squares.benchmark, measure=lambda o, task: [one(o, task), {"error": "second failed"}]
    )
    squares.interrupt(at=1, count=2)
    finished = squares.run(count=2)
    assert squares.calls == ["warm", 1]
    assert [(row["k"], row["error"]) for row in finished.rows] == [
        (k, error) for k in (0, 1) for error in ("", "second failed")
    ]
    assert finished.report.tables[-1].title == "2 of 2 tasks ended in an error"


def test_other_options_get_a_folder_of_their_own(squares):
    squares.interrupt(at=2)
    assert squares.run(count=3).folder.name == "squares-2"
    assert squares.run().folder.name == "squares-1"
    assert squares.run().folder.name == "squares-3"


def test_a_finished_run_is_never_overwritten(squares):
    folder = squares.run().folder
    before = contents(folder)
    with pytest.raises(ProblemError, match="finished run"):
        squares.run(folder)
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("thesis.tex", "", "neither an empty folder"),
        ("run.json", "{", "cannot be read"),
        ("run.json", '{"format": "qpgym-bench", "format_version": 2}', "not in format"),
    ],
)
def test_a_foreign_folder_is_left_alone(squares, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ProblemError, match=message):
        squares.run(tmp_path)
    assert contents(tmp_path) == {name: text.encode()}


def test_two_runs_cannot_share_a_folder(squares, tmp_path):
    with (
        filelock.FileLock(tmp_path / ".lock"),
        pytest.raises(ProblemError, match="another process"),
    ):
        squares.run(tmp_path)


@pytest.mark.parametrize("label", ["=SUM(A1)", "a|b", "[x](y) <b>*z*</b> _w_ `v`", "[/red] \\"])
def test_text_stays_text(squares, capsys, label):
    assert cli.main(["squares", "--count", "1", "--labels", label, "--out", "run"]) == 0
    assert label in capsys.readouterr().out
    assert read_csv(Path("run"))[0]["label"] == (f"'{label}" if label[0] == "=" else label)
    tokens = MarkdownIt().enable("table").parse(Path("run/results.md").read_text())
    cells = [[(part.type, part.content) for part in token.children or ()] for token in tokens]
    assert [("text", label)] in cells
