"""Learn ADMM's step sizes for convex quadratic programs, and solve with what was learned."""

import gymnasium

from qpgym import _moved, limits
from qpgym.env.observation import Capacity, Observer, to_hetero_data
from qpgym.env.rewards import Transition
from qpgym.errors import PolicyError, ProblemError
from qpgym.policy import load_policy
from qpgym.problem import QP
from qpgym.protocol import FAST, PAPER, Protocol
from qpgym.result import Result, Status
from qpgym.solver import Solver, solve

__version__ = "0.1.0"

__all__ = [
    "FAST",
    "PAPER",
    "QP",
    "Capacity",
    "Observer",
    "PolicyError",
    "ProblemError",
    "Protocol",
    "Result",
    "Solver",
    "Status",
    "Transition",
    "limits",
    "load_policy",
    "solve",
    "to_hetero_data",
]

_moved.install()
gymnasium.register("QPADMM-v0", entry_point="qpgym.env:QPADMMEnv")
