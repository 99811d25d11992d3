"""The scaled problem: P̄ = c·DPD, q̄ = c·Dq, Ā = EAD, l̄ = El and ū = Eu."""

from typing import NamedTuple

import numpy as np

from qpgym.engine.arrays import (
    Data,
    Sparse,
    clip,
    fill,
    floats,
    gather,
    transpose_pattern,
)
from qpgym.engine.jit import Floats, Indices, builder, kernel
from qpgym.engine.rough import rough_log10
from qpgym.engine.structs import struct

NONE, PAPER, RUIZ = range(3)
RUIZ_PASSES, RUIZ_BALANCE = 12, 8.0
"""Passes end early once one has found every norm within this factor of 1."""
EXTREME = 1e100
"""No factor is beyond this or its inverse, so that scaling never overflows."""


class Scaling(NamedTuple):
    variables: Floats
    """D."""
    rows: Floats
    """E."""
    cost: Floats
    """c, as an array of one."""


@struct
class Problem:
    """The scaled problem, beside the user's own."""

    P: Sparse
    q: Floats
    A: Sparse
    At: Sparse
    l: Floats
    u: Floats
    scaling: Scaling
    original: Data
    At_source: Indices


@builder
def new_problem(data: Data, method: int) -> Problem:
    """Choose a problem's scaling. `scale_matrices` and `scale_vectors` apply it."""
    n, m, count = len(data.q), len(data.l), len(data.A.value)
    P = Sparse(data.P.start, data.P.index, floats(len(data.P.value)))
    A = Sparse(data.A.start, data.A.index, floats(count))
    start, index, source = transpose_pattern(A.start, A.index, m)
    scaling = Scaling(floats(n), floats(m), floats(1))
    fill(scaling.variables, 1.0)
    fill(scaling.rows, 1.0)
    scaling.cost[0] = 1.0
    At = Sparse(start, index, floats(count))
    problem = Problem(P, floats(n), A, At, floats(m), floats(m), scaling, data, source)
    if method == PAPER:
        scaling.cost[0] = _paper_cost(data.P)
        _normalize_rows(data.A, scaling.variables, scaling.rows)
    elif method == RUIZ:
        _equilibrate(data, scaling, problem.q, problem.l)
    return problem


@kernel
def scale_matrices(problem: Problem) -> None:
    variables, rows, cost = problem.scaling
    _scale_entries(problem.original.P, variables, variables, cost[0], problem.P.value)
    _scale_entries(problem.original.A, rows, variables, 1.0, problem.A.value)
    gather(problem.A.value, problem.At_source, problem.At.value)


@kernel
def scale_vectors(problem: Problem) -> None:
    variables, rows, cost = problem.scaling
    data, q, l, u = problem.original, problem.q, problem.l, problem.u
    for j in range(len(q)):
        q[j] = cost[0] * variables[j] * data.q[j]
    for i in range(len(l)):
        l[i], u[i] = rows[i] * data.l[i], rows[i] * data.u[i]


@kernel
def _scale_entries(matrix: Sparse, left: Floats, right: Floats, factor: float, out: Floats) -> None:
    start, index, value = matrix
    for j in range(len(right)):
        for p in range(start[j], start[j + 1]):
            out[p] = value[p] * (left[index[p]] * right[j]) * factor


@kernel
def _inverse(norm: float) -> float:
    """An empty row or column is scaled by 1."""
    return clip(1 / norm, 1 / EXTREME, EXTREME) if norm > 0 else 1.0


@kernel
def _paper_cost(P: Sparse) -> float:
    norm = 0.0
    for j in range(len(P.start) - 1):
        for p in range(P.start[j], P.start[j + 1]):
            norm = max(norm, abs(P.value[p]) * (1 if P.index[p] == j else 2))
    return _inverse(norm)


@kernel
def _normalize_rows(A: Sparse, variables: Floats, rows: Floats) -> None:
    """Give each row a largest entry of 1."""
    start, index, value = A
    fill(rows, 0.0)
    for j in range(len(variables)):
        for p in range(start[j], start[j + 1]):
            rows[index[p]] = max(rows[index[p]], abs(value[p]) * variables[j])
    for i in range(len(rows)):
        rows[i] = _inverse(rows[i])


@kernel
def _column_norm(matrix: Sparse, column: int, left: Floats) -> float:
    start, index, value = matrix
    norm = 0.0
    for p in range(start[column], start[column + 1]):
        norm = max(norm, abs(value[p]) * left[index[p]])
    return norm


@kernel
def _cost(data: Data, variables: Floats, x_size: float) -> float:
    """By the larger of two curvatures: P's mean column norm, and q's norm over x's size."""
    total_norm = q_norm = 0.0
    for j in range(len(variables)):
        total_norm += _column_norm(data.P, j, variables) * variables[j]
        q_norm = max(q_norm, abs(data.q[j]) * variables[j])
    return _inverse(max(total_norm / len(variables), q_norm / x_size))


@kernel
def _typical_bound(data: Data, rows: Floats) -> float:
    """The geometric mean of the finite, nonzero bounds, as a guess at x's size."""
    decades = count = 0.0
    for i in range(len(rows)):
        for bound in (data.l[i], data.u[i]):
            if 0 < abs(bound) < np.inf:
                decades, count = decades + float(rough_log10(abs(bound) * rows[i])), count + 1
    return 10 ** clip(decades / count, 0.0, 6.0)


@kernel
def _rescale(factors: Floats, norms: Floats) -> float:
    """Divide by the roots of the norms, and return how far from 1 the worst of them was."""
    worst = 1.0
    for i in range(len(factors)):
        inverse = _inverse(norms[i])
        factors[i] *= np.sqrt(inverse)
        worst = max(worst, inverse, norms[i])
    return worst


@kernel
def _equilibrate(data: Data, scaling: Scaling, column_norm: Floats, row_norm: Floats) -> None:
    """Ruiz's method on the KKT matrix, with cost scaling between the passes."""
    (start, index, value), (variables, rows, cost) = data.A, scaling
    for _ in range(RUIZ_PASSES):
        cost[0] = _cost(data, variables, 1.0)
        fill(row_norm, 0.0)
        for j in range(len(variables)):
            norm = cost[0] * _column_norm(data.P, j, variables)
            for p in range(start[j], start[j + 1]):
                i, size = index[p], abs(value[p])
                norm = max(norm, size * rows[i])
                row_norm[i] = max(row_norm[i], size * variables[j])
            column_norm[j] = norm * variables[j]
        for i in range(len(rows)):
            row_norm[i] *= rows[i]
        if max(_rescale(variables, column_norm), _rescale(rows, row_norm)) < RUIZ_BALANCE:
            break
    _normalize_rows(data.A, variables, rows)
    cost[0] = _cost(data, variables, _typical_bound(data, rows))
