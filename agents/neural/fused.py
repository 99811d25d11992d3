"""The compiled kernels as torch operations. They stand in for plain torch on the CPU."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from qpgym.agents.neural import attention_kernels as attention
from qpgym.agents.neural.mlp_kernels import Sizes, mlp_backward, mlp_forward

ENABLED = True
"""Set to False to run plain torch and PyTorch Geometric everywhere, as other devices do."""

_NO_NODES, _NO_INDEX = np.empty((0, 0), np.float32), np.empty(0, np.int32)


def applies_to(x: Tensor) -> bool:
    return ENABLED and x.is_cpu and x.dtype == torch.float32


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.contiguous().numpy(force=True)


Ends = tuple[Tensor, Tensor, Tensor, Tensor]
"""Source nodes, target nodes, and each edge's index into them."""
_Arguments = tuple[tuple[np.ndarray, ...], np.ndarray, Sizes, float]


def mlp(x: Tensor, ends: Ends | None, weights: Tensor, sizes: Sizes, last_slope: float) -> Tensor:
    """An MLP on the rows of x or, given `ends`, on [x, source, target] for each edge."""
    nodes = map(_array, ends) if ends else (_NO_NODES, _NO_NODES, _NO_INDEX, _NO_INDEX)
    arguments = (_array(x), *nodes), _array(weights), sizes, last_slope
    sources, targets = ends[:2] if ends else (x.new_empty(0),) * 2
    differentiable = x, sources, targets, weights
    if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in differentiable):
        return _MLP.apply(arguments, *differentiable)
    return torch.from_numpy(mlp_forward(*arguments, False)[-1])


class _MLP(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, arguments: _Arguments, *differentiable: Tensor) -> Tensor:
        ctx.arguments = arguments
        ctx.activations = mlp_forward(*arguments, True)
        return torch.from_numpy(ctx.activations[-1])

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        arguments: _Arguments = ctx.arguments
        wanted = ctx.needs_input_grad[1:]
        grads = mlp_backward(*arguments, ctx.activations, _array(grad), wanted)
        pairs = zip(grads, wanted, strict=True)
        return None, *(torch.from_numpy(array) if want else None for array, want in pairs)


class Attention(torch.autograd.Function):
    """Per group and channel, the sum of the values weighted by the softmax of the logits."""

    @staticmethod
    def forward(ctx: Any, values: Tensor, logits: Tensor, groups: Tensor, count: int) -> Tensor:
        items, members = _array(values), _array(groups)
        weights = attention.below_group_max(_array(logits), members, count)
        np.exp(weights, out=weights)
        means, ctx.totals = attention.weighted_mean(items, weights, members, count)
        ctx.state = items, weights, members, means
        return torch.from_numpy(means)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        items, weights, members, means = ctx.state
        grads = attention.backward(items, weights, members, means, _array(grad) / ctx.totals)
        return *map(torch.from_numpy, grads), None, None
