"""Observations without their padding, and batches of them as one disconnected graph."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from qpgym.errors import PolicyError

# Columns of a dual node's state: the observation's `dual`, then `log_rho` and `residual`.
LOG_NORM, Y, SLACK, IS_EQUALITY, LOG_RHO, RESIDUAL = 1, 3, 4, 5, 7, 8
STATE_WIDTH = 9
"""A network that reads the observation's `row_features` has them after these."""
NORMALIZED = (
    "these agents cannot read normalized observations, whose masks and indices are lost; "
    "use VecNormalize(env, norm_obs=False)"
)


def _count(mask: np.ndarray) -> int:
    count = int(np.count_nonzero(mask))
    if (mask[:count] != 1).any():
        raise PolicyError(f"a mask must be ones and then zeros: {NORMALIZED}")
    return count


class Graph(NamedTuple):
    """What stays the same through an episode. The d2p edges are the p2d edges, reversed."""

    p2p_index: np.ndarray
    p2p_features: np.ndarray
    p2d_index: np.ndarray
    p2d_features: np.ndarray

    @classmethod
    def of(cls, obs: Mapping[str, np.ndarray]) -> "Graph":
        parts = []
        for name in ("p2p", "p2d"):
            count = _count(obs[f"{name}_mask"])
            parts.append(np.array(obs[f"{name}_index"][:, :count], np.int32))
            parts.append(np.array(obs[f"{name}_features"][:count], np.float32))
        return cls(*parts)


class Frame(NamedTuple):
    """The nodes' state at one step. In a past frame, LOG_RHO is the ρ that was then applied."""

    primal: np.ndarray
    dual: np.ndarray

    @classmethod
    def of(cls, obs: Mapping[str, np.ndarray], row_features: bool = False) -> "Frame":
        n, m = _count(obs["primal_mask"]), _count(obs["dual_mask"])
        keys = ["dual", "log_rho", "residual", *(["row_features"] if row_features else [])]
        dual = np.column_stack([obs[key][:m] for key in keys])
        return cls(np.array(obs["primal"][:n], np.float32), dual.astype(np.float32, copy=False))


class Snapshot(NamedTuple):
    """One observation."""

    graph: Graph
    now: Frame
    past: Sequence[Frame]
    """Oldest first."""

    @classmethod
    def of(cls, obs: Mapping[str, np.ndarray], row_features: bool = False) -> "Snapshot":
        now = Frame.of(obs, row_features)
        n, m = len(now.primal), len(now.dual)
        steps = np.flatnonzero(obs.get("history_mask", ()))
        past = [Frame(obs["primal_history"][k, :n], obs["dual_history"][k, :m]) for k in steps]
        return cls(Graph.of(obs), now, past)


@functools.cache
def nothing(dual_width: int) -> Snapshot:
    """A graph without nodes, which costs nothing to evaluate."""
    index = np.empty((2, 0), np.int32)
    of_p, of_a, primal, dual = (np.empty((0, k), np.float32) for k in (2, 1, 3, dual_width))
    return Snapshot(Graph(index, of_p, index, of_a), Frame(primal, dual), ())


NOTHING = nothing(STATE_WIDTH)


class Edges(NamedTuple):
    source: Tensor
    target: Tensor
    features: Tensor


class Recall(NamedTuple):
    """For one step of the history: which nodes of the batch have it. They are listed in order."""

    primal: Tensor
    dual: Tensor


@dataclasses.dataclass(eq=False)
class Batch:
    """Snapshots side by side. Edges and history are assembled only if a network asks for them."""

    snapshots: Sequence[Snapshot]
    width: int
    """The length of one padded action."""
    device: torch.device | str = "cpu"
    memo: dict[Any, Any] = dataclasses.field(default_factory=dict)
    """Results that the actor and the critic share."""

    def __post_init__(self) -> None:
        frames = [snapshot.now for snapshot in self.snapshots]
        self._n = np.array([len(frame.primal) for frame in frames], np.int32)
        self._m = np.array([len(frame.dual) for frame in frames], np.int32)
        self.primal = self._tensor(np.concatenate([frame.primal for frame in frames]))
        self.dual = self._tensor(np.concatenate([frame.dual for frame in frames]))
        self.variables, self.rows = self._tensor(self._n), self._tensor(self._m)
        self.row_mask = self._tensor(np.arange(self.width) < self._m[:, None])

    @classmethod
    def of(cls, observations: Mapping[str, Tensor], row_features: bool = False) -> "Batch":
        """From padded observations with a leading batch axis, as Stable-Baselines3 has them."""
        arrays = {key: value.cpu().numpy() for key, value in observations.items()}
        mask = observations["dual_mask"]
        each = ({key: value[k] for key, value in arrays.items()} for k in range(len(mask)))
        snapshots = [Snapshot.of(obs, row_features) for obs in each]
        return cls(snapshots, mask.shape[1], mask.device, {"padded": observations})

    def pad(self, per_row: Tensor) -> Tensor:
        return per_row.new_zeros(self.row_mask.shape).masked_scatter(self.row_mask, per_row)

    def unpad(self, padded: Tensor) -> Tensor:
        return padded.masked_select(self.row_mask)

    def edges(self, signs: bool = False, raw: bool = False) -> dict[str, Edges]:
        """Edges by relation. `raw` has q itself, where the observation has asinh q."""
        if (key := ("edges", signs, raw)) not in self.memo:
            graphs = [snapshot.graph for snapshot in self.snapshots]
            p2p = self._join([(g.p2p_index, g.p2p_features) for g in graphs], self._n)
            p2d = self._join([(g.p2d_index, g.p2d_features) for g in graphs], self._m)
            if raw:
                p2p.features[:, 1].sinh_()
            if not signs:
                p2p.features.abs_()
                p2d.features.abs_()
            d2p = Edges(p2d.target, p2d.source, p2d.features)
            self.memo[key] = {"p2p": p2p, "p2d": p2d, "d2p": d2p}
        return self.memo[key]

    def history(self) -> tuple["Batch", list[Recall]] | None:
        """All past frames as one batch, oldest step first, and which nodes each step belongs to."""
        lengths = np.array([len(snapshot.past) for snapshot in self.snapshots])
        frames, recalls = [], []
        for age in range(lengths.max(), 0, -1):
            has_it = lengths >= age
            chosen = itertools.compress(self.snapshots, has_it)
            frames += [Snapshot(snapshot.graph, snapshot.past[-age], ()) for snapshot in chosen]
            nodes = (np.flatnonzero(has_it.repeat(counts)) for counts in (self._n, self._m))
            recalls.append(Recall(*map(self._tensor, nodes)))
        return (Batch(frames, 0, self.device), recalls) if frames else None

    def _join(self, parts: list[tuple[np.ndarray, np.ndarray]], targets: np.ndarray) -> Edges:
        index = np.concatenate([index for index, _ in parts], axis=1)
        counts = [len(features) for _, features in parts]
        for end, sizes in zip(index, (self._n, targets), strict=True):
            # The compiled kernels check nothing, and a negative index reads as a huge one here.
            if (end.view(np.uint32) >= sizes.repeat(counts).view(np.uint32)).any():
                raise PolicyError("an observation has an edge to a node that its masks leave out")
            end += (sizes.cumsum(dtype=np.int32) - sizes).repeat(counts)
        features = np.concatenate([features for _, features in parts])
        return Edges(*map(self._tensor, (index[0], index[1], features)))

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.device)
