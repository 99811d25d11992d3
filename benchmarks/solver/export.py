"""Exported C beside OSQP's generated code: its size, its RAM and its time per re-solve."""

import contextlib
import dataclasses
import io
import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import qpgym
from qpgym import QP, ProblemError
from qpgym.benchmarks.harness import Benchmark, Row, Task
from qpgym.benchmarks.report import Report, Table
from qpgym.benchmarks.solver import solvers
from qpgym.benchmarks.solver.contender import Contender
from qpgym.benchmarks.solver.sequences import mpc

DRIVER = Path(__file__).with_name("export_driver.c")
OPTIMIZED = "-O2"
CORTEX_M7 = "arm-none-eabi-gcc"
CORTEX_M7_FLAGS = "-Os -mcpu=cortex-m7 -mthumb -mfpu=fpv5-d16 -mfloat-abi=hard --specs=nosys.specs"
UNUSED_CODE_OUT = "-ffunction-sections -fdata-sections -Wl,--gc-sections"
OSQP_CHECKS = (25, 5)
CACHE_BYTES = {"qpgym": 0, "qpgym with a cache": 1_000_000}


@dataclasses.dataclass(frozen=True)
class Options:
    steps: int = 100
    """Re-solves of a sparse MPC problem of oscillating masses."""
    repeats: int = 5


def tasks(options: Options) -> list[Task]:
    if min(options.steps, options.repeats) < 1:
        raise ProblemError("steps and repeats must each be at least 1")
    if not (shutil.which("size") and shutil.which(_compiler()[0])):
        raise ProblemError("this benchmark needs a C compiler and binutils' `size`")
    return [{"sequence": "mpc"}]


def measure(options: Options, task: Task) -> list[dict[str, Any]]:
    problems = mpc(options.steps + 1, seed=0)
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        np.concatenate([[qp.l, qp.u] for qp in problems]).clip(-1e30, 1e30).tofile(root / "bounds")
        sources = {name: _export(problems[0], root, name) for name in CACHE_BYTES}
        sources["osqp"] = _generate(problems[0], root)
        for name, arguments in sources.items():
            _run([*_compiler(), OPTIMIZED, *arguments, DRIVER, "-lm", "-o", root / f"{name}.out"])
        rows = [_drive(root, problems, name, 1, solvers.EPS) for name in CACHE_BYTES]
        rows += [_osqp_at_first_to_pass(root, problems, check) for check in OSQP_CHECKS]
        for _ in range(options.repeats - 1):
            for row in rows:
                again = _drive(root, problems, row["solver"], row["check"], row["tolerance"])
                row["steps"] = np.minimum(row["steps"], again["steps"])
        sizes = {name: _cortex_m7_sizes(root, arguments) for name, arguments in sources.items()}
    for row in rows:
        steps = row.pop("steps")
        row |= {"seconds": steps.mean(), "worst_seconds": steps.max(), **sizes[row["solver"]]}
    return rows


def _compiler() -> list[str]:
    return shlex.split(os.environ.get("CC", "cc"))


def _run(command: list[Any]) -> bytes:
    done = subprocess.run(command, capture_output=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{Path(command[0]).name} failed: {done.stderr.decode()[-300:]}")
    return done.stdout


def _export(qp: QP, root: Path, name: str) -> list[Any]:
    folder = qpgym.Solver(qp).export(root / name, cache_bytes=CACHE_BYTES[name])
    return ["-I", folder, *(path for path in folder.rglob("*.c") if path.name != "main.c")]


def _generate(qp: QP, root: Path) -> list[Any]:
    """With matrix updates, as ours has. Without them its ρ could not adapt either."""
    model, folder = solvers.require("osqp").OSQP(algebra="builtin"), root / "osqp"
    model.setup(sp.triu(qp.P, format="csc"), qp.q, qp.A, qp.l, qp.u, verbose=False)
    with contextlib.redirect_stdout(io.StringIO()):
        model.codegen(str(folder), parameters="matrices", extension_name=None, prefix="qp_")
    headers = [f"-I{folder / part}" for part in (".", "inc/public", "inc/private")]
    sizes = ["-DOSQP", f"-DQP_N={qp.n}", f"-DQP_M={qp.m}"]
    return [*headers, *sizes, folder / "qp_workspace.c", *(folder / "src").glob("*.c")]


def _drive(root: Path, problems: list[QP], solver: str, check: int, eps: float) -> dict[str, Any]:
    output = _run([root / f"{solver}.out", root / "bounds", repr(eps), str(check)])
    records = np.frombuffer(output).reshape(len(problems), -1)[1:]
    errors = map(solvers.error_ratio, problems[1:], *np.hsplit(records[:, 2:], [problems[0].n]))
    return {
        "status": "solved" if max(errors) <= 1 else "inaccurate",
        **{"solver": solver, "check": check, "tolerance": eps},
        **{"steps": records[:, 0], "iterations": records[:, 1].mean()},
    }


def _osqp_at_first_to_pass(root: Path, problems: list[QP], check: int) -> dict[str, Any]:
    for tightening in Contender.tightenings:
        row = _drive(root, problems, "osqp", check, solvers.EPS * tightening)
        if row["status"] == "solved":
            break
    return row


def _cortex_m7_sizes(root: Path, arguments: list[Any]) -> dict[str, int]:
    if not shutil.which(CORTEX_M7):
        return {}
    flags = f"{CORTEX_M7_FLAGS} {UNUSED_CODE_OUT} -DBARE".split()
    _run([CORTEX_M7, *flags, *arguments, DRIVER, "-lm", "-o", root / "m7.elf"])
    lines = (line.split() for line in _run(["size", "-A", root / "m7.elf"]).decode().splitlines())
    size = {words[0]: int(words[1]) for words in lines if len(words) == 3 and words[1].isdigit()}
    return {
        "code_bytes": size[".text"],
        "flash_bytes": size[".text"] + size[".rodata"] + size[".data"],
        "ram_bytes": size[".data"] + size[".bss"],
    }


def report(options: Options, rows: list[Row]) -> Report:
    def line(row: Row) -> list[str]:
        name = row["solver"] + (f", checking every {row['check']}" if row["check"] > 1 else "")
        times = (f"{row[key] * 1e6:.0f}" for key in ("seconds", "worst_seconds"))
        sizes = ("–" if np.isnan(row[key]) else f"{row[key] / 1e3:.0f}" for key in COLUMNS[-3:])
        return [name, row["status"], *times, f"{row['iterations']:.1f}", *sizes]

    header = (
        "Solver",
        "Status",
        "Mean µs",
        "Worst µs",
        "Iterations",
        "Code kB",
        "Flash kB",
        "RAM kB",
    )
    note = (
        f"Times are of an update and a re-solve on this machine at -O2, over {options.steps} "
        f"steps, each the best of {options.repeats} runs. Answers are checked at 1e-6. Sizes are "
        f"of a program for a Cortex-M7 at -Os, without its stack, and need {CORTEX_M7}."
    )
    done = [row for row in rows if row["status"] != "error"]
    return Report([Table("Exported C on the mpc sequence", header, list(map(line, done)), note)])


COLUMNS = (
    *("solver", "check", "tolerance", "seconds", "worst_seconds", "iterations"),
    *("code_bytes", "flash_bytes", "ram_bytes"),
)
BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=COLUMNS,
    report=report,
    weights=solvers.default_weights,
)
