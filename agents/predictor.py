"""A released name: `qpgym.load_policy` now adapts a model with `predict` by itself."""

from qpgym.policy import load_policy as Predictor

__all__ = ["Predictor"]
