"""MLPs of other widths and depths than the paper's."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from torch import Tensor, nn
from torch.nn.functional import leaky_relu, linear

from qpgym.agents.neural.layers import MLP
from qpgym.errors import PolicyError


class DeepMLP(MLP):
    """With any number of hidden layers. The kernels know only two."""

    def forward(self, x: Tensor) -> Tensor:
        *hidden, last = self.layers()
        for layer in hidden:
            x = leaky_relu(linear(x, layer[:-1].T, layer[-1]), self.slope)
        return leaky_relu(linear(x, last[:-1].T, last[-1]), self.last_slope)


def widths_of(network: nn.Module) -> dict[str, list[int]]:
    """The hidden widths of each MLP, by its name."""
    parts = network.named_modules()
    return {name: list(part.sizes[1:-1]) for name, part in parts if isinstance(part, MLP)}


def resize(network: nn.Module, widths: Mapping[str, Any], most: int = 2**31) -> None:
    """Replace the named MLPs that have other widths by new ones, of at most `most` weights."""
    present = widths_of(network)
    for name, hidden in widths.items():
        if name not in present:
            raise PolicyError(f"the network has no MLP named {name!r}")
        if not (isinstance(hidden, Sequence) and all(type(w) is int and w > 0 for w in hidden)):
            raise PolicyError(f"widths must be a list of positive integers, got {hidden!r}")
        if list(hidden) == present[name]:
            continue
        old: Any = network.get_submodule(name)
        inputs, *_, outputs = old.sizes
        if sum(a * b for a, b in itertools.pairwise((inputs, *hidden, outputs))) > most:
            raise PolicyError(f"{name} cannot have the widths {hidden!r}: too many weights")
        kind: Any = MLP if len(hidden) == 2 else DeepMLP
        owner, _, attribute = name.rpartition(".")
        new = kind(inputs, tuple(hidden), outputs, head=old.last_slope == 1)
        setattr(network.get_submodule(owner), attribute, new)
