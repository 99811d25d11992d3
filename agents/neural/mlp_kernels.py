"""Compiled forward and backward passes of the three-layer MLP, which dominates an update.

The networks are narrow and the graphs have many edges, so plain torch spends its time moving
64-wide activations through memory. Here they exist for one block of rows at a time, in the
CPU's cache, and the part of an edge MLP's first layer that reads a node runs once per node.
"""

from typing import NamedTuple

import numpy as np

from qpgym.engine.jit import builder, entry

BLOCK = 96
SLOPE = 0.01
"""Of LeakyReLU below zero: torch's default."""


Sizes = tuple[int, int, int, int]
"""An MLP's inputs, its two hidden widths and its outputs."""


class Inputs(NamedTuple):
    """An MLP reads [own, sources[source], targets[target]]. On nodes, only `own` has rows."""

    own: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    source: np.ndarray
    target: np.ndarray


class Activations(NamedTuple):
    """What the forward pass leaves for the backward one."""

    source_terms: np.ndarray
    """What each source node adds to the first layer."""
    target_terms: np.ndarray
    second: np.ndarray
    out: np.ndarray


class _Layers(NamedTuple):
    """Views of an MLP's flat weights. The first matrix is in three parts, as `Inputs` is."""

    w_own: np.ndarray
    w_source: np.ndarray
    w_target: np.ndarray
    b1: np.ndarray
    w2: np.ndarray
    b2: np.ndarray
    w3: np.ndarray
    b3: np.ndarray


@builder
def _unpack(flat: np.ndarray, sizes: Sizes, x: Inputs) -> _Layers:
    """Each layer is stored as an (inputs + 1, outputs) matrix whose last row is the bias."""
    inputs, first, second, outputs = sizes
    i = (inputs + 1) * first
    j = i + (first + 1) * second
    l1, l2, l3 = (
        flat[:i].reshape(-1, first),
        flat[i:j].reshape(-1, second),
        flat[j:].reshape(-1, outputs),
    )
    own, sources = x.own.shape[1], x.own.shape[1] + x.sources.shape[1]
    return _Layers(
        l1[:own], l1[own:sources], l1[sources:-1], l1[-1], l2[:-1], l2[-1], l3[:-1], l3[-1]
    )


@builder
def _tiled(bias: np.ndarray) -> np.ndarray:
    """A bias repeated for a whole block, so that adding it is one flat, vectorized loop."""
    tiles = np.empty((BLOCK, len(bias)), np.float32)
    for row in range(BLOCK):
        for k in range(len(bias)):
            tiles[row, k] = bias[k]
    return tiles.ravel()


@builder
def _activate(block: np.ndarray, tiled_bias: np.ndarray, slope: float) -> None:
    flat, factor = block.ravel(), np.float32(slope)
    for k in range(len(flat)):
        value = flat[k] + tiled_bias[k]
        flat[k] = value if value > 0 else factor * value


@builder
def _deactivate(grad: np.ndarray, output: np.ndarray, tiled_sum: np.ndarray, slope: float) -> None:
    """Carry `grad` back through an activation, and add it to the bias's gradient."""
    flat, activated, factor = grad.ravel(), output.ravel(), np.float32(slope)
    for k in range(len(flat)):
        value = flat[k] * (np.float32(1) if activated[k] > 0 else factor)
        flat[k] = value
        tiled_sum[k] += value


@builder
def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a @ b for a tall a, in blocks that BLAS multiplies without repacking or threads."""
    out = np.empty((len(a), b.shape[1]), np.float32)
    for start in range(0, len(a), BLOCK):
        np.dot(a[start : start + BLOCK], b, out[start : start + BLOCK])
    return out


@builder
def _add_product(total: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    """total += aᵀ @ b for tall a and b."""
    flat = total.ravel()
    for start in range(0, len(a), BLOCK):
        product = np.dot(a[start : start + BLOCK].T, b[start : start + BLOCK]).ravel()
        for k in range(len(flat)):
            flat[k] += product[k]


@builder
def _first_edge_layer(
    x: Inputs, net: _Layers, kept: Activations, start: int, h1: np.ndarray
) -> None:
    """An edge has one or two features of its own, too few to be worth a matrix product."""
    own, w, b1, last = x.own, net.w_own, net.b1, x.own.shape[1] - 1
    from_source, from_target = kept.source_terms, kept.target_terms
    for row in range(len(h1)):
        source, target = np.uint32(x.source[start + row]), np.uint32(x.target[start + row])
        x0, x1 = own[start + row, 0], own[start + row, last] if last else np.float32(0)
        for k in range(h1.shape[1]):
            value = from_source[source, k] + from_target[target, k] + b1[k]
            value += x0 * w[0, k] + x1 * w[last, k]
            h1[row, k] = value if value > 0 else np.float32(SLOPE) * value


@builder
def _scatter_add(totals: np.ndarray, nodes: np.ndarray, block: np.ndarray) -> None:
    for row in range(len(nodes)):
        node = np.uint32(nodes[row])
        for k in range(block.shape[1]):
            totals[node, k] += block[row, k]


@entry
def mlp_forward(
    inputs: tuple, weights: np.ndarray, sizes: Sizes, last_slope: float, for_training: bool
) -> tuple:
    """The fields of `Activations`, from those of `Inputs`. Plain tuples are faster to pass."""
    x = Inputs(*inputs)
    net, count = _unpack(weights, sizes, x), len(x.own)
    second = np.empty((count if for_training else BLOCK, sizes[2]), np.float32)
    out = np.empty((count, sizes[3]), np.float32)
    terms = _product(x.sources, net.w_source), _product(x.targets, net.w_target)
    kept = Activations(terms[0], terms[1], second, out)
    first = np.empty((BLOCK, sizes[1]), np.float32)
    b1, b2, b3 = _tiled(net.b1), _tiled(net.b2), _tiled(net.b3)
    for start in range(0, count, BLOCK):
        stop = min(start + BLOCK, count)
        h1, h2 = (
            first[: stop - start],
            second[start:stop] if for_training else second[: stop - start],
        )
        if len(x.source):
            _first_edge_layer(x, net, kept, start, h1)
        else:
            _activate(np.dot(x.own[start:stop], net.w_own, h1), b1, SLOPE)
        _activate(np.dot(h1, net.w2, h2), b2, SLOPE)
        _activate(np.dot(h2, net.w3, out[start:stop]), b3, last_slope)
    return terms[0], terms[1], second, out


@entry
def mlp_backward(
    inputs: tuple,
    weights: np.ndarray,
    sizes: Sizes,
    last_slope: float,
    activations: tuple,
    grad_out: np.ndarray,
    wanted: tuple[bool, bool, bool, bool],
) -> tuple:
    """Gradients of `own`, `sources`, `targets` and the weights. Only `wanted` ones are valid."""
    x, kept, grad_weights = Inputs(*inputs), Activations(*activations), np.zeros_like(weights)
    net, grad = _unpack(weights, sizes, x), _unpack(grad_weights, sizes, x)
    grad_own = np.empty_like(x.own)
    at_sources, at_targets = np.zeros_like(kept.source_terms), np.zeros_like(kept.target_terms)
    first, second = (
        np.empty((2, BLOCK, sizes[1]), np.float32),
        np.empty((BLOCK, sizes[2]), np.float32),
    )
    back1, back2, back3 = net.w_own.T.copy(), net.w2.T.copy(), net.w3.T.copy()
    b1, sum1, sum2, sum3 = _tiled(net.b1), _tiled(grad.b1), _tiled(grad.b2), _tiled(grad.b3)
    for start in range(0, len(x.own), BLOCK):
        stop = min(start + BLOCK, len(x.own))
        own, h1, h2 = x.own[start:stop], first[0, : stop - start], kept.second[start:stop]
        g1, g2, g3 = first[1, : stop - start], second[: stop - start], grad_out[start:stop].copy()
        if len(x.source):
            _first_edge_layer(x, net, kept, start, h1)
        else:
            _activate(np.dot(own, net.w_own, h1), b1, SLOPE)
        _deactivate(g3, kept.out[start:stop], sum3, last_slope)
        _deactivate(np.dot(g3, back3, g2), h2, sum2, SLOPE)
        _deactivate(np.dot(g2, back2, g1), h1, sum1, SLOPE)
        _scatter_add(at_sources, x.source[start:stop], g1)
        _scatter_add(at_targets, x.target[start:stop], g1)
        if wanted[0]:
            np.dot(g1, back1, grad_own[start:stop])
        if wanted[3]:
            _add_product(grad.w_own, own, g1)
            _add_product(grad.w2, h1, g2)
            _add_product(grad.w3, h2, g3)
    if wanted[3]:
        _add_product(grad.w_source, x.sources, at_sources)
        _add_product(grad.w_target, x.targets, at_targets)
        for bias, tiles in ((grad.b1, sum1), (grad.b2, sum2), (grad.b3, sum3)):
            np.dot(np.ones(BLOCK, np.float32), tiles.reshape(BLOCK, -1), bias)
    grad_sources = _product(at_sources, net.w_source.T.copy()) if wanted[1] else x.sources
    grad_targets = _product(at_targets, net.w_target.T.copy()) if wanted[2] else x.targets
    return grad_own, grad_sources, grad_targets, grad_weights
