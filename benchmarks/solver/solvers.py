"""In one place, what a benchmark needs to time solvers against each other and check them."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from qpgym.benchmarks.solver.checks import EPS, error_ratio
from qpgym.benchmarks.solver.contender import Contender, Ours, require
from qpgym.benchmarks.solver.rivals import DAQP, OSQP, PIQP, Clarabel
from qpgym.benchmarks.solver.timing import Timing, time_solve
from qpgym.policy import shipped_policies

__all__ = [
    "DAQP",
    "EPS",
    "OSQP",
    "PIQP",
    "Clarabel",
    "Contender",
    "Ours",
    "Timing",
    "default_weights",
    "error_ratio",
    "geometric_mean",
    "require",
    "time_solve",
]


def geometric_mean(values: Iterable[float], shift: float = 0.0) -> float:
    """NaN if there are no values."""
    logs = np.log(np.fromiter(values, float) + shift)
    return float(np.exp(logs.mean()) - shift) if len(logs) else np.nan


def default_weights(options: object) -> list[Path]:
    return [shipped_policies()["compact"]]
