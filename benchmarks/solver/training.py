"""What `qpgym train` gains on a folder of one's own problems, and how long it takes."""

import dataclasses
import json
import tempfile
import time
from pathlib import Path
from typing import Any

from qpgym import ProblemError
from qpgym.agents.training import cli
from qpgym.agents.training.run import Run
from qpgym.benchmarks.harness import Benchmark, Row, Task
from qpgym.benchmarks.report import Report, Table
from qpgym.benchmarks.solver import solvers, suites
from qpgym.problems.files import problem_files


@dataclasses.dataclass(frozen=True)
class Options:
    folder: Path | None = None
    """Problem files. By default, the LIPMWALK problems in $QPGYM_DATA/mpc."""
    seeds: int = 1
    """Trainings."""
    steps: int | None = None
    """Of each training. By default, as many as `qpgym train` takes."""


def _files(options: Options) -> list[Path]:
    files = problem_files(options.folder or suites.robot_folder())
    files = [file for file in files if options.folder or file.name.startswith("LIPMWALK")]
    if len(files) < 3:
        raise ProblemError(f"holding a problem out takes three files, and there are {len(files)}")
    return files


def tasks(options: Options) -> list[Task]:
    return [{"files": len(_files(options)), "seed": seed} for seed in range(options.seeds)]


def measure(options: Options, task: Task) -> dict[str, Any]:
    arguments = ["--problem", *map(str, _files(options)), f"--seed={task['seed']}", "--quiet=True"]
    arguments += [] if options.steps is None else [f"--steps={options.steps}"]
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        run = Run(cli.train_from([*arguments, f"--out={folder}"]))
        seconds, outcome = time.perf_counter() - started, json.loads(run.report_path.read_bytes())
    return {"seconds": seconds, "held_out": len(outcome["problems"])} | {
        f"{figure}_{when}": outcome[when][figure]
        for figure in ("iterations", "solved")
        for when in ("before", "after")
    }


def report(options: Options, rows: list[Row]) -> Report:
    lines = [
        [
            str(row["seed"]),
            f"{row['seconds']:.0f}",
            f"{row['iterations_before']:.2f}",
            f"{row['iterations_after']:.2f}",
            f"{1 - row['iterations_after'] / row['iterations_before']:.0%}",
            f"{row['solved_before']} and {row['solved_after']} of {row['held_out']}",
        ]
        for row in rows
    ]
    header = ("Seed", "Seconds", "Before", "After", "Fall", "Solved before and after")
    note = (
        "Mean iterations of the shipped compact policy, and of the same after qpgym train on one "
        "core, on the files that were neither trained nor selected on."
    )
    name = Path(options.folder).resolve().name if options.folder else "LIPMWALK"
    return Report([Table(f"Training on {name}, {rows[0]['files']} files", header, lines, note)])


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=(
        *("seconds", "held_out"),
        *("iterations_before", "iterations_after", "solved_before", "solved_after"),
    ),
    report=report,
    weights=solvers.default_weights,
)
