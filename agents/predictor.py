"""Lets `solve` take a Stable-Baselines3 model, or anything else with `predict`."""

from typing import Any

import numpy as np

from qpgym.env.observation import Capacity
from qpgym.policy import Observation
from qpgym.protocol import FAST


class Predictor:
    """A model as a policy. It gets observations padded like those of its own spaces."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self.protocol = getattr(model, "protocol", None) or _trained_protocol(model) or FAST
        self.history = getattr(model, "history", 3)
        if (space := getattr(model, "observation_space", None)) is not None:
            masks = ("primal_mask", "dual_mask", "p2p_mask", "p2d_mask")
            self.capacity = Capacity(*(space[key].shape[0] for key in masks))
            self.history = space["history_mask"].shape[0] if "history_mask" in space.spaces else 0

    def __call__(self, observation: Observation) -> np.ndarray:
        action, _ = self._model.predict(observation, deterministic=True)
        return action


def _trained_protocol(model: Any) -> Any:
    env: Any = getattr(model, "env", None)
    return env.get_attr("protocol", 0)[0] if hasattr(env, "get_attr") else None
