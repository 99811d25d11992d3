"""What an agent sees: the problem as a heterogeneous graph, with the last steps' features."""

import copy
import math
import operator
import typing
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qpgym import limits
from qpgym.core import ADMM, build, features
from qpgym.core.features import DUAL_FEATURES, PRIMAL_FEATURES
from qpgym.core.views import Data
from qpgym.errors import ProblemError
from qpgym.missing import needing_packages
from qpgym.problem import QP
from qpgym.protocol import Protocol

if TYPE_CHECKING:
    from gymnasium import spaces

Observation = dict[str, np.ndarray]

RELATIONS = ("p2p", "p2d", "d2p")
FEATURE_LIMIT = 16.0
"""No node or edge feature is beyond ± this."""


class Capacity(NamedTuple):
    """The sizes that observations are padded to."""

    variables: int
    rows: int
    P_entries: int
    A_entries: int

    @classmethod
    def of(cls, problem: QP | Data) -> "Capacity":
        """The least that holds a problem. No array is ever empty."""
        if isinstance(problem, QP):
            P, A = int(problem.P.indptr[-1]), int(problem.A.indptr[-1])
        else:
            P, A = len(problem.P.value), len(problem.A.value)
        return cls(len(problem.q), max(len(problem.l), 1), max(P, 1), max(A, 1))

    def holds(self, other: "Capacity") -> bool:
        return all(map(operator.ge, self, other))


class Observer(typing.Protocol):
    """Builds observations. Pass your own as the environment's `observation=`.

    In a stream, its `update(admm)`, if it has one, is called at each new problem.
    """

    def space(self, capacity: Capacity, protocol: Protocol) -> "spaces.Space[Any]":
        """The environment's observation space."""

    def reset(self, admm: ADMM, capacity: Capacity) -> None:
        """Called once per episode, before the first `observe`."""

    def observe(self, admm: ADMM) -> Any:
        """Called at the start and after each step. It must return new arrays each time."""


class GraphObserver:
    """The default observation; docs/environment.md has its keys."""

    def __init__(self, history: int = 3) -> None:
        if isinstance(history, bool) or not isinstance(history, int | np.integer) or history < 0:
            raise ProblemError(f"history must be an integer, at least 0, got {history!r}")
        self.history = int(history)
        self._capacity: Capacity | None = None

    def space(self, capacity: Capacity, protocol: Protocol) -> "spaces.Dict":
        from gymnasium import spaces

        boxes: dict[str, spaces.Space[Any]] = {}
        for key, shape in self.shapes(capacity).items():
            if key.endswith("_index"):
                boxes[key] = spaces.Box(0, max(capacity.variables, capacity.rows), shape, np.int32)
            elif key.endswith("_mask"):
                boxes[key] = spaces.Box(0, 1, shape, np.float32)
            else:
                boxes[key] = spaces.Box(-FEATURE_LIMIT, FEATURE_LIMIT, shape, np.float32)
        return spaces.Dict(boxes)

    def reset(self, admm: ADMM, capacity: Capacity) -> None:
        if capacity != self._capacity:
            self._arrays = {
                key: np.empty(shape, np.int32 if key.endswith("_index") else np.float32)
                for key, shape in self.shapes(capacity).items()
            }
        self._capacity, self._started = capacity, False
        build.write_graph(admm, self._arrays)

    def update(self, admm: ADMM) -> None:
        """For a stream's next problem: new edges, and the history as it was."""
        if "p2p_mask" in self._arrays:
            fixed = (*RELATIONS, "primal_mask", "dual_mask")
            build.write_graph(admm, {k: v for k, v in self._arrays.items() if k.startswith(fixed)})

    def observe(self, admm: ADMM) -> Observation:
        if self._started and self.history:
            build.remember(admm, self._arrays)
        self._started = True
        return build.observe(admm, self._arrays)

    def shapes(self, capacity: Capacity) -> dict[str, tuple[int, ...]]:
        """Of each key. It refuses a size past the limit."""
        n, m, P_entries, A_entries = capacity
        shapes: dict[str, tuple[int, ...]] = {
            "primal": (n, PRIMAL_FEATURES),
            "primal_mask": (n,),
            "dual": (m, DUAL_FEATURES),
            "dual_mask": (m,),
            "log_rho": (m,),
            "residual": (m,),
            "imbalance": (1,),
            "row_features": (m, features.COUNT),
        }
        if self.history:
            shapes["primal_history"] = (self.history, n, PRIMAL_FEATURES)
            shapes["dual_history"] = (self.history, m, DUAL_FEATURES + 1)
            shapes["history_mask"] = (self.history,)
        for relation, count, width in (
            ("p2p", P_entries, 2),
            ("p2d", A_entries, 1),
            ("d2p", A_entries, 1),
        ):
            shapes[f"{relation}_index"] = (2, count)
            shapes[f"{relation}_features"] = (count, width)
            shapes[f"{relation}_mask"] = (count,)
        size = 4 * sum(math.prod(shape) for shape in shapes.values())
        limits.require("an observation's size in bytes", size, "MAX_OBSERVATION_BYTES")
        return shapes


class RowObserver(GraphObserver):
    """`observation="rows"`: the nodes alone, with no edges and no history."""

    def __init__(self) -> None:
        super().__init__(history=0)

    def reset(self, admm: ADMM, capacity: Capacity) -> None:
        shapes, (x, z, _) = self.shapes(capacity), admm.state.iterate
        self._arrays = {key: np.zeros(shape, np.float32) for key, shape in shapes.items()}
        self._arrays["primal_mask"][: len(x)] = self._arrays["dual_mask"][: len(z)] = 1
        self._started = False

    def shapes(self, capacity: Capacity) -> dict[str, tuple[int, ...]]:
        nodes = super().shapes(capacity._replace(P_entries=0, A_entries=0))
        return {key: shape for key, shape in nodes.items() if not key.startswith(RELATIONS)}


def get_observer(observation: str | Observer | None, history: int) -> Observer:
    """A new observer, since `make_vec` hands every environment the same object."""
    if observation is None or observation == "graph":
        return GraphObserver(history)
    if observation == "rows":
        return RowObserver()
    if not hasattr(observation, "space"):
        raise ProblemError(
            "observation must be 'graph', 'rows' or have `space`, `reset` and `observe`, "
            f"got {observation!r}"
        )
    return typing.cast(Observer, copy.deepcopy(observation))


def sizes_of(space: Any) -> tuple[Capacity, int]:
    """The capacity and the history of a `GraphObserver`'s space. Edges that it lacks are free."""
    masks = ("primal_mask", "dual_mask", "p2p_mask", "p2d_mask")
    history = space["history_mask"].shape[0] if "history_mask" in space.spaces else 0
    sizes = (space[key].shape[0] if key in space.spaces else 2**31 for key in masks)
    return Capacity(*sizes), history


def unstack(observation: Any) -> list[Observation] | None:
    """The members of a vector environment's observation, or None if it is not one."""
    mask = observation.get("dual_mask") if isinstance(observation, dict) else None
    if getattr(mask, "ndim", 0) != 2:
        return None
    count = len(observation["dual_mask"])
    return [{key: value[k] for key, value in observation.items()} for k in range(count)]


def to_hetero_data(observation: Observation) -> Any:
    """A PyTorch Geometric `HeteroData` without padding, or a `Batch` for a vector observation.

    The node types are `primal` and `dual`, each with `x` and any `history` (node, step, feature).
    `dual` also has `row_features`, `log_rho` and `residual`.
    """
    with needing_packages("to_hetero_data"):
        import torch
        from torch_geometric.data import Batch, HeteroData

    if (each := unstack(observation)) is not None:
        return Batch.from_data_list(list(map(to_hetero_data, each)))
    graph = HeteroData()
    graph.imbalance = torch.tensor(observation["imbalance"])
    for node in ("primal", "dual"):
        real = observation[f"{node}_mask"] > 0
        graph[node].x = torch.tensor(observation[node][real])
        for key in ("row_features", "log_rho", "residual") if node == "dual" else ():
            graph[node][key] = torch.tensor(observation[key][real])
        if "history_mask" in observation:
            graph[node].history = torch.tensor(observation[f"{node}_history"].swapaxes(0, 1)[real])
            graph.history_mask = torch.tensor(observation["history_mask"])
    for edge in (("primal", "p2p", "primal"), ("primal", "p2d", "dual"), ("dual", "d2p", "primal")):
        if f"{edge[1]}_mask" in observation:
            real = observation[f"{edge[1]}_mask"] > 0
            graph[edge].edge_index = torch.tensor(observation[f"{edge[1]}_index"][:, real]).long()
            graph[edge].edge_attr = torch.tensor(observation[f"{edge[1]}_features"][real])
    return graph
