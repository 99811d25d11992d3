"""The Gymnasium environment, its rewards and its pictures."""

from typing import Any

from qpgym.missing import needing_packages

__all__ = ["QPADMMEnv"]


def __getattr__(name: str) -> Any:
    """Imported on demand, since `import qpgym` loads the rewards and does not need Gymnasium."""
    if name != "QPADMMEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with needing_packages("the environment"):
        from qpgym.env.environment import QPADMMEnv

    return QPADMMEnv
