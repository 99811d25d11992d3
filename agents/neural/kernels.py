"""Compiled forward and backward passes of the MLP and of attention, which dominate an update.

The networks are narrow and the graphs have many edges, so plain torch spends its time moving
64-wide activations through memory. Here they exist for one block of rows at a time, in the
CPU's cache, and the part of an edge MLP's first layer that reads a node runs once per node.
Matrices are padded with zeros to whole tiles of LANES × LANES.

numba's cache notices changes to this file alone: touch it after editing lanes.py.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from qpgym.agents.neural.lanes import LANES, full, if_above, load, spread, store

BLOCK = 8 * LANES
"""Rows whose activations fit the first-level cache."""
LOWEST_LOGIT = -30.0
"""Below its group's largest. Further down, exp turns denormal and slow."""

Sizes = tuple[int, int, int, int]
"""An MLP's inputs, its two hidden widths and its outputs."""
Slopes = tuple[float, float]
"""Of LeakyReLU below zero: in the hidden layers, and in the last."""

_njit: Any = numba.njit
_inner = _njit(error_model="numpy")


def _entry(function: Callable[..., Any]) -> Any:
    """numba caches beside the source or, if that is read-only, in the user's cache folder."""
    try:
        return _njit(function, error_model="numpy", nogil=True, cache=True)
    except RuntimeError:  # Nowhere is writable, so each process compiles for itself.
        return _njit(function, error_model="numpy", nogil=True)


@_inner
def _zeros(rows: int, columns: int) -> np.ndarray:
    return np.zeros((rows + -rows % LANES, columns + -columns % LANES), np.float32)


@_inner
def _empty(rows: int, columns: int) -> np.ndarray:
    return np.empty((rows + -rows % LANES, columns + -columns % LANES), np.float32)


@_inner
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """The corner that the two share."""
    for i in range(min(len(source), len(target))):
        for j in range(min(source.shape[1], target.shape[1])):
            target[i, j] = source[i, j]


@_inner
def _padded(matrix: np.ndarray) -> np.ndarray:
    if len(matrix) % LANES == 0 and matrix.shape[1] % LANES == 0:
        return matrix
    out = _zeros(len(matrix), matrix.shape[1])
    _copy(matrix, out)
    return out


@_inner
def _transposed(matrix: np.ndarray) -> np.ndarray:
    out = _empty(matrix.shape[1], len(matrix))
    _copy(matrix.T, out)
    return out


@_njit(inline="always")
def _tile(a: np.ndarray, b: np.ndarray, i: int, j: int, start: Any) -> tuple[Any, ...]:
    """start + a[i : i + LANES] @ b[:, j : j + LANES], a row in each value."""
    c0 = c1 = c2 = c3 = c4 = c5 = c6 = c7 = start
    for k in range(len(b)):
        row = load(b, k, j)
        c0 += spread(a, i, k) * row
        c1 += spread(a, i + 1, k) * row
        c2 += spread(a, i + 2, k) * row
        c3 += spread(a, i + 3, k) * row
        c4 += spread(a, i + 4, k) * row
        c5 += spread(a, i + 5, k) * row
        c6 += spread(a, i + 6, k) * row
        c7 += spread(a, i + 7, k) * row
    return c0, c1, c2, c3, c4, c5, c6, c7


@_inner
def _dense(a: np.ndarray, w: np.ndarray, bias: np.ndarray, slope: float, out: np.ndarray) -> None:
    """out = LeakyReLU(a @ w + bias)."""
    leak = full(slope)
    for i in range(0, len(out), LANES):
        for j in range(0, w.shape[1], LANES):
            tile = _tile(a, w, i, j, load(bias, 0, j))
            for row in range(LANES):
                value, leaked = tile[row], leak * tile[row]
                store(out, i + row, j, if_above(value, leaked, value, leaked))


@_inner
def _dense_back(
    grad: np.ndarray, wt: np.ndarray, h: np.ndarray, slope: float, out: np.ndarray, sums: np.ndarray
) -> None:
    """out = grad @ wt, carried back through the activation that gave h. Adds its rows to sums."""
    leak, zero = full(slope), full(0)
    for i in range(0, len(out), LANES):
        for j in range(0, wt.shape[1], LANES):
            tile, total = _tile(grad, wt, i, j, zero), load(sums, 0, j)
            for row in range(LANES):
                value = if_above(load(h, i + row, j), zero, tile[row], leak * tile[row])
                store(out, i + row, j, value)
                total += value
            store(sums, 0, j, total)


@_inner
def _add_product(total: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    """total += aᵀ @ b."""
    for start in range(0, len(b), BLOCK):
        at, block = a[start : start + BLOCK].T, b[start : start + BLOCK]
        for i in range(0, len(total), LANES):
            for j in range(0, total.shape[1], LANES):
                tile = _tile(at, block, i, j, full(0))
                for row in range(LANES):
                    store(total, i + row, j, load(total, i + row, j) + tile[row])


@_inner
def _affine(a: np.ndarray, w: np.ndarray, bias: np.ndarray) -> np.ndarray:
    out = _empty(len(a), w.shape[1])
    _dense(a, w, bias, 1.0, out)
    return out


class Inputs(NamedTuple):
    """An MLP reads [own, sources[source], targets[target]]. On nodes, only `own` has rows."""

    own: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    source: np.ndarray
    target: np.ndarray


class _Layers(NamedTuple):
    """An MLP's weights. The first matrix is in three parts, as `Inputs` is."""

    w_own: np.ndarray
    w_source: np.ndarray
    w_target: np.ndarray
    b1: np.ndarray
    w2: np.ndarray
    b2: np.ndarray
    w3: np.ndarray
    b3: np.ndarray


@_inner
def _views(flat: np.ndarray, sizes: Sizes, x: Inputs) -> _Layers:
    """Each layer is stored as an (inputs + 1, outputs) matrix whose last row is the bias."""
    inputs, first, second, outputs = sizes
    i = (inputs + 1) * first
    j = i + (first + 1) * second
    l1, l2 = flat[:i].reshape(-1, first), flat[i:j].reshape(-1, second)
    l3 = flat[j:].reshape(-1, outputs)
    own, sources = x.own.shape[1], x.own.shape[1] + x.sources.shape[1]
    return _Layers(
        l1[:own], l1[own:sources], l1[sources:-1], l1[-1:], l2[:-1], l2[-1:], l3[:-1], l3[-1:]
    )


@_inner
def _unpack(flat: np.ndarray, sizes: Sizes, x: Inputs) -> _Layers:
    w = _views(flat, sizes, x)
    first = _padded(w[0]), _padded(w[1]), _padded(w[2]), _padded(w[3])
    return _Layers(*first, _padded(w[4]), _padded(w[5]), _padded(w[6]), _padded(w[7]))


@_inner
def _first_edge_layer(
    x: Inputs, w: np.ndarray, terms: tuple, slope: float, start: int, h1: np.ndarray
) -> None:
    """An edge has one or two features of its own, too few to be worth a matrix product."""
    own, (from_source, from_target), leak = x.own, terms, full(slope)
    sources, targets, has_two = x.source, x.target, x.own.shape[1] > 1
    for row in range(len(h1)):
        edge = min(start + row, len(own) - 1)  # Padding repeats the last edge.
        source, target = sources[edge], targets[edge]
        x0, x1 = spread(own, edge, 0), spread(own, edge, own.shape[1] - 1)
        for j in range(0, h1.shape[1], LANES):
            value = load(from_source, source, j) + load(from_target, target, j) + x0 * load(w, 0, j)
            if has_two:
                value += x1 * load(w, 1, j)
            store(h1, row, j, if_above(value, leak * value, value, leak * value))


@_inner
def _first_edge_layer_back(
    x: Inputs, g1: np.ndarray, start: int, at_nodes: tuple, grad_w: np.ndarray
) -> None:
    own, (at_sources, at_targets) = x.own, at_nodes
    sources, targets, has_two = x.source, x.target, x.own.shape[1] > 1
    for row in range(min(len(g1), len(own) - start)):
        source, target = sources[start + row], targets[start + row]
        x0, x1 = spread(own, start + row, 0), spread(own, start + row, own.shape[1] - 1)
        for j in range(0, g1.shape[1], LANES):
            grad = load(g1, row, j)
            store(at_sources, source, j, load(at_sources, source, j) + grad)
            store(at_targets, target, j, load(at_targets, target, j) + grad)
            store(grad_w, 0, j, load(grad_w, 0, j) + x0 * grad)
            if has_two:
                store(grad_w, 1, j, load(grad_w, 1, j) + x1 * grad)


@_inner
def _last_activation_back(
    grad: np.ndarray, out: np.ndarray, slope: float, g3: np.ndarray, sums: np.ndarray
) -> None:
    leak, zero = full(slope), full(0)
    for row in range(len(g3)):
        for j in range(0, g3.shape[1], LANES):
            value = load(grad, row, j)
            value = if_above(load(out, row, j), zero, value, leak * value)
            store(g3, row, j, value)
            store(sums, 0, j, load(sums, 0, j) + value)


@_entry
def mlp_forward(
    inputs: tuple, weights: np.ndarray, sizes: Sizes, slopes: Slopes, for_backward: bool
) -> tuple:
    """Each node's term in the first layer, the second layer's activations, and the outputs."""
    x, (slope, last_slope) = Inputs(*inputs), slopes
    net, on_edges = _unpack(weights, sizes, x), len(x.source) > 0
    terms = (
        _affine(_padded(x.sources), net.w_source[: x.sources.shape[1]], _zeros(1, sizes[1])),
        _affine(_padded(x.targets), net.w_target[: x.targets.shape[1]], net.b1),
    )
    own = _zeros(0, 0) if on_edges else _padded(x.own)
    first, out = _empty(BLOCK, sizes[1]), _empty(len(x.own), sizes[3])
    second = _empty(len(out) if for_backward else BLOCK, sizes[2])
    for start in range(0, len(out), BLOCK):
        stop = min(start + BLOCK, len(out))
        h1 = first[: stop - start]
        h2 = second[start:stop] if for_backward else second[: stop - start]
        if on_edges:
            _first_edge_layer(x, net.w_own, terms, slope, start, h1)
        else:
            _dense(own[start:stop], net.w_own[: sizes[0]], net.b1, slope, h1)
        _dense(h1, net.w2, net.b2, slope, h2)
        _dense(h2, net.w3, net.b3, last_slope, out[start:stop])
    return terms, second, out


@_entry
def mlp_backward(
    inputs: tuple,
    weights: np.ndarray,
    sizes: Sizes,
    slopes: Slopes,
    activations: tuple,
    grad_out: np.ndarray,
    wanted: tuple[bool, bool, bool, bool],
) -> tuple:
    """Gradients of `own`, `sources`, `targets` and the weights. Only `wanted` ones are valid."""
    x, (slope, last_slope), (terms, second, out) = Inputs(*inputs), slopes, activations
    grad_weights, on_edges = np.zeros_like(weights), len(x.source) > 0
    net, grad = _unpack(weights, sizes, x), _unpack(np.zeros_like(weights), sizes, x)
    own, grad_out = _zeros(0, 0) if on_edges else _padded(x.own), _padded(grad_out)
    grad_own, no_bias = np.empty_like(own), _zeros(1, sizes[0])
    at_nodes = np.zeros_like(terms[0]), np.zeros_like(terms[1])
    back1, back2, back3 = _transposed(net.w_own), _transposed(net.w2), _transposed(net.w3)
    first, grad_first = _empty(BLOCK, sizes[1]), _empty(BLOCK, sizes[1])
    grad_second, grad_third = _empty(BLOCK, sizes[2]), _empty(BLOCK, sizes[3])
    for start in range(0, len(out), BLOCK):
        stop = min(start + BLOCK, len(out))
        h1, h2, rows = first[: stop - start], second[start:stop], stop - start
        g1, g2, g3 = grad_first[:rows], grad_second[:rows], grad_third[:rows]
        if on_edges:
            _first_edge_layer(x, net.w_own, terms, slope, start, h1)
        else:
            _dense(own[start:stop], net.w_own[: sizes[0]], net.b1, slope, h1)
        _last_activation_back(grad_out[start:stop], out[start:stop], last_slope, g3, grad.b3)
        _dense_back(g3, back3, h2, slope, g2, grad.b2)
        _dense_back(g2, back2, h1, slope, g1, grad.b1)
        if on_edges:
            _first_edge_layer_back(x, g1, start, at_nodes, grad.w_own)
        elif wanted[0]:
            _dense(g1, back1, no_bias, 1.0, grad_own[start:stop])
        if wanted[3]:
            _add_product(grad.w2, h1, g2)
            _add_product(grad.w3, h2, g3)
            if not on_edges:
                _add_product(grad.w_own, own[start:stop], g1)
    if wanted[3]:
        _add_product(grad.w_source, _padded(x.sources), at_nodes[0])
        _add_product(grad.w_target, _padded(x.targets), at_nodes[1])
        views = _views(grad_weights, sizes, x)
        for part in range(len(views)):
            _copy(grad[part], views[part])
    grad_sources = _affine(at_nodes[0], _transposed(net.w_source), no_bias) if wanted[1] else own
    grad_targets = _affine(at_nodes[1], _transposed(net.w_target), no_bias) if wanted[2] else own
    return grad_own, grad_sources, grad_targets, grad_weights


@_entry
def below_group_max(logits: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Logits less their group's largest. Attention has LANES channels, here and below."""
    largest, shifted = np.full((count, LANES), -np.inf, np.float32), np.empty_like(logits)
    for row in range(len(logits)):
        new, old = load(logits, row, 0), load(largest, groups[row], 0)
        store(largest, groups[row], 0, if_above(new, old, new, old))
    floor = full(LOWEST_LOGIT)
    for row in range(len(logits)):
        value = load(logits, row, 0) - load(largest, groups[row], 0)
        store(shifted, row, 0, if_above(floor, value, floor, value))
    return shifted


@_entry
def weighted_sums(
    values: np.ndarray, weights: np.ndarray, groups: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's weighted sum, and its total weight."""
    sums, totals = np.zeros((count, LANES), np.float32), np.zeros((count, LANES), np.float32)
    for row in range(len(values)):
        group, weight = groups[row], load(weights, row, 0)
        store(sums, group, 0, load(sums, group, 0) + weight * load(values, row, 0))
        store(totals, group, 0, load(totals, group, 0) + weight)
    return sums, totals


@_entry
def attention_backward(
    values: np.ndarray, weights: np.ndarray, groups: np.ndarray, means: np.ndarray, grad: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gradients of the values and the logits. `grad` is the means', over the total weights."""
    grad_values, grad_logits = np.empty_like(values), np.empty_like(values)
    for row in range(len(values)):
        share = load(weights, row, 0) * load(grad, groups[row], 0)
        store(grad_values, row, 0, share)
        store(grad_logits, row, 0, share * (load(values, row, 0) - load(means, groups[row], 0)))
    return grad_values, grad_logits
