"""Between an actor's outputs and the environment's actions. Both lie in [−1, 1]."""

from torch import Tensor

from qpgym.agents.neural.design import Design
from qpgym.agents.neural.graphs import LOG_RHO, Batch
from qpgym.errors import PolicyError
from qpgym.policy import MAX_CHANGE
from qpgym.protocol import Protocol


def to_env(outputs: Tensor, batch: Batch, design: Design, protocol: Protocol | None) -> Tensor:
    if design.action == "absolute":
        return outputs
    middle, half = _range(protocol)
    return ((batch.dual[:, LOG_RHO] + MAX_CHANGE * outputs - middle) / half).clamp(-1, 1)


def from_env(actions: Tensor, batch: Batch, design: Design, protocol: Protocol | None) -> Tensor:
    """What the critic reads: a change is easier to judge than the ρ that it leads to."""
    if design.action == "absolute":
        return actions
    middle, half = _range(protocol)
    return (middle + half * actions - batch.dual[:, LOG_RHO]) / MAX_CHANGE


def _range(protocol: Protocol | None) -> tuple[float, float]:
    if protocol is None:
        raise PolicyError("action='change' needs the range of ρ, from action_space.protocol")
    half = (protocol.log_rho_max - protocol.log_rho_min) / 2
    return protocol.log_rho_min + half, half
