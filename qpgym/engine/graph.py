"""The KKT matrix as a graph: which rows become nodes.

Nodes are the variables, then the kept rows. A folded row is eliminated by hand instead, which
adds ρ·aaᵀ to the variables' block.
"""

from typing import NamedTuple

from qpgym.engine.arrays import Data, accumulate, indices, ints, length
from qpgym.engine.jit import Indices, Ints, builder, kernel
from qpgym.engine.scaling import Problem


class Graph(NamedTuple):
    """Symmetric adjacency lists, sorted and without the diagonal."""

    start: Ints
    neighbour: Ints
    source: Indices
    """Each edge's entry, counting through P's values and then A's."""
    kept_rows: Indices


@builder
def kkt_graph(problem: Problem) -> Graph:
    """Rows with at most one entry, which are bounds, are folded."""
    data, row_start = problem.original, problem.At.start
    n, m = len(data.q), len(data.l)
    node, kept_rows, size = ints(m), indices(m), n
    for i in range(m):
        if length(row_start, i) > 1:
            node[i], kept_rows[size - n] = size, i
            size += 1
    start, capacity = ints(size + 1), len(data.P.index) + 2 * len(data.A.index)
    graph = Graph(start, ints(capacity), indices(capacity), kept_rows[: size - n])
    _add_variables(data, node, graph)
    _add_rows(problem, graph)
    count = start[size]
    return Graph(start, graph.neighbour[:count], graph.source[:count], graph.kept_rows)


@kernel
def _add_variables(data: Data, node: Ints, graph: Graph) -> None:
    P, A, count = data.P, data.A, 0
    for j in range(len(data.q)):
        for p in range(P.start[j], P.start[j + 1]):
            if P.index[p] != j:
                graph.neighbour[count], graph.source[count] = P.index[p], p
                count += 1
        for p in range(A.start[j], A.start[j + 1]):
            if node[A.index[p]] > 0:
                graph.neighbour[count], graph.source[count] = node[A.index[p]], len(P.index) + p
                count += 1
        graph.start[j + 1] = count


@kernel
def _add_rows(problem: Problem, graph: Graph) -> None:
    (start, index, _), source, n = problem.At, problem.At_source, len(problem.q)
    count, before_A = graph.start[n], len(problem.P.index)
    for k, i in enumerate(graph.kept_rows):
        for p in range(start[i], start[i + 1]):
            graph.neighbour[count], graph.source[count] = index[p], before_A + source[p]
            count += 1
        graph.start[n + k + 1] = count


@builder
def inverse_permutation(order: Ints) -> Ints:
    position = ints(len(order))
    for k in range(len(order)):
        position[order[k]] = k
    return position


@builder
def upper_triangle(graph: Graph, order: Ints) -> tuple[Indices, Indices, Indices]:
    """The reordered matrix above its diagonal: column starts, rows and each entry's source."""
    position, count = inverse_permutation(order), len(graph.neighbour) // 2
    start, index, source = indices(len(order) + 1), indices(count), indices(count)
    count = 0
    for k in range(len(order)):
        for p in range(graph.start[order[k]], graph.start[order[k] + 1]):
            if position[graph.neighbour[p]] < k:
                index[count], source[count] = position[graph.neighbour[p]], graph.source[p]
                count += 1
                start[k + 1] += 1
    accumulate(start)
    return start, index, source
