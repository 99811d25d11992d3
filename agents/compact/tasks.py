"""What a search trains: the network of cold solves on problems, or that of re-solves on streams."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np
from rich.console import Console

from qpgym import QP, Protocol
from qpgym.agents.compact.episodes import Episode, Generated
from qpgym.agents.compact.resolves import Drawn, Resolves
from qpgym.agents.compact.stream_report import replay, time_saved
from qpgym.agents.compact.stream_split import StreamSplit
from qpgym.agents.training.config import TrainConfig
from qpgym.agents.training.report import before_and_after
from qpgym.agents.training.run import Run
from qpgym.agents.training.split import Split
from qpgym.compact import CompactPolicy
from qpgym.problems.source import FIRST_TRAINING_SEED

POOL, RENEWED_PER_STEP = 1024, 8
"""Pairs draw from a pool of problems that slides on, since making one costs more than a solve."""
CLEARLY_FASTER = 0.9

Recipe = Callable[[Protocol], Episode | Resolves]
"""It travels to a worker, which makes the episode."""


def _seed(config: TrainConfig, rng: np.random.Generator, step: int) -> int:
    """Python's integers, since a large seed's product overflows NumPy's."""
    offset = step * RENEWED_PER_STEP + int(rng.integers(POOL))
    return FIRST_TRAINING_SEED * (1 + config.seed) + offset


def _episode(problem: QP | Generated, drift: int | None, protocol: Protocol) -> Episode:
    return Episode(problem, protocol, None if drift is None else np.random.default_rng(drift))


@dataclasses.dataclass(frozen=True)
class ColdSolves:
    config: TrainConfig
    split: Split
    resolve_share: float
    network = ("hidden", "heads")

    @property
    def on_files(self) -> bool:
        return bool(self.split.training)

    def start(self, policy: CompactPolicy) -> CompactPolicy:
        return policy

    def draw(self, rng: np.random.Generator, step: int) -> Recipe:
        families, files = self.split.families, self.split.training
        if (choice := rng.integers(len(families) + len(files))) >= len(families):
            return functools.partial(_episode, files[choice - len(families)], None)
        seed = _seed(self.config, rng, step)
        drift = int(rng.integers(2**32)) if rng.random() < self.resolve_share else None
        problem = Generated(families[seed % len(families)], seed, self.config.size_range)
        return functools.partial(_episode, problem, drift)

    def validation(self) -> list[Recipe]:
        return [functools.partial(_episode, qp, None) for qp in self.split.validation]

    def finish(self, policy: CompactPolicy) -> CompactPolicy:
        return policy

    def report(
        self, run: Run, before: str, protocol: Protocol, console: Console
    ) -> dict[str, float]:
        return before_and_after(run, before, self.split.test, protocol, console)


@dataclasses.dataclass(frozen=True)
class Streams:
    config: TrainConfig
    split: StreamSplit
    network = ("resolve_hidden", "resolve_heads")
    on_files = True  # A stream's first solve needs a trained network.

    def start(self, policy: CompactPolicy) -> CompactPolicy:
        if policy.resolve_hidden is not None:
            return dataclasses.replace(policy, opens=True)
        second = {"resolve_hidden": policy.hidden, "resolve_heads": policy.heads}
        return dataclasses.replace(policy, opens=True, **second)  # type: ignore[arg-type]

    def draw(self, rng: np.random.Generator, step: int) -> Recipe:
        families, recorded = self.split.families, self.split.training
        if rng.integers(len(families) + bool(recorded)) == len(families):
            return functools.partial(Resolves, recorded[rng.integers(len(recorded))])
        seed = _seed(self.config, rng, step)
        drawn = Drawn(families[seed % len(families)], seed, self.config.size_range)
        return functools.partial(Resolves, drawn)

    def validation(self) -> list[Recipe]:
        return [functools.partial(Resolves, source) for source in self.split.validation]

    def finish(self, policy: CompactPolicy) -> CompactPolicy:
        """Without its opening, if the recorded streams are clearly faster so."""
        closed = dataclasses.replace(policy, opens=False)
        pairs = (replay(middle, (policy, closed)) for middle in self.split.middles)
        ratios = [math.log(without.seconds / usual.seconds) for usual, without in pairs]
        return closed if ratios and np.mean(ratios) < math.log(CLEARLY_FASTER) else policy

    def report(
        self, run: Run, before: str, protocol: Protocol, console: Console
    ) -> dict[str, float]:
        return time_saved(run, before, self.split.test, console)
