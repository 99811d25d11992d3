"""Trained networks as a policy for `qpgym.solve`, and their policy files."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from qpgym.agents.neural import actions
from qpgym.agents.neural.design import TUNED, Design
from qpgym.agents.neural.features import Nodes
from qpgym.agents.neural.graphs import Batch, Graph, Recall, Snapshot
from qpgym.agents.neural.networks import KINDS, NO_HISTORY, GraphEncoder, Networks
from qpgym.agents.neural.widths import resize, widths_of
from qpgym.errors import PolicyError
from qpgym.policy import Policy
from qpgym.policy_file import PolicyFile
from qpgym.protocol import Protocol

ARCHITECTURES = (1, 2, 3)
"""The second has a `design` and the third `widths`. A file has the oldest that describes it."""
MAX_HISTORY = 64


class NeuralPolicy(Policy):
    """Maps an observation, padded or not, to an action. Memory is linear in the nonzeros."""

    protocol: Protocol

    def __init__(self, networks: Networks, protocol: Protocol, history: int = 3) -> None:
        self.networks, self.protocol, self.history = networks, protocol, history
        self.reset()

    def reset(self) -> None:
        self._memory: tuple[Graph | None, dict[bytes, Nodes]] = None, {}

    @torch.inference_mode()
    def act(self, obs: Mapping[str, np.ndarray]) -> np.ndarray:
        encoder, design = self.networks.encoder, self.networks.design
        device = next(self.networks.parameters()).device
        batch = Batch([Snapshot.of(obs, design.reads_row_features)], len(obs["dual_mask"]), device)
        if isinstance(encoder, GraphEncoder) and encoder.with_history:
            if "history_mask" not in obs:
                raise PolicyError(NO_HISTORY)
            counts = len(batch.primal), len(batch.dual)
            everyone = Recall(*(torch.arange(count, device=device) for count in counts))
            past = [(nodes, everyone) for nodes in self._embedded_past(encoder, batch)]
            nodes = encoder.with_context(batch, past)
        else:
            nodes = encoder(batch)
        outputs = self.networks.actor(batch, nodes)
        return batch.pad(actions.to_env(outputs, batch, design, self.protocol))[0].cpu().numpy()

    def _embedded_past(self, encoder: GraphEncoder, batch: Batch) -> list[Nodes]:
        """A step stays in the history for several calls, but goes through HGA only once."""
        (graph, _, past), (last_graph, known) = batch.snapshots[0], self._memory
        if last_graph is None or not all(map(np.array_equal, graph, last_graph)):
            known = {}
        keys = [frame.primal.tobytes() + frame.dual.tobytes() for frame in past]
        embedded = {
            key: known.get(key)
            or encoder.embed(Batch([Snapshot(graph, frame, ())], 0, batch.device, batch.memo))
            for key, frame in zip(keys, past, strict=True)
        }
        self._memory = graph, embedded
        return [embedded[key] for key in keys]

    def to_file(self, command: str = "", seed: int = 0) -> PolicyFile:
        """What `qpgym.policy_file.write_policy_file` stores. It raises if that would not load."""
        weights = {name: w.cpu().numpy().copy() for name, w in self.networks.state_dict().items()}
        config: dict[str, Any] = {"architecture": 1, "history": self.history}
        if (design := self.networks.design) != TUNED:
            config |= {"architecture": 2, "design": dataclasses.asdict(design)}
        if (widths := widths_of(self.networks)) != widths_of(_new(self.networks.kind, design)):
            config |= {"architecture": 3, "widths": widths}
        file = PolicyFile(self.networks.kind, self.protocol, weights, config, command, seed)
        try:
            from_file(file)
        except PolicyError as error:
            raise PolicyError(
                f"a policy file cannot describe these networks, since {error}. Keep them with "
                "the model's own `save`, or `torch.save`"
            ) from None
        return file


def from_file(file: PolicyFile) -> NeuralPolicy:
    if file.kind not in KINDS:
        raise PolicyError(f"expected a policy of kind {', '.join(KINDS)}, got {file.kind!r}")
    architecture, history = file.config.get("architecture"), file.config.get("history")
    if architecture not in ARCHITECTURES:
        raise PolicyError(
            f"this {file.kind} policy has architecture {architecture!r}, but this qpgym runs "
            f"up to {ARCHITECTURES[-1]}; upgrade qpgym or train the policy again"
        )
    least = int(file.kind == "ca-admm")
    if type(history) is not int or not least <= history <= MAX_HISTORY:
        raise PolicyError(f"its history must be from {least} to {MAX_HISTORY}, got {history!r}")
    try:
        design = Design(**file.config.get("design", {}))
    except TypeError as error:
        raise PolicyError(f"this policy's design is unknown: {error}; upgrade qpgym") from error
    if not isinstance(widths := file.config.get("widths", {}), dict):
        raise PolicyError(f"its widths must be a mapping, got {widths!r}")
    largest = max((weight.size for weight in file.weights.values()), default=0)
    networks = _new(file.kind, design, widths, largest)
    expected = {name: tuple(weight.shape) for name, weight in networks.state_dict().items()}
    found = {name: weight.shape for name, weight in file.weights.items()}
    for name in sorted(expected.keys() | found.keys()):
        if expected.get(name) != found.get(name):
            raise PolicyError(
                f"the weights do not fit {file.kind}: {name!r} should be "
                f"{expected.get(name, 'absent')}, but is {found.get(name, 'absent')}"
            )
    networks.load_state_dict({name: torch.tensor(array) for name, array in file.weights.items()})
    return NeuralPolicy(networks, file.protocol, history)


def _new(kind: str, design: Design, widths: Mapping[str, Any] = {}, most: int = 0) -> Networks:
    with torch.random.fork_rng(devices=[]):  # Saving and loading must not disturb the seed.
        networks = Networks(kind, design=design)
        resize(networks, widths, most)
    return networks
