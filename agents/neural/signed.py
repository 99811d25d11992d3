"""What `ca-admm/deep` reads: the graph with its signs, each row turned to face its nearer bound."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor

from qpgym.agents.neural.graphs import Graph
from qpgym.core import ADMM, features
from qpgym.errors import PolicyError
from qpgym.observation import Capacity, GraphObserver, Observation
from qpgym.protocol import Protocol

ABOVE, BELOW, Y, RESIDUAL, CHANGE, AX, LOG_RHO = range(7)
"""Columns of `signed_dual`: z − l, u − z, y, Ax − z, the last change in Ax, Ax and log10 ρ."""
ROW_WIDTH, ODD_WIDTH, EVEN_WIDTH = features.COUNT + 11, 5, 9
HUGE = 1e15
"""Stands for an infinite slack."""


class SignedObserver(GraphObserver):
    """The default observation does not say which bound a row is near, or which way x moves."""

    def __init__(self) -> None:
        super().__init__(history=0)

    def space(self, capacity: Capacity, protocol: Protocol) -> Any:
        from gymnasium import spaces

        space = super().space(capacity, protocol)
        space["signed_dual"] = spaces.Box(-HUGE, HUGE, (capacity.rows, LOG_RHO + 1))
        space["signed_primal"] = spaces.Box(-HUGE, HUGE, (capacity.variables, ODD_WIDTH))
        return space

    def reset(self, admm: ADMM, capacity: Capacity) -> None:
        super().reset(admm, capacity)
        self._last: tuple[Any, Any] = 0.0, 0.0

    def observe(self, admm: ADMM) -> Observation:
        observation, (_, q, _, l, u) = super().observe(admm), admm.scaled
        _, (x, z, y), (Px, _, dual, Ax, primal), log_rho = admm.state
        (last_x, last_Ax), self._last = self._last, (x.copy(), Ax.copy())
        for node, columns in (
            ("dual", (z - l, u - z, y, primal, Ax - last_Ax, Ax, log_rho)),
            ("primal", (dual, x - last_x, q, x, Px + q)),
        ):
            values = np.zeros((len(observation[node]), len(columns)), np.float32)
            values[: len(columns[0])] = np.array(columns).T.clip(-HUGE, HUGE)
            observation[f"signed_{node}"] = values
        return observation


class State(NamedTuple):
    """An observation without its padding."""

    graph: Graph
    row_features: np.ndarray
    dual: np.ndarray
    primal: np.ndarray

    @classmethod
    def of(cls, obs: Mapping[str, np.ndarray], graph: Graph | None = None) -> "State":
        if "signed_dual" not in obs:
            raise PolicyError("this policy needs its own observations: observation=policy.observer")
        n, m = (np.count_nonzero(obs[key]) for key in ("primal_mask", "dual_mask"))
        nodes = obs["row_features"][:m].copy(), obs["signed_dual"][:m], obs["signed_primal"][:n]
        return cls(graph or Graph.of(obs), *nodes)


class Route(NamedTuple):
    """A sparse product between two scalings. Each half of the channels has its own."""

    matrix: Any
    before: Tensor
    after: Tensor

    def __call__(self, x: Tensor) -> Tensor:
        sent = product(self.matrix, (x.reshape(len(x), 2, -1) * self.before).flatten(1))
        return (sent.view(len(sent), 2, -1) * self.after).flatten(1)


class SignedBatch:
    """States side by side. *Odd* features change sign with their variable, and *even* ones do not.

    Half of a message's channels are weighed as the linear system weighs them, by √ρ and by how
    softly a variable is held. The other half take plain means.
    """

    def __init__(self, states: Sequence[State]) -> None:
        graphs, *parts = zip(*states, strict=True)
        m, n = (np.array([len(part) for part in parts[k]]) for k in (1, 2))
        self.counts = m
        self.features, self.dual, primal = map(np.concatenate, parts)
        dual, self.equality = self.dual, self.features[:, features.EQUALITY] > 0
        faces_up = np.where(self.equality, dual[:, Y] >= 0, dual[:, BELOW] <= dual[:, ABOVE])
        self.side = side = np.where(faces_up, np.float32(1), np.float32(-1))

        A = _joined([(g.p2d_index, g.p2d_features) for g in graphs], m, n)
        A.data *= side[A.indices]
        sizes, squares = _like(A, abs(A.data)), _like(A, A.data**2)
        self.P = P = _joined([(g.p2p_index, g.p2p_features) for g in graphs], n, n)
        curvature = P.diagonal().clip(0)
        P.data[P.indices == np.arange(len(primal)).repeat(np.diff(P.indptr))] = 0

        rho, per_row, per_variable = 10 ** dual[:, LOG_RHO], np.ones_like(side), curvature * 0 + 1
        softness = 1 / (curvature + squares.T @ rho + 1e-10)
        column, row = sizes.T @ per_row + 1e-6, sizes @ per_variable + 1e-6
        down = _pair(rho**0.5, per_row), _pair(softness**0.5, 1 / column)
        up = (
            _pair(softness**0.5, per_variable),
            _pair((squares @ softness + 1e-20) ** -0.5, 1 / row),
        )
        self.odd_down, self.even_down = Route(A.T, *down), Route(sizes.T, *down)
        self.odd_up, self.even_up = Route(A, *up), Route(sizes, *up)
        coupling = _like(P, abs(P.data)) @ per_variable + curvature + 1e-6
        self.per_coupling = _tensor(1 / coupling)

        near, far = np.sort(dual[:, [ABOVE, BELOW]]).T
        self.slack = near = near * (near < HUGE / 10)
        boxed, degree = far < HUGE / 10, np.bincount(A.indices, minlength=len(side))
        reach = np.arcsinh(dual[:, CHANGE] * side / (near + 0.03 * abs(dual[:, CHANGE]) + 1e-12))
        own = (
            _log(near),
            _log(dual[:, Y]),
            boxed,
            boxed * _log(far),
            np.log1p(degree) / 2,
            reach / 3,
        )
        turned = np.column_stack([dual[:, Y : AX + 1] * side[:, None], near])
        self.rows = _tensor(self.features, *own, _relative(turned, m))
        self.odd = _tensor(_relative(primal, n))
        held = curvature, softness, column, squares.T @ (per_row * self.equality)
        self.even = _tensor(*map(_log, (primal[:, :4], *held)), curvature * softness)


class _Product(torch.autograd.Function):
    """On the CPU, SciPy's sparse product is faster than torch's."""

    @staticmethod
    def forward(ctx: Any, matrix: Any, x: Tensor) -> Tensor:
        ctx.matrix = matrix
        return torch.from_numpy(matrix @ x.detach().numpy())

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[None, Tensor]:
        return None, torch.from_numpy(ctx.matrix.T @ grad.contiguous().numpy())


product = _Product.apply


def _joined(
    parts: list[tuple[np.ndarray, np.ndarray]], rows: np.ndarray, columns: np.ndarray
) -> Any:
    """A block-diagonal matrix, from each block's edges."""
    index, counts = np.concatenate([index for index, _ in parts], 1), [len(v) for _, v in parts]
    for end, sizes in zip(index, (columns, rows), strict=True):
        end += (sizes.cumsum() - sizes).repeat(counts)
    values = np.concatenate([values[:, 0] for _, values in parts])
    return sp.csc_matrix((values, index[::-1]), (rows.sum(), columns.sum()))


def _like(matrix: Any, values: np.ndarray) -> Any:
    return sp.csc_matrix((values, matrix.indices, matrix.indptr), matrix.shape)


def _log(values: np.ndarray) -> np.ndarray:
    return np.log10(abs(values) + 1e-9) / 4 + 0.5


def _relative(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A signed logarithm of each entry over the mean size in its problem."""
    means = np.add.reduceat(abs(values), counts.cumsum() - counts) / counts[:, None].astype("f4")
    return np.arcsinh(values / (means.repeat(counts, 0) / 10 + 1e-12)) / 3


def _tensor(*columns: np.ndarray) -> Tensor:
    return torch.from_numpy(np.column_stack(columns).astype(np.float32, copy=False))


def _pair(first: np.ndarray, second: np.ndarray) -> Tensor:
    return _tensor(first, second)[:, :, None]
