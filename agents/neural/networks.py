"""The three agents' networks. Each has an encoder, which feeds both its actor and its critic.

CA-ADMM is from Jung, Park and Park, "Learning context-aware adaptive solvers to accelerate
convex quadratic programming". HGA is CA-ADMM without the history. RLQP is from Ichnowski et al.,
"Accelerating quadratic optimization with reinforcement learning".
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from qpgym.agents.neural.graphs import LOG_NORM, LOG_RHO, RESIDUAL, SLACK, Batch, Recall, Y
from qpgym.agents.neural.layers import CHANNELS, HGA, MLP, Readout, RelationAttention, bounded

KINDS = ("ca-admm", "hga", "rlqp")
PRIMAL_WIDTH, PAST_DUAL_WIDTH, DUAL_WIDTH = 3, 8, 10
DUAL_NORM = 9
RLQP_FEATURES = [LOG_NORM, DUAL_NORM, Y, LOG_RHO, SLACK, RESIDUAL]
SUMMARY_WIDTH = 16


class Nodes(NamedTuple):
    """What an encoder makes of a batch."""

    primal: Tensor
    dual: Tensor


def _standardized(batch: Batch) -> Nodes:
    """The paper's node features, of order 1. Negating a row only flips y, so its sign goes."""
    primal, dual = batch.primal, batch.dual[:, :PAST_DUAL_WIDTH].clone()
    dual[:, Y].abs_()
    center = dual.new_tensor([-3, -2, 0.5, 2.5, 2.5, 0.5, 0.5, 0])
    spread = dual.new_tensor([2, 1, 0.5, 2, 2, 0.5, 0.5, 2])
    return Nodes((primal - center[:3]) / spread[:3], (dual - center) / spread)


def _present(batch: Batch) -> Nodes:
    """The paper's features, and the two of RLQP's that they lack: z − Ax and ‖r_dual‖."""
    primal, dual = _standardized(batch)
    # Signed against y, z − Ax tells whether y grows, and survives negating the row.
    y, residual = batch.dual[:, Y], batch.dual[:, RESIDUAL]
    residual = torch.where(y.abs() > 1e-3, residual * y.sign(), residual.abs()) / 3
    first_variable = (batch.variables.cumsum(0) - batch.variables).repeat_interleave(batch.rows)
    return Nodes(primal, torch.column_stack([dual, residual, primal[first_variable, LOG_NORM]]))


class GraphEncoder(nn.Module):
    """Node features and, `with_history`, the context: HGA on each past step, then a GRU."""

    def __init__(self, with_history: bool) -> None:
        super().__init__()
        self.with_history = with_history
        context = CHANNELS if with_history else 0
        self.widths = PRIMAL_WIDTH + context, DUAL_WIDTH + context
        if with_history:
            self.hga = HGA(PRIMAL_WIDTH, PAST_DUAL_WIDTH)
            self.primal_gru = nn.GRUCell(CHANNELS, CHANNELS)
            self.dual_gru = nn.GRUCell(CHANNELS, CHANNELS)

    def forward(self, batch: Batch) -> Nodes:
        if not self.with_history:
            return _present(batch)
        steps = []
        if history := batch.history():
            past, recalls = history
            primal, dual = self.embed(past)
            primals = primal.split([len(recall.primal) for recall in recalls])
            duals = dual.split([len(recall.dual) for recall in recalls])
            steps = list(zip(map(Nodes, primals, duals), recalls, strict=True))
        return self.with_context(batch, steps)

    def embed(self, past: Batch) -> Nodes:
        return Nodes(*self.hga(*_standardized(past), past.edges()))

    def with_context(self, batch: Batch, steps: list[tuple[Nodes, Recall]]) -> Nodes:
        """The batch's node features beside the GRU's state after the embedded past `steps`."""
        nodes = []
        for side, (own, gru) in enumerate(
            zip(_present(batch), (self.primal_gru, self.dual_gru), strict=True)
        ):
            context = own.new_zeros(len(own), CHANNELS)
            for embedded, recall in steps:
                updated = gru(embedded[side], context.index_select(0, recall[side]))
                context = context.index_copy(0, recall[side], updated)
            nodes.append(torch.cat([own, context], dim=1))
        return Nodes(*nodes)


class GraphActor(nn.Module):
    """HGA, an MLP and tanh, which the protocol stretches to the paper's ExpTanh.

    Only dual nodes act, and one layer reaches them only along p2d: the rest of HGA is left out.
    """

    def __init__(self, primal_width: int, dual_width: int) -> None:
        super().__init__()
        self.p2d = RelationAttention(primal_width, dual_width, 1)
        self.head = MLP(CHANNELS + dual_width, (64, 32), 1, head=True)

    def forward(self, batch: Batch, nodes: Nodes) -> Tensor:
        embedded = self.p2d(*nodes, batch.edges()["p2d"])
        return bounded(self.head(torch.cat([embedded, nodes.dual], dim=1)).squeeze(1))


class GraphCritic(nn.Module):
    """HGA with the action on the dual nodes, a readout of each node type, and an MLP."""

    def __init__(self, primal_width: int, dual_width: int) -> None:
        super().__init__()
        self.hga = HGA(primal_width, dual_width + 1)
        self.row_mlp = MLP(CHANNELS + dual_width + 1, (64, 32), SUMMARY_WIDTH)
        self.primal_readout, self.dual_readout = Readout(CHANNELS), Readout(SUMMARY_WIDTH)
        self.head = MLP(self.primal_readout.width + self.dual_readout.width, (64, 32), 1, head=True)

    def forward(self, batch: Batch, nodes: Nodes, action: Tensor) -> Tensor:
        acting = torch.cat([nodes.dual, 2 * action[:, None]], dim=1)
        primal, dual = self.hga(nodes.primal, acting, batch.edges())
        rows = self.row_mlp(torch.cat([dual, acting], dim=1))
        summaries = (
            self.primal_readout(primal, batch.variables),
            self.dual_readout(rows, batch.rows),
        )
        return self.head(torch.cat(summaries, dim=1))


class RowEncoder(nn.Module):
    """RLQP's six features: both residual norms, and the row's y, ρ, slack and z − Ax."""

    def forward(self, batch: Batch) -> Nodes:
        primal, dual = _present(batch)
        return Nodes(primal, dual[:, RLQP_FEATURES])


class RowActor(nn.Module):
    """One MLP that all rows share."""

    def __init__(self) -> None:
        super().__init__()
        self.head = MLP(len(RLQP_FEATURES), (64, 32), 1, head=True)

    def forward(self, batch: Batch, nodes: Nodes) -> Tensor:
        return bounded(self.head(nodes.dual).squeeze(1))


class RowCritic(nn.Module):
    """`GraphCritic` without the graph."""

    def __init__(self) -> None:
        super().__init__()
        self.row_mlp = MLP(len(RLQP_FEATURES) + 1, (64, 32), SUMMARY_WIDTH)
        self.readout = Readout(SUMMARY_WIDTH)
        self.head = MLP(self.readout.width, (64, 32), 1, head=True)

    def forward(self, batch: Batch, nodes: Nodes, action: Tensor) -> Tensor:
        rows = self.row_mlp(torch.cat([nodes.dual, 2 * action[:, None]], dim=1))
        return self.head(self.readout(rows, batch.rows))


def _new_parts(kind: str) -> tuple[nn.Module, nn.Module, nn.Module]:
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {', '.join(KINDS)}, got {kind!r}")
    if kind == "rlqp":
        return RowEncoder(), RowActor(), RowCritic()
    encoder = GraphEncoder(with_history=kind == "ca-admm")
    return encoder, GraphActor(*encoder.widths), GraphCritic(*encoder.widths)


class Networks(nn.Module):
    """An agent's weights, as its policy file holds them. The critic is there for fine-tuning."""

    def __init__(
        self, kind: str, parts: tuple[nn.Module, nn.Module, nn.Module] | None = None
    ) -> None:
        super().__init__()
        self.kind = kind
        self.encoder, self.actor, self.critic = parts or _new_parts(kind)

    def act(self, batch: Batch) -> Tensor:
        """One action per row of the batch."""
        return self.actor(batch, self.encoder(batch))
