"""A DDPG model between two rounds, as plain arrays: `DDPG.save` would pickle."""

from collections import defaultdict
from typing import Any

import numpy as np
import torch

from qpgym import ProblemError, atomic
from qpgym.agents.training.run import Checkpoint, Run


def capture(model: Any, best: float, run: Run) -> Checkpoint:
    arrays = {f"policy/{name}": w.numpy() for name, w in model.policy.state_dict().items()}
    arrays |= {f"replay/{name}": a for name, a in model.replay_buffer.state_dict().items()}
    for part in ("actor", "critic"):
        for index, moments in getattr(model, part).optimizer.state_dict()["state"].items():
            arrays |= {f"{part}/{index}.{name}": value.numpy() for name, value in moments.items()}
    arrays["best/file"] = np.frombuffer(run.policy_path.read_bytes(), np.uint8)
    return arrays, {"step": model.num_timesteps, "updates": model._n_updates, "best": best}


def restore(model: Any, checkpoint: Checkpoint, run: Run) -> float:
    """Take the model and the run's policy file back to a checkpoint. Returns its best score."""
    arrays, state = checkpoint
    groups: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for key, array in arrays.items():
        group, _, name = key.partition("/")
        groups[group][name] = array
    try:
        model.policy.load_state_dict({k: torch.tensor(w) for k, w in groups["policy"].items()})
        model.replay_buffer.load_state_dict(groups["replay"])
        for part in ("actor", "critic"):
            _load_moments(getattr(model, part).optimizer, groups[part])
        model.num_timesteps, model._n_updates = int(state["step"]), int(state["updates"])
        atomic.write_bytes(run.policy_path, groups["best"]["file"].tobytes())
        return float(state["best"])
    except (KeyError, RuntimeError, TypeError, ValueError) as error:
        raise ProblemError(f"the checkpoint in {run.folder} does not fit: {error!r}") from error


def _load_moments(optimizer: torch.optim.Optimizer, arrays: dict[str, np.ndarray]) -> None:
    moments: dict[int, dict[str, torch.Tensor]] = defaultdict(dict)
    for key, array in arrays.items():
        index, _, name = key.partition(".")
        moments[int(index)][name] = torch.tensor(array)
    optimizer.load_state_dict(optimizer.state_dict() | {"state": dict(moments)})
