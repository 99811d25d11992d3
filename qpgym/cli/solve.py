"""`qpgym solve`."""

import dataclasses
import importlib
import json
import math
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import tyro

from qpgym import atomic
from qpgym.errors import ProblemError
from qpgym.result import Status
from qpgym.solver import solve

SOLUTION_FORMAT_VERSION = 1
UNSOLVED = 1
_ARRAYS = ("x", "y", "certificate")


@dataclasses.dataclass(frozen=True)
class Options:
    """Solve a QP. The exit code is 0 if it is solved, 1 if not, and 2 for bad input."""

    file: tyro.conf.Positional[str]
    """A .qps, .mps, .sif, .mat or .npz file, or a name such as maros_meszaros/HS21."""
    policy: str | None = None
    """A policy's name or file. The default is compact."""
    protocol: Literal["fast", "paper"] | None = None
    """The default is the policy's own."""
    eps_abs: float | None = None
    eps_rel: float | None = None
    max_iter: int | None = None
    time_limit: float | None = None
    """Seconds."""
    json: bool = False
    """Print the whole result as JSON."""
    output: Annotated[Path | None, tyro.conf.arg(aliases=["-o", "--out"])] = None
    """Write the whole result to a .json or .npz file."""


def main(argv: list[str]) -> int:
    options = tyro.cli(
        Options, args=argv, prog="qpgym solve", config=(tyro.conf.FlagCreatePairsOff,)
    )
    if options.output is not None:
        _check_output(options.output, Path(options.file))
    problem = importlib.import_module("qpgym.problems").load(options.file)
    names = ("policy", "protocol", "eps_abs", "eps_rel", "max_iter", "time_limit")
    result = solve(problem, **{name: getattr(options, name) for name in names})

    report = {
        "format_version": SOLUTION_FORMAT_VERSION,
        **vars(result),
        "status": str(result.status),
    }
    if problem.maximize:
        report["objective"] = -result.objective
    if options.output is not None:
        _write(options.output, report)
    print(_to_json(report) if options.json else _summary(report))
    return 0 if result.status is Status.SOLVED else UNSOLVED


def _check_output(output: Path, problem: Path) -> None:
    if output.suffix.lower() not in (".json", ".npz"):
        raise ProblemError(f"--output must end in .json or .npz, got {output}")
    if output.is_dir() or any(parent.is_file() for parent in output.parents):
        raise ProblemError(f"--output {output} is a folder, or lies inside a file")
    if output.exists() and problem.exists() and output.samefile(problem):
        raise ProblemError(f"--output would overwrite the problem, {problem}")


def _write(path: Path, report: dict[str, Any]) -> None:
    if path.suffix.lower() == ".json":
        atomic.write_text(path, _to_json(report) + "\n")
        return
    with atomic.replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **{key: value for key, value in report.items() if value is not None})


def _to_json(report: dict[str, Any]) -> str:
    """Strict JSON, in which an infinite objective is null."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return [plain(entry) for entry in value.tolist()]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps({key: plain(value) for key, value in report.items()})


def _summary(report: dict[str, Any]) -> str:
    lines = []
    for key, value in report.items():
        if key not in (*_ARRAYS, "format_version"):
            style = ".10g" if key == "objective" else ".3g" if isinstance(value, float) else ""
            unit = " s" if key.endswith("_time") else ""
            lines.append(f"{key.replace('_', ' '):<17}{value:{style}}{unit}")
    return "\n".join(lines)
