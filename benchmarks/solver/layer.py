"""The PyTorch layer's forward and backward pass, beside those of qpth and ProxQP."""

import dataclasses
import importlib
import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from qpgym import ProblemError
from qpgym.adapters.torch import solve_qp
from qpgym.benchmarks.harness import Benchmark, Row, Task, select
from qpgym.benchmarks.report import Report, Table, Target
from qpgym.benchmarks.solver.batch import ROWS, VARIABLES, make_batch
from qpgym.benchmarks.solver.solvers import default_weights

TARGET = 10
Layer = Callable[[Tensor, Tensor, Tensor, Tensor], Tensor]
"""From P, q, G and h to the x that minimizes ½xᵀPx + qᵀx subject to Gx ≤ h."""


@dataclasses.dataclass(frozen=True)
class Options:
    count: int = 256
    """Problems in the batch."""
    repeats: int = 5
    threads: tuple[int, ...] = (1, 2)


def _rival(module: str) -> Any:
    try:
        return importlib.import_module(module).QPFunction
    except ImportError as error:
        raise ProblemError(
            "this benchmark needs qpth and proxsuite: see docs/results.md"
        ) from error


def _layers(threads: int) -> dict[str, Layer]:
    none = torch.empty(0, dtype=torch.float64)
    qpth, proxqp = _rival("qpth.qp"), _rival("proxsuite.torch.qplayer")
    return {
        "qpgym": lambda P, q, G, h: solve_qp(P, q, G, None, h, threads=threads),
        "qpth": lambda P, q, G, h: qpth(verbose=-1)(P, q, G, h, none, none),
        "proxqp": lambda P, q, G, h: proxqp(omp_parallel=threads > 1)(
            P, q, none, none, G, torch.full_like(h, -1e20), h
        )[0],
    }


def tasks(options: Options) -> list[Task]:
    if min(options.count, options.repeats, *options.threads) < 1:
        raise ProblemError("count, repeats and threads must each be at least 1")
    _layers(1)
    return [{"threads": threads} for threads in options.threads]


def measure(options: Options, task: Task) -> list[dict[str, Any]]:
    P, q, G, _, h = make_batch(options.count, tuple("PqAlu"))
    parts = [torch.tensor(part, requires_grad=True) for part in (P, q, G, h)]
    layers, usual_threads = _layers(task["threads"]), torch.get_num_threads()
    best, found = dict.fromkeys(layers, math.inf), {}
    torch.set_num_threads(task["threads"])
    try:
        for _ in range(options.repeats):
            for name, layer in layers.items():
                with warnings.catch_warnings(action="ignore"):
                    started = time.perf_counter()
                    x = layer(*parts)
                    gradients = torch.autograd.grad(x.square().sum(), parts)
                    best[name] = min(best[name], time.perf_counter() - started)
                found[name] = x.detach(), gradients[1]
    finally:
        torch.set_num_threads(usual_threads)

    def distance(name: str, part: int) -> float:
        return float((found[name][part] - found["qpgym"][part]).abs().amax(1).median())

    return [
        {"solver": name, "seconds": seconds / options.count}
        | {"x_distance": distance(name, 0), "gradient_distance": distance(name, 1)}
        for name, seconds in best.items()
    ]


def report(options: Options, rows: list[Row]) -> Report:
    lines, targets = [], []
    for row in select(rows, status="ok"):
        (ours,) = select(rows, solver="qpgym", threads=row["threads"])
        ratio, label = row["seconds"] / ours["seconds"], f"{row['solver']}, {row['threads']}"
        distances = (f"{row[key]:.0e}" for key in ("x_distance", "gradient_distance"))
        lines.append([label, f"{row['seconds'] * 1e6:.0f}", f"{ratio:.1f}", *distances])
        if row is not ours:
            goal = f"{TARGET}× faster than {label} thread(s)"
            targets.append(Target(goal, f"{ratio:.1f}×", ratio >= TARGET))
    header = "Layer, threads", "µs", "Over ours", "x from ours", "Gradient from ours"
    note = (
        f"{options.count} problems of {VARIABLES} variables and {ROWS} inequalities in double "
        f"precision, with gradients in P, q, G and h, at each layer's default tolerance. The best "
        f"of {options.repeats} runs in turns. Distances are medians over the problems."
    )
    return Report([Table("Forward and backward, per problem", header, lines, note)], targets)


BENCHMARK = Benchmark(
    options=Options,
    tasks=tasks,
    measure=measure,
    columns=("solver", "seconds", "x_distance", "gradient_distance"),
    report=report,
    weights=default_weights,
)
