"""The linear system of an iteration: [P + diag(σ), Aᵀ; A, −diag(ρ)⁻¹] [x; ν] = [a; b]."""

import numpy as np

from qpgym.engine import dense_ldl, panel, scalar_ldl, supernodal_ldl, supernodes
from qpgym.engine.arrays import Sparse, floats, indices
from qpgym.engine.graph import inverse_permutation, upper_triangle
from qpgym.engine.jit import Floats, Indices, Ints, builder, inlined, kernel
from qpgym.engine.pivots import Pivots, new_pivots
from qpgym.engine.plan import BLAS_SPEEDUP, DENSE, SCALAR, SUPERNODAL, Plan
from qpgym.engine.scaling import Problem
from qpgym.engine.structs import struct


@struct
class KKT:
    """Only the factor that `method` names has a size."""

    method: int
    scalar: scalar_ldl.ScalarFactor
    supernodal: supernodes.Supernodes
    dense: dense_ldl.DenseFactor
    pivots: Pivots
    position: Ints
    """Each node's place in the elimination order."""
    kept_rows: Indices
    folded_rows: Indices
    upper: Sparse
    upper_source: Indices
    P_diagonal: Floats
    rhs: Floats
    factor_work: float
    solve_work: float
    """Costs in sparse multiply-adds, which take about a nanosecond each."""


@inlined
def analyze(problem: Problem, plan: Plan) -> KKT:
    method, graph, tree = plan.method, plan.graph, plan.tree
    n, size = len(problem.q), len(tree.order)
    entries, work = float(tree.entries), tree.work
    if method == SUPERNODAL:
        work = work / BLAS_SPEEDUP + 4 * entries
    elif method == DENSE:
        entries = n * n / 2
        work = entries * (len(problem.l) + n / 3) / BLAS_SPEEDUP + 4 * entries
    start, index, source = upper_triangle(graph, tree.order)
    upper = Sparse(start, index, floats(len(index)))
    pivots = new_pivots(size)
    for k in range(size):
        pivots.sign[k] = 1.0 if tree.order[k] < n else -1.0
    return KKT(
        method,
        scalar_ldl.analyze(upper, tree, size * (method == SCALAR)),
        supernodes.analyze(upper, tree, size * (method == SUPERNODAL)),
        dense_ldl.analyze(problem, size * (method == DENSE)),
        pivots, inverse_permutation(tree.order),
        graph.kept_rows, _other_rows(graph.kept_rows, len(problem.l)),
        upper, source, floats(n), floats(size),
        work + 10.0 * size, 2 * entries + 5.0 * size,
    )  # fmt: skip


@builder
def _other_rows(rows: Indices, m: int) -> Indices:
    others, passed = indices(m - len(rows)), 0
    for i in range(m):
        if passed < len(rows) and rows[passed] == i:
            passed += 1
        else:
            others[i - passed] = i
    return others


@kernel
def load_values(kkt: KKT, problem: Problem) -> None:
    """Take the entries of P and A from the problem."""
    P, A, upper, diagonal = problem.P, problem.A, kkt.upper.value, kkt.P_diagonal
    for p, source in enumerate(kkt.upper_source):
        upper[p] = P.value[source] if source < len(P.value) else A.value[source - len(P.value)]
    for j in range(len(diagonal)):
        for p in range(P.start[j], P.start[j + 1]):
            if P.index[p] == j:
                diagonal[j] = P.value[p]
    if kkt.method == DENSE:
        dense_ldl.load_rows(kkt.dense, problem)


@kernel
def factorize(kkt: KKT, problem: Problem, sigma: Floats, rho: Floats) -> None:
    pivots, position, n = kkt.pivots, kkt.position, len(sigma)
    diagonal, summed, P_diagonal = pivots.value, pivots.summed, kkt.P_diagonal
    start, index, value = problem.At
    for j in range(n):
        diagonal[position[j]] = P_diagonal[j] + sigma[j]
    for k, i in enumerate(kkt.kept_rows):
        diagonal[position[n + k]] = -1 / rho[i]
    for i in kkt.folded_rows:
        if start[i + 1] == start[i] + 1:
            diagonal[position[index[start[i]]]] += rho[i] * value[start[i]] ** 2
    for k in range(len(diagonal)):
        summed[k] = abs(diagonal[k])
    if kkt.method == SCALAR:
        scalar_ldl.factorize(kkt.scalar, kkt.upper, pivots)
    elif kkt.method == SUPERNODAL:
        supernodal_ldl.factorize(kkt.supernodal, kkt.upper, pivots)
    else:
        dense_ldl.factorize(kkt.dense, problem, rho, pivots)


@kernel
def cancellation(kkt: KKT) -> float:
    """The largest ratio of the terms summed into a pivot to the pivot: the digits lost."""
    summed, inverse, worst = kkt.pivots.summed, kkt.pivots.inverse, 0.0
    for k in range(len(summed)):
        worst = max(worst, summed[k] * abs(inverse[k]))
    return worst


@kernel
def solve(kkt: KKT, problem: Problem, rho: Floats, x: Floats, nu: Floats) -> None:
    """Replace the right-hand side in x and ν with the solution."""
    rhs, position, inverse, n = kkt.rhs, kkt.position, kkt.pivots.inverse, len(x)
    start, index, value = problem.At
    for i in kkt.folded_rows:
        pull = rho[i] * nu[i]
        for p in range(start[i], start[i + 1]):
            x[index[p]] += value[p] * pull
    for j in range(n):
        rhs[np.uint64(position[j])] = x[j]
    for k, i in enumerate(kkt.kept_rows):
        rhs[np.uint64(position[n + k])] = nu[i]

    if kkt.method == SCALAR:
        scalar_ldl.solve(kkt.scalar, inverse, rhs)
    elif kkt.method == SUPERNODAL:
        supernodal_ldl.solve(kkt.supernodal, inverse, rhs)
    else:
        panel.forward(kkt.dense.L, rhs)
        panel.backward(kkt.dense.L, inverse, rhs)

    for j in range(n):
        x[j] = rhs[np.uint64(position[j])]
    for k, i in enumerate(kkt.kept_rows):
        nu[i] = rhs[np.uint64(position[n + k])]
    for i in kkt.folded_rows:
        excess = -nu[i]
        for p in range(start[i], start[i + 1]):
            excess += value[p] * x[index[p]]
        nu[i] = rho[i] * excess
