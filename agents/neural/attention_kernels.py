"""Compiled passes for softmax attention within groups of rows, such as a node's edges."""

import numpy as np

from qpgym.engine.jit import builder, entry


@builder
def _group_max(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    largest = np.full((count, values.shape[1]), -np.inf, np.float32)
    for row in range(len(values)):
        group = np.uint32(groups[row])
        for k in range(values.shape[1]):
            largest[group, k] = max(largest[group, k], values[row, k])
    return largest


@entry
def below_group_max(logits: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Logits less their group's largest, floored where exp would turn denormal and slow."""
    largest, shifted = _group_max(logits, groups, count), np.empty_like(logits)
    for row in range(len(logits)):
        group = np.uint32(groups[row])
        for k in range(logits.shape[1]):
            shifted[row, k] = max(logits[row, k] - largest[group, k], np.float32(-30))
    return shifted


@entry
def weighted_mean(
    values: np.ndarray, weights: np.ndarray, groups: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's mean and total weight. A group has a weight of 1 in it unless it is empty."""
    means = np.zeros((count, values.shape[1]), np.float32)
    totals = np.zeros_like(means)
    for row in range(len(values)):
        group = np.uint32(groups[row])
        for k in range(values.shape[1]):
            means[group, k] += weights[row, k] * values[row, k]
            totals[group, k] += weights[row, k]
    totals = np.maximum(totals, np.float32(1))
    return means / totals, totals


@entry
def backward(
    values: np.ndarray, weights: np.ndarray, groups: np.ndarray, means: np.ndarray, grad: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gradients of the values and the logits. `grad` is the means', over the total weights."""
    grad_values, grad_logits = np.empty_like(values), np.empty_like(values)
    for row in range(len(values)):
        group = np.uint32(groups[row])
        for k in range(values.shape[1]):
            share = weights[row, k] * grad[group, k]
            grad_values[row, k] = share
            grad_logits[row, k] = share * (values[row, k] - means[group, k])
    return grad_values, grad_logits
