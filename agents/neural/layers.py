"""The paper's building blocks: its MLP, heterogeneous graph attention (HGA) and the readout.

Edit or subclass them freely. Training's compiled stand-ins for `MLP` and `RelationAttention` run
only for those classes exactly as they are here: see fused.py.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import leaky_relu
from torch_geometric.nn import MessagePassing
from torch_geometric.utils import scatter, softmax

from qpgym.agents.neural import fused
from qpgym.agents.neural.graphs import Edges

CHANNELS = 8
"""The width of every message, node embedding and context."""
SLOPE = 0.01
"""Of LeakyReLU below zero: torch's default."""


class MLP(nn.Module):
    """Two hidden layers with LeakyReLU. A `head` has a linear output that starts near zero.

    The layers share one flat parameter, since an update costs more per tensor than per weight.
    """

    def __init__(
        self, inputs: int, hidden: tuple[int, int], outputs: int, head: bool = False
    ) -> None:
        super().__init__()
        self.sizes = (inputs, *hidden, outputs)
        self.slope, self.last_slope = SLOPE, 1.0 if head else SLOPE
        self._shapes = [(rows + 1, columns) for rows, columns in itertools.pairwise(self.sizes)]
        layers = [torch.randn(shape) * shape[0] ** -0.5 for shape in self._shapes]
        layers[-1] *= 0.1 if head else 1.0
        self.weights = nn.Parameter(torch.cat([layer.flatten() for layer in layers]))

    def layers(self) -> list[Tensor]:
        """An (inputs + 1, outputs) matrix for each layer. The last row is the bias."""
        parts = self.weights.split([rows * columns for rows, columns in self._shapes])
        return [part.view(shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def forward(self, x: Tensor) -> Tensor:
        if fused.stands_in_for_mlp(self, x):
            return fused.mlp(self, x)
        slopes = self.slope, self.slope, self.last_slope
        for layer, slope in zip(self.layers(), slopes, strict=True):
            x = leaky_relu(torch.addmm(layer[-1], x, layer[:-1]), slope, inplace=True)
        return x


class RelationAttention(MessagePassing):
    """HGA along one edge type: edge update, attention over each node's edges, node update."""

    def __init__(self, source_width: int, target_width: int, edge_width: int) -> None:
        super().__init__(aggr="sum")
        inputs = edge_width + source_width + target_width
        self.edge_mlp = MLP(inputs, (64, 16), CHANNELS)
        self.attention_mlp = MLP(inputs, (64, 16), CHANNELS)
        self.node_mlp = MLP(target_width + CHANNELS, (64, 16), CHANNELS)

    def forward(self, source: Tensor, target: Tensor, edges: Edges) -> Tensor:
        if fused.stands_in_for_attention(self, edges):
            received = fused.attention(self, source, target, edges)
        else:
            index = torch.stack([edges.source, edges.target]).long()
            received = self.propagate(index, x=(source, target), features=edges.features)
        return self.node_mlp(torch.cat([target, received], dim=1))

    def message(
        self, x_j: Tensor, x_i: Tensor, features: Tensor, index: Tensor, size_i: int
    ) -> Tensor:
        inputs = torch.cat([features, x_j, x_i], dim=1)
        return softmax(self.attention_mlp(inputs), index, num_nodes=size_i) * self.edge_mlp(inputs)


class HGA(nn.Module):
    """One HGA layer. Dual nodes receive one edge type, so only primal ones attend over types."""

    def __init__(self, primal_width: int, dual_width: int) -> None:
        super().__init__()
        self.p2p = RelationAttention(primal_width, primal_width, 2)
        self.p2d = RelationAttention(primal_width, dual_width, 1)
        self.d2p = RelationAttention(dual_width, primal_width, 1)
        self.type_mlp = MLP(CHANNELS, (64, 32), CHANNELS)

    def forward(
        self, primal: Tensor, dual: Tensor, edges: Mapping[str, Edges]
    ) -> tuple[Tensor, Tensor]:
        via_p = self.p2p(primal, primal, edges["p2p"])
        via_a = self.d2p(dual, primal, edges["d2p"])
        # The softmax of two logits is the sigmoid of their difference.
        share_of_p = torch.sigmoid(self.type_mlp(via_p) - self.type_mlp(via_a))
        return torch.lerp(via_a, via_p, share_of_p), self.to_dual(primal, dual, edges)

    def to_dual(self, primal: Tensor, dual: Tensor, edges: Mapping[str, Edges]) -> Tensor:
        """The dual nodes' half of the output, for a caller that does not read the other."""
        return self.p2d(primal, dual, edges["p2d"])


class Readout(nn.Module):
    """A graph's nodes as one vector: their weighted sum or `mean`, minimum and maximum."""

    def __init__(self, width: int, mean: bool = True) -> None:
        super().__init__()
        self.gate, self.mean = nn.Linear(width, 1), mean
        self.width = 3 * width

    def forward(self, nodes: Tensor, counts: Tensor) -> Tensor:
        graph = torch.repeat_interleave(counts).long()
        weights = torch.sigmoid(self.gate(nodes))
        weighted = nodes * (2 * weights / counts[graph, None] if self.mean else weights)
        parts = (weighted, "sum"), (nodes, "min"), (nodes, "max")
        return torch.cat([scatter(x, graph, 0, len(counts), how) for x, how in parts], dim=1)


class _RecoveringTanh(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        ctx.save_for_backward(y := x.tanh())
        return y

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        (y,) = ctx.saved_tensors
        descends_inward = grad * y > 0
        return grad * torch.where(descends_inward, 1, 1 - y * y)


def bounded(x: Tensor) -> Tensor:
    """tanh, except that a gradient which leads back from a bound passes undamped.

    An untrained critic sends the actor to ρ's limits, where tanh alone would keep it. The idea
    is that of Hausknecht and Stone's inverting gradients.
    """
    return _RecoveringTanh.apply(x) if x.requires_grad else x.tanh()
