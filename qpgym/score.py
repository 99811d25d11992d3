"""How a policy did on a suite, and how that compares with others."""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

CONFIDENCE = 0.95


class Ratio(NamedTuple):
    """A ratio of geometric means, and the ends of its 95% interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.2f} ({self.low:.2f}–{self.high:.2f})"


@dataclasses.dataclass(frozen=True, eq=False)
class Score:
    """What `evaluate` returns, and prints as a table. Arrays have an entry for each problem."""

    policy: str
    suite: str
    problems: tuple[str, ...]
    iterations: np.ndarray
    """An unsolved problem counts as `max_iter`. A stream has the mean of its solves."""
    solved: np.ndarray
    """Or proved to have no solution."""
    work: np.ndarray
    max_iter: int
    baselines: Mapping[str, "Score"] = dataclasses.field(default_factory=dict)

    def mean(self, of: str = "iterations") -> float:
        """The geometric mean, of `iterations` or `work`."""
        return float(np.exp(self._logs(of).mean()))

    def over(self, other: "Score | str", of: str = "iterations") -> Ratio:
        """`mean` over another score's or a baseline's, with a paired t interval over problems."""
        from scipy.special import stdtrit

        other = self.baselines[other] if isinstance(other, str) else other
        if other.problems != self.problems:
            raise ValueError("scores can only be compared on the same problems")
        logs = self._logs(of) - other._logs(of)
        mean, count = logs.mean(), len(logs)
        half = math.inf
        if count > 1:
            half = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * logs.std(ddof=1) / math.sqrt(count)
        return Ratio(*np.exp([mean, mean - half, mean + half]).tolist())

    def _logs(self, of: str) -> np.ndarray:
        if of not in ("iterations", "work"):
            raise ValueError(f"of must be 'iterations' or 'work', got {of!r}")
        # A problem that is solved at its starting point costs nothing, and has no logarithm.
        return np.log(np.maximum(getattr(self, of), 1))

    def __str__(self) -> str:
        rows: list[tuple[str, ...]] = [
            ("policy", "solved", "mean", "geometric mean", "ratio (95%)", "of work (95%)")
        ]
        for score in (self, *self.baselines.values()):
            solved = f"{score.solved.sum()}/{len(score.solved)}"
            means = f"{score.iterations.mean():.2f}", f"{score.mean():.2f}"
            ratios = (str(self.over(score, of)) for of in ("iterations", "work"))
            rows.append((score.policy, solved, *means, *(("", "") if score is self else ratios)))
        first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows]
        title = f"Iterations on {self.suite}, with the safeguard off"
        note = f"Unsolved counts {self.max_iter:,}. Ratios are the first policy over the row's."
        return "\n".join([title, *map(str.rstrip, lines), note])
