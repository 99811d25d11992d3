"""Learn ADMM's step sizes for convex quadratic programs, and solve with what was learned."""

from qpgym.errors import PolicyError, ProblemError
from qpgym.problem import QP
from qpgym.protocol import Protocol
from qpgym.result import Result, Status

__all__ = ["QP", "PolicyError", "ProblemError", "Protocol", "Result", "Status"]
