"""`qpgym bench NAME`: run one benchmark and write its tables."""

import dataclasses
import importlib
import sys
from pathlib import Path
from typing import Any

import tyro
from rich.console import Console
from rich.table import Table
from rich.text import Text

from qpgym.benchmarks import paper, solver
from qpgym.benchmarks.harness import Benchmark, run
from qpgym.errors import ProblemError

# Each name is a module, with `_` for `-`, that defines `BENCHMARK`.
BENCHMARKS = (
    {"demo": "The shipped policies beside OSQP, in a few seconds"}
    | solver.SUMMARIES
    | paper.SUMMARIES
)


@dataclasses.dataclass(frozen=True)
class Running:
    """Where the benchmark runs and writes. Repeat an interrupted command to resume it."""

    out: Path | None = None
    """The run's folder. By default runs/bench/NAME-1, NAME-2 and so on."""
    jobs: int = 1
    """Local processes, or -1 for every core. Times are steadiest with 1."""
    cluster: str | None = None
    """A Dask scheduler's address. Its workers need qpgym and any files that the options name."""


def main(argv: list[str]) -> int:
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 160)
    if not argv or argv[0] in ("-h", "--help"):
        console.print("usage: qpgym bench NAME [--help] [options]\n", _listing(), markup=False)
        return 0
    name, *arguments = argv
    benchmark = load_benchmark(name)
    options, running = _parse(name, benchmark.options, arguments)
    try:
        finished = run(name, benchmark, options, **vars(running))
    except KeyboardInterrupt:
        Console(stderr=True).print("Interrupted. The same command resumes the run.")
        return 130
    console.print(finished.report, Text(f"\nWritten to {finished.folder}"))
    return 0


def load_benchmark(name: str) -> Benchmark[Any]:
    if name not in BENCHMARKS:
        raise ProblemError(f"no benchmark is named {name!r}; there are {', '.join(BENCHMARKS)}")
    folder = "solver." if name in solver.SUMMARIES else "paper." if name in paper.SUMMARIES else ""
    return importlib.import_module(f"{__package__}.{folder}{name.replace('-', '_')}").BENCHMARK


def _parse(name: str, options: type, arguments: list[str]) -> tuple[Any, Running]:
    both = dataclasses.make_dataclass("Both", [("benchmark", options), ("run", Running)])
    parsed: Any = tyro.cli(
        both,
        args=arguments,
        prog=f"qpgym bench {name}",
        description=BENCHMARKS[name],
        config=(tyro.conf.OmitArgPrefixes,),
    )
    return parsed.benchmark, parsed.run


def _listing() -> Table:
    listing = Table.grid(padding=(0, 2))
    for name, summary in BENCHMARKS.items():
        listing.add_row(Text(f"  {name}", style="bold"), summary)
    return listing
