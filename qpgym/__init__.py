"""Learn ADMM's step sizes for convex quadratic programs, and solve with what was learned."""

import importlib.util
import warnings
from types import ModuleType

from qpgym import _moved, limits
from qpgym.batch import BatchResult, solve_batch
from qpgym.env.rewards import Transition
from qpgym.errors import PolicyError, ProblemError
from qpgym.evaluation import evaluate
from qpgym.observation import Capacity, Observer, to_hetero_data
from qpgym.policy import Policy, load_policy
from qpgym.problem import QP
from qpgym.protocol import FAST, PAPER, Protocol
from qpgym.result import Result, Status
from qpgym.score import Score
from qpgym.solver import Solver, solve

__version__ = "0.2.0"

__all__ = [
    "FAST",
    "PAPER",
    "QP",
    "BatchResult",
    "Capacity",
    "Observer",
    "Policy",
    "PolicyError",
    "ProblemError",
    "Protocol",
    "Result",
    "Score",
    "Solver",
    "Status",
    "Transition",
    "evaluate",
    "limits",
    "load_policy",
    "solve",
    "solve_batch",
    "to_hetero_data",
]


def __getattr__(name: str) -> ModuleType:
    """`qpgym.problems` and `qpgym.agents` are imported on demand, as solving needs neither."""
    if name not in ("agents", "problems"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")


_moved.install()
if importlib.util.find_spec("gymnasium"):  # Solving needs only NumPy and SciPy.
    import gymnasium

    gymnasium.register("QPADMM-v0", entry_point="qpgym.env:QPADMMEnv")
    gymnasium.register("QPADMM-v1", entry_point="qpgym.env:QPADMMEnv", kwargs={"version": 1})
    gymnasium.register("QPADMMFast-v0", "qpgym.env.environment:FastEnv", max_episode_steps=100)
    gymnasium.register("QPADMMStream-v0", "qpgym.env.streams:StreamEnv")
    # Gymnasium takes a higher version for a replacement, but v0 is the paper's task.
    warnings.filterwarnings("ignore", ".*The environment QPADMM-v0 is out of date")
