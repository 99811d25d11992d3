"""The Gymnasium environment: its observations, rewards and pictures."""

from typing import Any

__all__ = ["QPADMMEnv"]


def __getattr__(name: str) -> Any:
    """Imported on demand, since the solver uses this package and does not need Gymnasium."""
    if name != "QPADMMEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from qpgym.env.environment import QPADMMEnv

    return QPADMMEnv
