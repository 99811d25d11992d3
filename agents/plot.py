"""`qpgym plot`: ρ and the residuals over one solve, and the learning curves of training runs."""

import dataclasses
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import tyro
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from qpgym import QP, ProblemError, Protocol, Status, atomic, load_policy
from qpgym.agents.rules import ActiveSetRule, OSQPRule
from qpgym.agents.training.run import Run
from qpgym.env.render import Trace
from qpgym.observation import Capacity
from qpgym.policy import Policy
from qpgym.problems import families, generate, load
from qpgym.protocol import PAPER, get_protocol
from qpgym.rollout import ONE_ITERATION, Rollout, view_for

__all__ = ["curve_figure", "solve_figure"]

DEFAULT_FOLDER = Path("runs/plots")
SUFFIXES = (".png", ".svg", ".pdf")


def solve_figure(qp: QP, policies: Sequence[str], protocol: str | None = None) -> Figure:
    """A column per policy: log10 ρ of each row above, and the residuals below.

    A learned policy runs under its own protocol. Rules run under `protocol`, which is by default
    that of the first learned policy, or else `paper`.
    """
    if not policies:
        raise ProblemError("name at least one policy")
    own = [_own_protocol(load_policy(name)) for name in policies]
    for_rules = get_protocol(protocol or next(filter(None, own), PAPER))
    protocols = [its or for_rules for its in own]
    figure = Figure(figsize=(1.2 + 3.2 * len(policies), 5.8), layout="constrained")
    grid = figure.subplots(2, len(policies), sharex="col", sharey="row", squeeze=False)
    for name, its, (above, below) in zip(policies, protocols, grid.T, strict=True):
        trace, status = record(qp, load_policy(name, its), its)
        trace.draw(below, above)
        outcome = f"{status} after {trace.iterations[-1]:,} iterations"
        above.set_title(f"{_short(name)}\n{outcome}", fontsize=10, parse_math=False)
        below.set_xlabel(above.get_xlabel())
        below.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    low, high = min(p.log_rho_min for p in protocols), max(p.log_rho_max for p in protocols)
    grid[0, 0].set_ylim(low - 0.3, high + 0.3)
    _share_legend(figure)
    figure.suptitle(f"{qp.name}: {qp.n:,} variables, {qp.m:,} rows", parse_math=False)
    return figure


def record(qp: QP, policy: Policy, protocol: Protocol) -> tuple[Trace, Status]:
    """Every iteration of a solve by the policy alone, with no safeguard."""
    rollout = Rollout(qp, protocol, *view_for(policy, Capacity.of(qp)))
    trace, status = Trace(rollout.admm), None
    while status is None:
        if rollout.admm.awaits_action:
            rollout.apply(policy(rollout.observe()))
        status = rollout.admm.run(work_budget=ONE_ITERATION)
        trace.record(rollout.admm)
    return trace, status


def curve_figure(runs: Sequence[Run]) -> Figure:
    """Validation iterations against training steps, with each run's best marked."""
    if not runs:
        raise ProblemError("name at least one run folder")
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    lines, labels = [], []
    for run in runs:
        rows = [row for row in run.metrics() if {"step", "validation_iterations"} <= row.keys()]
        if not rows:
            raise ProblemError(f"{run.folder} has no validation in its metrics.csv yet")
        steps, values = np.array([(row["step"], row["validation_iterations"]) for row in rows]).T
        (line,) = axes.plot(steps, values, marker=".")
        axes.plot(steps[values.argmin()], values.min(), "*", color=line.get_color(), markersize=13)
        lines.append(line)
        labels.append(f"{run.folder.resolve().name} (best {values.min():.1f})")
    axes.set(xlabel="training step", ylabel="iterations on validation problems")
    if axes.dataLim.ymax > 5 * axes.dataLim.ymin:  # a narrow range would get no ticks
        plain_log_scale(axes)
    for text in axes.legend(lines, labels).get_texts():
        text.set_parse_math(False)
    return figure


def plain_log_scale(axes: Axes) -> None:
    """A logarithmic y axis with a grid, labelled 10, 20, 50 and not in powers of ten."""
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3, axis="y")


@dataclasses.dataclass(frozen=True)
class Solve:
    """Draw log10 ρ of each row and the residuals over one solve, for policies side by side."""

    problem: str = "random_qp"
    """A family, a file, or a name such as maros_meszaros/HS21."""
    policies: tuple[str, ...] = ("ca-admm/random_qp", "osqp")
    """Names or policy files."""
    seed: int = 0
    """Which problem of a family."""
    size: int | None = None
    """The size of a family's problem. By default, the paper's."""
    protocol: Literal["paper", "fast"] | None = None
    """The rules' protocol. By default, that of the first learned policy, or else paper."""
    out: Path | None = None
    """A .png, .svg or .pdf file. By default, a new file in runs/plots/."""

    def figure(self) -> Figure:
        path = Path(self.problem)
        is_bare_word = path.name == self.problem and not path.suffix and not path.exists()
        if is_bare_word or self.problem in families():
            qp = generate(self.problem, self.seed, self.size)
        else:
            qp = load(self.problem)
        return solve_figure(qp, self.policies, self.protocol)


@dataclasses.dataclass(frozen=True)
class Curve:
    """Draw the learning curves of training runs."""

    runs: tyro.conf.Positional[tuple[Path, ...]]
    """Folders that `qpgym train` wrote."""
    out: Path | None = None
    """A .png, .svg or .pdf file. By default, a new file in runs/plots/."""

    def figure(self) -> Figure:
        return curve_figure([Run(folder) for folder in self.runs])


def main(argv: list[str]) -> int:
    command: Solve | Curve = tyro.cli(Solve | Curve, args=argv or ["--help"], prog="qpgym plot")
    stem = type(command).__name__.lower()
    numbered = (DEFAULT_FOLDER / f"{stem}-{k}.png" for k in itertools.count(1))
    out = command.out or next(path for path in numbered if not path.exists())
    if out.suffix.lower() not in SUFFIXES:
        raise ProblemError(f"--out must end in one of {', '.join(SUFFIXES)}, got {out.name!r}")
    figure = command.figure()
    with atomic.replacing(out) as scratch:
        figure.savefig(scratch, dpi=130)
    print(f"Written to {out}")
    return 0


def _own_protocol(policy: Policy) -> Protocol | None:
    is_rule = isinstance(policy, ActiveSetRule | OSQPRule)
    return None if is_rule else getattr(policy, "protocol", None)


def _short(name: str) -> str:
    return "/".join(Path(name).parts[-2:]).removesuffix(".safetensors")


def _share_legend(figure: Figure) -> None:
    """One legend under the figure, and axis labels only at its edges."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        lines, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, lines, strict=True))
        if legend := axes.get_legend():
            legend.remove()
        axes.label_outer()
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries))
