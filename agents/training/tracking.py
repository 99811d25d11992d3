"""Where a training's figures go: the run folder, a progress bar and, on request, wandb."""

import contextlib
import math
import os
import shlex
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from rich import progress
from rich.console import Console

from qpgym import atomic
from qpgym.agents.training.config import TrainConfig
from qpgym.agents.training.run import PROGRESS, Run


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

    def note(self, step: int, values: Mapping[str, float]) -> None:
        """Record the figures of the training itself."""
        self._run.log(step, values, PROGRESS)
        if self._wandb_run is not None:
            self._wandb_run.log(dict(values), step=step)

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

    names: dict[str, Any] = {"name": run.folder.name}
    if group := config.wandb_group or os.environ.get("WANDB_SWEEP_ID"):
        # Grouping by job type then averages the seeds of a setting. wandb takes 64 characters.
        label = config.label()
        job_type = label if len(label) <= 64 else f"{label[:55]} {zlib.crc32(label.encode()):08x}"
        names = {"name": f"{label} seed={config.seed}", "group": group, "job_type": job_type}
    if (id_path := run.folder / "wandb.id").exists():
        names |= {"id": id_path.read_text("utf-8").strip(), "resume": "allow"}
    with wandb.init(
        **names,
        project=config.wandb_project,
        mode=config.wandb,
        dir=str(run.folder),
        config=run.config | {"agent": run.agent},
        allow_val_change=True,  # A resumed run may have more steps.
        settings=wandb.Settings(x_disable_stats=True, silent=config.quiet),
    ) as wandb_run:
        atomic.write_text(id_path, f"{wandb_run.id}\n")
        yield wandb_run
        wandb_run.log_artifact(str(run.policy_path), name=f"{run.agent}-policy", type="model")
