"""What the networks read of a batch, under each `Design`."""

from typing import NamedTuple

import torch
from torch import Tensor

from qpgym.agents.neural.design import Design
from qpgym.agents.neural.graphs import (
    LOG_NORM,
    LOG_RHO,
    RESIDUAL,
    SLACK,
    STATE_WIDTH,
    Batch,
    Edges,
    Y,
)
from qpgym.errors import PolicyError

PRIMAL_WIDTH, PAST_DUAL_WIDTH = 3, 8
DUAL_NORM = 9
"""The column of ‖r_dual‖ in `_complete`, which follows those of the dual nodes' state."""
RLQP_COLUMNS = [LOG_NORM, DUAL_NORM, Y, LOG_RHO, SLACK, RESIDUAL]
DEPTH_COLUMNS = [1, 2, 3, 4, *range(13, 28)]
"""The observation's `row_features` of the row itself and of the solve. Those of memory and of
neighbours are left out, since they are what the GRU and the graph are meant to find."""
SIGNED_LOG_UNIT = 1e-6
"""Of the observation's slog(v) = sign(v)·log10(1 + |v| / unit)."""


class Nodes(NamedTuple):
    """A row for each variable of a batch, and one for each constraint."""

    primal: Tensor
    dual: Tensor


def depth_width(design: Design) -> int:
    return len(DEPTH_COLUMNS) if design.features == "depth" else 0


def present_width(design: Design) -> int:
    return (DUAL_NORM + 1 if design.extra_features else LOG_RHO) + depth_width(design)


def past(batch: Batch, design: Design) -> Nodes:
    """The paper's node features, the ρ that was applied among them."""
    primal, dual = batch.primal, batch.dual[:, :PAST_DUAL_WIDTH].clone()
    if not design.signs:
        dual[:, Y].abs_()
    if design.features == "raw":
        dual[:, [Y, SLACK]] = _from_signed_log(dual[:, [Y, SLACK]])
        dual[:, LOG_RHO] = 10 ** dual[:, LOG_RHO]
        return Nodes(primal, dual)
    center = dual.new_tensor([-3, -2, 0.5, 0 if design.signs else 2.5, 2.5, 0.5, 0.5, 0])
    spread = dual.new_tensor([2, 1, 0.5, 2, 2, 0.5, 0.5, 2])
    if design.features == "depth":  # These go with the `fast` protocol's far wider ranges.
        spread *= dual.new_tensor([2, 4, 1, 2, 2, 1, 1, 3])
    return Nodes((primal - center[:3]) / spread[:3], (dual - center) / spread)


def present(batch: Batch, design: Design) -> Nodes:
    """In the paper, the step that is being decided has no ρ."""
    primal, dual = _complete(batch, design)
    dual = dual if design.extra_features else dual[:, :LOG_RHO]
    return Nodes(primal, _with_depth(dual, batch, design))


def rows(batch: Batch, design: Design) -> Nodes:
    """RLQP's six: both residual norms, and the row's y, ρ, slack and z − Ax."""
    primal, dual = _complete(batch, design)
    return Nodes(primal, _with_depth(dual[:, RLQP_COLUMNS], batch, design))


def edges(batch: Batch, design: Design) -> dict[str, Edges]:
    return batch.edges(design.signs, raw=design.features == "raw")


def _complete(batch: Batch, design: Design) -> Nodes:
    """The paper's features, and the two of RLQP's that they lack: z − Ax and ‖r_dual‖."""
    primal, dual = past(batch, design)
    y, residual = batch.dual[:, Y], batch.dual[:, RESIDUAL]
    if not design.signs:
        # Signed against y, z − Ax tells whether y grows, and survives negating the row.
        residual = torch.where(y.abs() > 1e-3, residual * y.sign(), residual.abs())
    residual = _from_signed_log(residual) if design.features == "raw" else residual / 3
    first_variable = (batch.variables.cumsum(0) - batch.variables).repeat_interleave(batch.rows)
    return Nodes(primal, torch.column_stack([dual, residual, primal[first_variable, LOG_NORM]]))


def _with_depth(dual: Tensor, batch: Batch, design: Design) -> Tensor:
    if design.features != "depth":
        return dual
    if batch.dual.shape[1] == STATE_WIDTH:
        raise PolicyError(
            "`depth` features need the observation's row_features: give GraphReplayBuffer "
            "replay_buffer_kwargs={'row_features': True}"
        )
    return torch.cat([dual, batch.dual[:, STATE_WIDTH:][:, DEPTH_COLUMNS]], dim=1)


def _from_signed_log(x: Tensor) -> Tensor:
    return x.sign() * (10 ** x.abs() - 1) * SIGNED_LOG_UNIT
