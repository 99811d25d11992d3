"""Compiled stand-ins for two of the layers, which make an update on the CPU much faster.

They run only inside `with fused.training():`, so solving and acting never wait for a compiler,
and only for a layer that is known to compute what they do.
"""

import contextlib
import contextvars
import functools
import hashlib
import importlib
import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable
from torch_geometric.nn import SumAggregation
from torch_geometric.utils import softmax

from qpgym.agents.neural.graphs import Edges

ENABLED = True
"""Set to False to train with plain torch and PyTorch Geometric, as other devices do."""
MIRRORED = "0e543511c049364d"
"""The fingerprint of the `MLP` and `RelationAttention` that the kernels mirror. After an edit of
either the kernels stand aside. If they still compute the same, put the new one here."""

_TRAINING = contextvars.ContextVar("training", default=False)
_NO_ENDS = (np.empty((0, 0), np.float32),) * 2 + (np.empty(0, np.int32),) * 2


@contextlib.contextmanager
def training(active: bool = True) -> Iterator[None]:
    token = _TRAINING.set(active or _TRAINING.get())
    try:
        yield
    finally:
        _TRAINING.reset(token)


@functools.cache
def _module(name: str) -> Any:
    """layers.py imports this file, and kernels.py imports numba."""
    return importlib.import_module(f"{__package__}.{name}")


@functools.cache
def fingerprint() -> str:
    layers = _module("layers")
    try:
        source = inspect.getsource(layers.MLP) + inspect.getsource(layers.RelationAttention)
    except OSError:
        return ""
    return hashlib.sha256(source.encode()).hexdigest()[:16]


def _is_original(layer: nn.Module, name: str, *methods: str) -> bool:
    """Whether a layer is of layers.py's class `name`, with nothing overridden or patched."""
    original = _module("layers")
    if type(layer) is not getattr(original, name) or fingerprint() != MIRRORED:
        return False
    if (original.softmax, original.leaky_relu) != (softmax, nn.functional.leaky_relu):
        return False
    codes = (getattr(getattr(layer, method), "__code__", None) for method in methods)
    return all(code is not None and code.co_filename == original.__file__ for code in codes)


def _has_hooks(layer: nn.Module) -> bool:
    # Neither torch nor PyTorch Geometric has a call that lists a layer's hooks.
    return any(value for name, value in vars(layer).items() if name.endswith("hooks"))


def _applies_to(x: Tensor) -> bool:
    return ENABLED and _TRAINING.get() and x.is_cpu and x.dtype == torch.float32


def stands_in_for_mlp(layer: Any, x: Tensor) -> bool:
    return (
        _applies_to(x)
        and _is_original(layer, "MLP", "forward", "layers")
        and max(layer.slope, layer.last_slope) <= 1
    )


def stands_in_for_attention(layer: Any, edges: Edges) -> bool:
    if not (_applies_to(edges.features) and _is_original(layer, "RelationAttention", "message")):
        return False
    features, parts = edges.features, (layer.edge_mlp, layer.attention_mlp)
    return (
        all(_is_inherited(layer, method) for method in ("aggregate", "update"))
        and "propagate" not in vars(layer)
        and not layer.explain
        and type(layer.aggr_module) is SumAggregation
        and all(stands_in_for_mlp(part, features) for part in parts)
        and all(part.sizes[-1] == _module("lanes").LANES for part in parts)
        and not any(map(_has_hooks, (layer, layer.aggr_module, *parts)))
        and len(features) > 0
        and features.shape[1] in (1, 2)
        and not features.requires_grad
    )


def _is_inherited(layer: nn.Module, method: str) -> bool:
    return method not in vars(layer) and method not in vars(type(layer))


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.contiguous().numpy(force=True)


def mlp(layer: Any, x: Tensor, ends: tuple[Tensor, ...] = ()) -> Tensor:
    """An MLP on the rows of x or, given `ends`, on [x, source, target] for each edge.

    `ends` are the source nodes, the target nodes, and each edge's index into them.
    """
    sources, targets = ends[:2] or (x.new_empty(0, 0),) * 2
    if (width := x.shape[1] + sources.shape[1] + targets.shape[1]) != layer.sizes[0]:
        raise ValueError(f"an MLP with {layer.sizes[0]} inputs was given {width}")
    inputs = _array(x), *(map(_array, ends) if ends else _NO_ENDS)
    arguments = inputs, _array(layer.weights), layer.sizes, (layer.slope, layer.last_slope)
    differentiable = x, sources, targets, layer.weights
    if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in differentiable):
        return _MLP.apply(arguments, *differentiable)
    out = _module("kernels").mlp_forward(*arguments, False)[-1]
    return _unpadded(out, (len(x), layer.sizes[-1]))


def attention(layer: Any, source: Tensor, target: Tensor, edges: Edges) -> Tensor:
    """What `RelationAttention.propagate` returns."""
    inputs = edges.features, (source, target, edges.source, edges.target)
    values, logits = mlp(layer.edge_mlp, *inputs), mlp(layer.attention_mlp, *inputs)
    return _Attention.apply(values, logits, edges.target, len(target))


def _unpadded(array: np.ndarray, shape: tuple[int, ...]) -> Tensor:
    return torch.from_numpy(array[tuple(map(slice, shape))])


class _MLP(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, arguments: tuple[Any, ...], *differentiable: Tensor) -> Tensor:
        ctx.arguments, ctx.shapes = arguments, [tensor.shape for tensor in differentiable]
        ctx.activations = _module("kernels").mlp_forward(*arguments, True)
        return _unpadded(ctx.activations[-1], (ctx.shapes[0][0], arguments[2][-1]))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        wanted = ctx.needs_input_grad[1:]
        grads = _module("kernels").mlp_backward(
            *ctx.arguments, ctx.activations, _array(grad), wanted
        )
        parts = zip(grads, ctx.shapes, wanted, strict=True)
        return None, *(_unpadded(array, shape) if want else None for array, shape, want in parts)


class _Attention(torch.autograd.Function):
    """Per group and channel, the sum of the values weighted by the softmax of the logits."""

    @staticmethod
    def forward(ctx: Any, values: Tensor, logits: Tensor, groups: Tensor, count: int) -> Tensor:
        kernels, items, members = _module("kernels"), _array(values), _array(groups)
        weights = kernels.below_group_max(_array(logits), members, count)
        np.exp(weights, out=weights)
        sums, totals = kernels.weighted_sums(items, weights, members, count)
        ctx.totals = np.maximum(totals, 1)  # A group has a weight of 1 in it, unless it is empty.
        ctx.state = items, weights, members, sums / ctx.totals
        return torch.from_numpy(ctx.state[-1])

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        grads = _module("kernels").attention_backward(*ctx.state, _array(grad) / ctx.totals)
        return *map(torch.from_numpy, grads), None, None
