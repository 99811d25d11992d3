"""Where a training's figures go: the run folder, a progress bar and, on request, wandb."""

import contextlib
import math
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from rich import progress
from rich.console import Console

from qpgym.agents.training.config import TrainConfig
from qpgym.agents.training.run import Run


class Tracker:
    def __init__(self, run: Run, console: Console, steps: int, wandb_run: Any) -> None:
        self.console = console
        self._run = run
        self._wandb_run = wandb_run
        self.bar = progress.Progress(
            *progress.Progress.get_default_columns(),
            progress.MofNCompleteColumn(),
            console=console,
            transient=True,
            disable=not console.is_terminal,
        )
        self._task = self.bar.add_task(f"Training {run.agent}", total=steps)

    def advance_to(self, step: int) -> None:
        self.bar.update(self._task, completed=step)

    def log(
        self, step: int, values: Mapping[str, float], histograms: Mapping[str, np.ndarray] = {}
    ) -> None:
        """Record one validation. `values` includes `validation_iterations`."""
        self._run.log(step, values)
        self.advance_to(step)
        best = min(row.get("validation_iterations", math.inf) for row in self._run.metrics())
        self.console.print(
            f"step {step:>7,}  validation iterations {values['validation_iterations']:8.2f}"
            f"  best {best:8.2f}"
        )
        if self._wandb_run is not None:
            import wandb

            charts = {name: wandb.Histogram(data.tolist()) for name, data in histograms.items()}
            self._wandb_run.log({**values, **charts, "best_validation_iterations": best}, step=step)

    def summarize(self, values: Mapping[str, float]) -> None:
        if self._wandb_run is not None:
            self._wandb_run.summary.update(dict(values))


@contextlib.contextmanager
def track(run: Run, config: TrainConfig, steps: int) -> Iterator[Tracker]:
    """Track a training of `steps` steps. If it is interrupted, say how to resume it."""
    console = Console(quiet=config.quiet, markup=False, highlight=False, soft_wrap=True)
    console.print(f"Run folder: {run.folder}")
    with run.claimed(), _wandb_run(run, config) as wandb_run:
        tracker = Tracker(run, console, steps, wandb_run)
        try:
            with tracker.bar:
                yield tracker
        except KeyboardInterrupt:
            folder = shlex.quote(str(run.folder))
            console.print(f"Interrupted. Continue with: qpgym train --resume {folder}")
            raise


@contextlib.contextmanager
def _wandb_run(run: Run, config: TrainConfig) -> Iterator[Any]:
    if config.wandb == "disabled":
        yield None
        return
    import wandb

    with wandb.init(
        project=config.wandb_project,
        name=run.folder.name,
        mode=config.wandb,
        dir=str(run.folder),
        config=run.config | {"agent": run.agent},
        settings=wandb.Settings(x_disable_stats=True, silent=config.quiet),
    ) as wandb_run:
        yield wandb_run
        wandb_run.log_artifact(str(run.policy_path), name=f"{run.agent}-policy", type="model")
