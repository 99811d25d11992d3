"""Trained networks as a policy for `qpgym.solve`, and their policy files."""

from collections.abc import Mapping

import numpy as np
import torch

from qpgym.agents.neural.graphs import Batch, Graph, Recall, Snapshot
from qpgym.agents.neural.networks import KINDS, GraphEncoder, Networks, Nodes
from qpgym.errors import PolicyError
from qpgym.policy_file import PolicyFile
from qpgym.protocol import Protocol

ARCHITECTURE = 1
"""Raised whenever old weights would mean something else to the networks."""
MAX_HISTORY = 64


class NeuralPolicy:
    """Maps an observation, padded or not, to an action. Memory is linear in the nonzeros."""

    def __init__(self, networks: Networks, protocol: Protocol, history: int = 3) -> None:
        self.networks, self.protocol, self.history = networks, protocol, history
        self.reset()

    def reset(self) -> None:
        self._memory: tuple[Graph | None, dict[bytes, Nodes]] = None, {}

    @torch.inference_mode()
    def __call__(self, obs: Mapping[str, np.ndarray]) -> np.ndarray:
        batch = Batch([Snapshot.of(obs)], len(obs["dual_mask"]))
        encoder = self.networks.encoder
        if isinstance(encoder, GraphEncoder) and encoder.with_history:
            everyone = Recall(torch.arange(len(batch.primal)), torch.arange(len(batch.dual)))
            past = [(nodes, everyone) for nodes in self._embedded_past(encoder, batch)]
            nodes = encoder.with_context(batch, past)
        else:
            nodes = encoder(batch)
        return batch.pad(self.networks.actor(batch, nodes))[0].numpy()

    def _embedded_past(self, encoder: GraphEncoder, batch: Batch) -> list[Nodes]:
        """A step stays in the history for several calls, but goes through HGA only once."""
        (graph, _, past), (last_graph, known) = batch.snapshots[0], self._memory
        if last_graph is None or not all(map(np.array_equal, graph, last_graph)):
            known = {}
        keys = [frame.primal.tobytes() + frame.dual.tobytes() for frame in past]
        same_edges = {"edges": batch.edges()}
        embedded = {
            key: known.get(key)
            or encoder.embed(Batch([Snapshot(graph, frame, ())], 0, memo=same_edges))
            for key, frame in zip(keys, past, strict=True)
        }
        self._memory = graph, embedded
        return [embedded[key] for key in keys]

    def to_file(self, command: str = "", seed: int = 0) -> PolicyFile:
        """What `qpgym.policy_file.write_policy_file` stores."""
        weights = {name: w.cpu().numpy().copy() for name, w in self.networks.state_dict().items()}
        config = {"architecture": ARCHITECTURE, "history": self.history}
        return PolicyFile(self.networks.kind, self.protocol, weights, config, command, seed)


def from_file(file: PolicyFile) -> NeuralPolicy:
    if file.kind not in KINDS:
        raise PolicyError(f"expected a policy of kind {', '.join(KINDS)}, got {file.kind!r}")
    architecture, history = file.config.get("architecture"), file.config.get("history")
    if architecture != ARCHITECTURE:
        raise PolicyError(
            f"this {file.kind} policy has architecture {architecture!r}, but this qpgym runs "
            f"{ARCHITECTURE}; upgrade qpgym or train the policy again"
        )
    if type(history) is not int or not 1 <= history <= MAX_HISTORY:
        raise PolicyError(f"a policy's history must be from 1 to {MAX_HISTORY}, got {history!r}")
    with torch.random.fork_rng(devices=[]):  # Loading must not disturb the caller's seed.
        networks = Networks(file.kind)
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
