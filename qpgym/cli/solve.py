"""`qpgym solve`. It parses with argparse, so that it needs no more than the solver does."""

import argparse
import contextlib
import importlib
import json
import math
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from qpgym import atomic
from qpgym.errors import ProblemError
from qpgym.protocol import PROTOCOLS
from qpgym.result import Status
from qpgym.solver import solve

SOLUTION_FORMAT_VERSION = 2
"""It adds `violation`. A problem without soft weights gets version 1."""
UNSOLVED = 1
_ARRAYS = ("x", "y", "certificate")
SETTINGS: dict[str, tuple[type, str, str]] = {
    "policy": (str, "POLICY", "A policy's name or file. The default is compact."),
    "protocol": (str, f"{{{','.join(PROTOCOLS)}}}", "The default is the policy's own."),
    "eps_abs": (float, "EPS", "The absolute tolerance. The default is the protocol's."),
    "eps_rel": (float, "EPS", "The relative tolerance. The default is the protocol's."),
    "max_iter": (int, "COUNT", "The most iterations. The default is the protocol's."),
    "time_limit": (float, "SECONDS", "The most time, set-up included. The default is no limit."),
}


def main(argv: list[str]) -> int:
    options = _parser().parse_args(argv)
    if options.output is not None:
        _check_output(options.output, Path(options.file))
    problem = importlib.import_module("qpgym.problems").load(options.file)
    settings = {name: getattr(options, name) for name in SETTINGS}
    with contextlib.redirect_stdout(sys.stderr):  # So that the log never spoils the JSON.
        result = solve(problem, verbose=options.verbose, **settings)

    report = {
        "format_version": SOLUTION_FORMAT_VERSION,
        **vars(result),
        "status": str(result.status),
    }
    if problem.soft is None and problem.soft_quadratic is None:
        report["format_version"] = 1
        del report["violation"]
    if problem.maximize:
        report["objective"] = -result.objective
    if options.output is not None:
        _write(options.output, report)
    print(_to_json(report) if options.json else _summary(report))
    return 0 if result.status is Status.SOLVED else UNSOLVED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "qpgym solve",
        description="Solve a QP. The exit code is 0 if it is solved, 1 if not, "
        "and 2 for bad input.",
        allow_abbrev=False,
    )
    add_problem_arguments(parser, SETTINGS)
    parser.add_argument("--verbose", action="store_true", help="Log each iteration to stderr.")
    parser.add_argument("--json", action="store_true", help="Print the whole result as JSON.")
    parser.add_argument(
        *("-o", "--out", "--output"),
        dest="output",
        type=_or_none(Path),
        metavar="PATH",
        help="Write the whole result to a .json or .npz file.",
    )
    return parser


def add_problem_arguments(parser: argparse.ArgumentParser, settings: Iterable[str]) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="A .qps, .mps, .sif, .lp, .mat or .npz file, or a name like maros_meszaros/HS21.",
    )
    for name in settings:
        kind, metavar, text = SETTINGS[name]
        flag = f"--{name.replace('_', '-')}"
        parser.add_argument(flag, type=_or_none(kind), metavar=metavar, help=text)
        if "_" in name:  # The other commands take either spelling.
            parser.add_argument(f"--{name}", type=_or_none(kind), help=argparse.SUPPRESS)


def _or_none(kind: type) -> Callable[[str], Any]:
    """As in the other commands, `None` asks for the default."""

    def parse(text: str) -> Any:
        return None if text == "None" else kind(text)

    parse.__name__ = kind.__name__  # argparse names it in "invalid float value".
    return parse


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
        if key == "violation":
            lines.append(f"{key:<17}at most {value.max(initial=0):.3g}")
        elif key not in (*_ARRAYS, "format_version"):
            style = ".10g" if key == "objective" else ".3g" if isinstance(value, float) else ""
            unit = " s" if key.endswith("_time") else ""
            lines.append(f"{key.replace('_', ' '):<17}{value:{style}}{unit}")
    return "\n".join(lines)
