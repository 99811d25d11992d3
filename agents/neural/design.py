"""Switches for each way in which the networks and their inputs depart from the paper's."""

import dataclasses
import typing
from typing import Literal

from qpgym.errors import PolicyError


@dataclasses.dataclass(frozen=True, kw_only=True)
class Design:
    """The defaults are the tuned agents'. `--preset published` has the paper's."""

    features: Literal["raw", "scaled", "depth"] = "scaled"
    """`raw` has y, ρ, the slack, z − Ax and q as they are. `scaled` has their logarithms, brought
    to order 1. `depth` adds the compact policy's features, less its memory and neighbours."""
    signs: bool = False
    """Keep the signs of y, z − Ax, P, q and A. Without them, negating a row changes nothing."""
    extra_features: bool = True
    """Give the graph networks what only RLQP has in the paper: ρ in force, z − Ax, ‖r_dual‖."""
    actor_skip: bool = True
    """The actor's MLP reads a row's own features beside HGA's output."""
    critic_skip: bool = True
    """The critic passes HGA's output, a row's features and its action through one more MLP."""
    mean_readout: bool = True
    """Divide the readout's weighted sum by the number of nodes."""
    recovering_tanh: bool = True
    """A gradient that leads back from a bound of the action passes tanh undamped."""
    context_loss: Literal["critic", "actor"] = "critic"
    """Whose loss trains CA-ADMM's context encoder, which both read. The paper does not say."""
    action: Literal["absolute", "change"] = "absolute"
    """Whether the actor gives log10 ρ, or a change to the log10 ρ in force."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(Design):
            value, choices = getattr(self, field.name), typing.get_args(field.type) or (False, True)
            if type(value) is not type(choices[0]) or value not in choices:
                raise PolicyError(f"{field.name} must be one of {choices}, got {value!r}")

    @property
    def reads_row_features(self) -> bool:
        return self.features == "depth"


TUNED = Design()
