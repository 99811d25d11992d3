"""CA-ADMM, HGA and RLQP: the agents that need torch."""

import importlib
from typing import Any

__all__ = ["Design", "GraphPolicy", "GraphReplayBuffer", "NeuralPolicy"]

_MODULES = {
    "Design": "design",
    "GraphPolicy": "sb3",
    "GraphReplayBuffer": "replay",
    "NeuralPolicy": "policy",
}


def __getattr__(name: str) -> Any:
    """Imported on demand, so that solving does not load Stable-Baselines3."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
