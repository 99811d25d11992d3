"""The agents that need torch: CA-ADMM, HGA, RLQP, and policies for Stable-Baselines3."""

import importlib
from typing import Any

from qpgym.missing import needing_packages

__all__ = [
    "Design",
    "GraphPolicy",
    "GraphReplayBuffer",
    "NeuralPolicy",
    "RowPPOPolicy",
    "RowSACPolicy",
]

_MODULES = {
    "Design": "design",
    "GraphPolicy": "sb3",
    "GraphReplayBuffer": "replay",
    "NeuralPolicy": "policy",
    "RowPPOPolicy": "rows",
    "RowSACPolicy": "rows",
}


def __getattr__(name: str) -> Any:
    """Imported on demand, so that solving does not load Stable-Baselines3."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with needing_packages(name):
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
