"""The three agents' networks. Each has an encoder, which feeds both its actor and its critic.

CA-ADMM is from Jung, Park and Park, "Learning context-aware adaptive solvers to accelerate
convex quadratic programming". HGA is CA-ADMM without the history. RLQP is from Ichnowski et al.,
"Accelerating quadratic optimization with reinforcement learning".
"""

import torch
from torch import Tensor, nn

from qpgym.agents.neural import features
from qpgym.agents.neural.design import TUNED, Design
from qpgym.agents.neural.features import PAST_DUAL_WIDTH, PRIMAL_WIDTH, RLQP_COLUMNS, Nodes
from qpgym.agents.neural.graphs import Batch, Recall
from qpgym.agents.neural.layers import CHANNELS, HGA, MLP, Readout, RelationAttention, bounded

KINDS = ("ca-admm", "hga", "rlqp")
SUMMARY_WIDTH = 16
NO_HISTORY = "history must be at least 1 for ca-admm; without one, use hga"


class GraphEncoder(nn.Module):
    """Node features and, `with_history`, the context: HGA on each past step, then a GRU."""

    def __init__(self, with_history: bool, design: Design = TUNED) -> None:
        super().__init__()
        self.with_history, self.design = with_history, design
        context = CHANNELS if with_history else 0
        self.widths = PRIMAL_WIDTH + context, features.present_width(design) + context
        if with_history:
            self.hga = HGA(PRIMAL_WIDTH, PAST_DUAL_WIDTH)
            self.primal_gru = nn.GRUCell(CHANNELS, CHANNELS)
            self.dual_gru = nn.GRUCell(CHANNELS, CHANNELS)

    def forward(self, batch: Batch) -> Nodes:
        if not self.with_history:
            return features.present(batch, self.design)
        steps = []
        if history := batch.history():
            past, recalls = history
            primal, dual = self.embed(past)
            primals = primal.split([len(recall.primal) for recall in recalls])
            duals = dual.split([len(recall.dual) for recall in recalls])
            steps = list(zip(map(Nodes, primals, duals), recalls, strict=True))
        return self.with_context(batch, steps)

    def embed(self, past: Batch) -> Nodes:
        nodes, edges = features.past(past, self.design), features.edges(past, self.design)
        return Nodes(*self.hga(*nodes, edges))

    def with_context(self, batch: Batch, steps: list[tuple[Nodes, Recall]]) -> Nodes:
        """The batch's node features beside the GRU's state after the embedded past `steps`."""
        nodes, present = [], features.present(batch, self.design)
        for side, gru in enumerate((self.primal_gru, self.dual_gru)):
            own = present[side]
            context = own.new_zeros(len(own), CHANNELS)
            for embedded, recall in steps:
                updated = gru(embedded[side], context.index_select(0, recall[side]))
                context = context.index_copy(0, recall[side], updated)
            nodes.append(torch.cat([own, context], dim=1))
        return Nodes(*nodes)


def _squashed(x: Tensor, design: Design) -> Tensor:
    """tanh, which the protocol stretches to the paper's ExpTanh."""
    return (bounded(x) if design.recovering_tanh else x.tanh()).squeeze(1)


def _with_action(dual: Tensor, action: Tensor, design: Design) -> Tensor:
    """The paper's critic reads ExpTanh's output, which spans ±3."""
    return torch.cat([dual, (3 if design.features == "raw" else 2) * action[:, None]], dim=1)


class GraphActor(nn.Module):
    """HGA, an MLP and tanh. Only dual nodes act, and one layer reaches them only along p2d."""

    def __init__(self, primal_width: int, dual_width: int, design: Design = TUNED) -> None:
        super().__init__()
        self.design = design
        if design.actor_skip:
            self.p2d = RelationAttention(primal_width, dual_width, 1)
        else:
            self.hga = HGA(primal_width, dual_width)
        self.head = MLP(CHANNELS + dual_width * design.actor_skip, (64, 32), 1, head=True)

    def forward(self, batch: Batch, nodes: Nodes) -> Tensor:
        edges = features.edges(batch, self.design)
        if self.design.actor_skip:
            rows = torch.cat([self.p2d(*nodes, edges["p2d"]), nodes.dual], dim=1)
        else:
            rows = self.hga.to_dual(*nodes, edges)
        return _squashed(self.head(rows), self.design)


class GraphCritic(nn.Module):
    """HGA with the action on the dual nodes, a readout of each node type, and an MLP."""

    def __init__(self, primal_width: int, dual_width: int, design: Design = TUNED) -> None:
        super().__init__()
        self.design, self.hga = design, HGA(primal_width, dual_width + 1)
        if design.critic_skip:
            self.row_mlp = MLP(CHANNELS + dual_width + 1, (64, 32), SUMMARY_WIDTH)
        row_width = SUMMARY_WIDTH if design.critic_skip else CHANNELS
        self.primal_readout = Readout(CHANNELS, design.mean_readout)
        self.dual_readout = Readout(row_width, design.mean_readout)
        self.head = MLP(self.primal_readout.width + self.dual_readout.width, (64, 32), 1, head=True)

    def forward(self, batch: Batch, nodes: Nodes, action: Tensor) -> Tensor:
        acting = _with_action(nodes.dual, action, self.design)
        primal, dual = self.hga(nodes.primal, acting, features.edges(batch, self.design))
        if self.design.critic_skip:
            dual = self.row_mlp(torch.cat([dual, acting], dim=1))
        summaries = (
            self.primal_readout(primal, batch.variables),
            self.dual_readout(dual, batch.rows),
        )
        return self.head(torch.cat(summaries, dim=1))


class RowEncoder(nn.Module):
    """RLQP's features of each row."""

    def __init__(self, design: Design = TUNED) -> None:
        super().__init__()
        self.design, self.width = design, len(RLQP_COLUMNS) + features.depth_width(design)

    def forward(self, batch: Batch) -> Nodes:
        return features.rows(batch, self.design)


class RowActor(nn.Module):
    """One MLP that all rows share."""

    def __init__(self, width: int, design: Design = TUNED) -> None:
        super().__init__()
        self.design, self.head = design, MLP(width, (64, 32), 1, head=True)

    def forward(self, batch: Batch, nodes: Nodes) -> Tensor:
        return _squashed(self.head(nodes.dual), self.design)


class RowCritic(nn.Module):
    """`GraphCritic` without the graph."""

    def __init__(self, width: int, design: Design = TUNED) -> None:
        super().__init__()
        self.design, self.row_mlp = design, MLP(width + 1, (64, 32), SUMMARY_WIDTH)
        self.readout = Readout(SUMMARY_WIDTH, design.mean_readout)
        self.head = MLP(self.readout.width, (64, 32), 1, head=True)

    def forward(self, batch: Batch, nodes: Nodes, action: Tensor) -> Tensor:
        rows = self.row_mlp(_with_action(nodes.dual, action, self.design))
        return self.head(self.readout(rows, batch.rows))


def new_parts(kind: str, design: Design, extra: int = 0) -> tuple[nn.Module, nn.Module, nn.Module]:
    """An encoder, and an actor and a critic that read `extra` more features of each row."""
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {', '.join(KINDS)}, got {kind!r}")
    if kind == "rlqp":
        rows = RowEncoder(design)
        return rows, RowActor(rows.width + extra, design), RowCritic(rows.width + extra, design)
    graph = GraphEncoder(kind == "ca-admm", design)
    widths = graph.widths[0], graph.widths[1] + extra
    return graph, GraphActor(*widths, design), GraphCritic(*widths, design)


class Networks(nn.Module):
    """An agent's weights, as its policy file holds them. The critic is there for fine-tuning."""

    def __init__(
        self,
        kind: str,
        parts: tuple[nn.Module, nn.Module, nn.Module] | None = None,
        design: Design = TUNED,
    ) -> None:
        super().__init__()
        self.kind, self.design = kind, design
        self.encoder, self.actor, self.critic = parts or new_parts(kind, design)

    def act(self, batch: Batch) -> Tensor:
        """The actor's output for each row of the batch. `actions.to_env` makes actions of them."""
        return self.actor(batch, self.encoder(batch))
