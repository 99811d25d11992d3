"""The run folder: everything that one training leaves behind.

run.json                format version, agent, command and config
metrics.csv             a row per validation, with `step` and `validation_iterations`
progress.csv            DDPG's returns and losses, several times between validations
wandb.id                the wandb run that `--resume` continues, if there is one
policy.safetensors      the best weights so far
checkpoint.safetensors  what `--resume` needs
report.json             the before-and-after figures, once training has ended
"""

import contextlib
import csv
import dataclasses
import io
import itertools
import json
import os
import re
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import safetensors
import safetensors.numpy

from qpgym import atomic
from qpgym.agents.training.config import BOOKKEEPING, TrainConfig
from qpgym.errors import ProblemError

FORMAT = "qpgym-run"
FORMAT_VERSION = 1
METRICS, PROGRESS = "metrics.csv", "progress.csv"
_LENGTH = {"steps", "decay_steps"}

Checkpoint = tuple[dict[str, np.ndarray], dict[str, Any]]
"""Named arrays, and a JSON-compatible state that includes `step`."""


class Run:
    """An existing run folder. `Run.start` makes a new one."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self.policy_path = self.folder / "policy.safetensors"
        self.report_path = self.folder / "report.json"
        self._checkpoint_path = self.folder / "checkpoint.safetensors"
        try:
            record = json.loads((self.folder / "run.json").read_bytes())
            is_newer = record["format_version"] > FORMAT_VERSION
            self.agent = str(record["agent"])
            self.command = str(record["command"])
            self.config: dict[str, Any] = dict(record["config"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise ProblemError(f"{folder} is not a run folder: no readable run.json") from error
        if is_newer:
            raise ProblemError(f"{folder} was written by a newer qpgym; upgrade to read it")

    @classmethod
    def start(cls, agent: str, config: TrainConfig) -> "Run":
        """Make the run's folder, or reopen `config.resume`. Only `steps` may change on resuming."""
        if config.resume is None:
            subject = Path(config.problem[0]).name if len(config.problem) == 1 else "mix"
            folder = new_folder(config.out, f"{agent}-{subject}")
            _write_record(folder, agent, config.command(agent), _settings(config))
            return cls(folder)
        run, settings = cls(config.resume), _settings(config)
        run._require_same({"agent": agent} | settings)
        if settings.get("steps") != run.config.get("steps") and (saved := run.load_checkpoint()):
            # Steps that were taken stay taken, and the command has to repeat them.
            changes: Any = {"steps": max(settings["steps"], saved[1].get("step", 0))}
            config = dataclasses.replace(config, **changes)
        run.command, run.config = config.command(agent), _settings(config)
        return run

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Be the folder's only writer. A resumed run's new settings are recorded only now."""
        try:
            lock = filelock.FileLock(self.folder / ".lock").acquire(timeout=0)
        except filelock.Timeout as error:
            raise ProblemError(f"another process is still training in {self.folder}") from error
        with lock:
            _write_record(self.folder, self.agent, self.command, self.config)
            yield

    def _require_same(self, settings: dict[str, Any]) -> None:
        stored = self.config | {"agent": self.agent}
        for name, value in settings.items():
            if name not in BOOKKEEPING | _LENGTH and stored.get(name, value) != value:
                raise ProblemError(
                    f"{self.folder} was started with {name}={stored[name]!r}, not {value!r}; "
                    "to change it, start a new run with --init and this run's policy"
                )

    def metrics(self, file: str = METRICS) -> list[dict[str, float]]:
        if not (path := self.folder / file).exists():
            return []
        try:
            with path.open(newline="") as lines:
                return [{k: float(v) for k, v in row.items() if v} for row in csv.DictReader(lines)]
        except (ValueError, TypeError) as error:
            raise ProblemError(f"{path} is corrupt: {error}") from error

    def log(self, step: int, values: Mapping[str, float], file: str = METRICS) -> None:
        """Add a row. Rows from `step` on, which a killed run wrote past its checkpoint, go."""
        rows = [row for row in self.metrics(file) if row["step"] < step]
        rows.append({"step": step, **values})
        text = io.StringIO()
        columns = list(dict.fromkeys(itertools.chain(*rows)))
        writer = csv.DictWriter(text, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: f"{value:.10g}" for name, value in row.items()} for row in rows)
        atomic.write_text(self.folder / file, text.getvalue())

    def save_checkpoint(self, arrays: Mapping[str, np.ndarray], state: Mapping[str, Any]) -> None:
        contiguous = {name: np.asarray(array, order="C") for name, array in arrays.items()}
        with atomic.replacing(self._checkpoint_path) as scratch:
            safetensors.numpy.save_file(contiguous, scratch, {"state": json.dumps(dict(state))})

    def load_checkpoint(self) -> Checkpoint | None:
        """The last checkpoint, or None if the run has not reached its first."""
        if not self._checkpoint_path.exists():
            return None
        try:
            with safetensors.safe_open(self._checkpoint_path, framework="numpy") as file:
                arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
                return arrays, json.loads(file.metadata()["state"])
        except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
            raise ProblemError(f"{self._checkpoint_path} is corrupt: {error}") from error


def _settings(config: TrainConfig) -> dict[str, Any]:
    return json.loads(json.dumps(dataclasses.asdict(config)))


def _write_record(folder: Path, agent: str, command: str, settings: dict[str, Any]) -> None:
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "agent": agent,
        "command": command,
        "config": settings,
    }
    atomic.write_text(folder / "run.json", json.dumps(record, indent=2) + "\n")


def new_folder(requested: str | None, label: str) -> Path:
    """The requested folder if it holds nothing, or else a new one under runs/."""
    if requested is not None:
        folder = Path(requested)
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise ProblemError(
                f"{folder} is not empty, and a run is never overwritten; "
                "choose another --out, or continue a training with --resume"
            )
        return folder
    stem = re.sub(r"[^\w-]+", "_", label)[:80] + time.strftime("-%Y%m%d-%H%M%S")
    folder, attempts = Path("runs", stem), itertools.count(2)
    while True:
        try:
            folder.mkdir(parents=True)
            return folder
        except FileExistsError:
            folder = Path("runs", f"{stem}-{next(attempts)}")


def batch_folder(requested: str | None, label: str) -> Path:
    """A folder for several runs. Asking for the same one again lets each of them resume."""
    folder = new_folder(None, label) if requested is None else Path(requested)
    folder.mkdir(parents=True, exist_ok=True)
    return folder
