"""Generated families, problem files and public data sets."""

from qpgym.problems.files import load, save
from qpgym.problems.registry import PAPER_FAMILIES, Family, families, generate, register

__all__ = ["PAPER_FAMILIES", "Family", "families", "generate", "load", "register", "save"]
