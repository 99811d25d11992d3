"""The neural policies, and all training."""

import importlib
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    """So that `qpgym.agents.neural` needs no import of its own."""
    if name != "neural":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")
