"""The `qpgym` command. Each subcommand is imported only when it is run."""

import importlib
import sys

import qpgym
from qpgym.cli.console import readable_output
from qpgym.errors import ProblemError
from qpgym.missing import needing_packages

BAD_INPUT, INTERRUPTED = 2, 130

COMMANDS = {
    "solve": ("qpgym.cli.solve", "Solve a problem file"),
    "export": ("qpgym.cli.export", "Write a problem and the solver as a folder of C"),
    "train": ("qpgym.agents.training.cli", "Train a policy, or fine-tune one on your problems"),
    "evaluate": ("qpgym.cli.evaluate", "Score a policy on a suite, beside baselines"),
    "retrain": ("qpgym.agents.training.retrain", "Train the shipped policies again"),
    "sweep": ("qpgym.agents.training.sweep", "Run a wandb sweep config locally"),
    "bench": ("qpgym.benchmarks.cli", "Run a benchmark"),
    "plot": ("qpgym.agents.plot", "Draw a solve or a learning curve"),
    "fetch": ("qpgym.problems.datasets", "Download a public data set"),
}


def main(argv: list[str] | None = None) -> int:
    command, *arguments = (sys.argv[1:] if argv is None else argv) or ["--help"]
    with readable_output(f"qpgym {command}"):
        return _run(command, arguments)


def _run(command: str, arguments: list[str]) -> int:
    if command in ("-h", "--help"):
        print(_usage())
        return 0
    if command == "--version":
        print(qpgym.__version__)
        return 0
    if command not in COMMANDS:
        print(f"qpgym: unknown command {command!r}\n\n{_usage()}", file=sys.stderr)
        return BAD_INPUT
    try:
        with needing_packages("this command"):
            return importlib.import_module(COMMANDS[command][0]).main(arguments)
    except (ProblemError, OSError) as error:
        print(f"qpgym {command}: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print(f"qpgym {command}: error: there is not enough memory", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print(f"qpgym {command}: interrupted", file=sys.stderr)
        return INTERRUPTED


def _usage() -> str:
    lines = (f"  {name:<10}{summary}" for name, (_, summary) in COMMANDS.items())
    return "\n".join(["usage: qpgym COMMAND [--help] ...", "", *lines])
