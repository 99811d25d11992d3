"""The KKT matrix as a graph: which rows become nodes, and the fill that an ordering causes.

Nodes are the variables, then the kept rows. A folded row is eliminated by hand instead, which
adds ρ·aaᵀ to the variables' block.
"""

from typing import NamedTuple

from qpgym.engine.arrays import Data, accumulate, indices, ints, length
from qpgym.engine.jit import Indices, Ints, entry, kernel

BLAS_SPEEDUP = 16
"""Multiply-adds that BLAS does in the time of one indexed, sparse one."""


class Graph(NamedTuple):
    """Symmetric adjacency lists, sorted and without the diagonal."""

    start: Ints
    neighbour: Ints
    source: Indices
    """Each edge's entry, counting through P's values and then A's."""
    kept_rows: Indices


class Tree(NamedTuple):
    """An ordering with its elimination tree. All but `order` are in the new numbering."""

    order: Ints
    parent: Ints
    """The number of nodes, for a root."""
    below: Ints
    """Entries of each column of L under the diagonal."""
    entries: int
    """Their total. Past the limit that `eliminate` was given, counting stops."""
    work: float
    """Multiply-adds of one factorization."""


@entry
def kkt_graph(data: Data, allow_dense: bool) -> tuple[Graph, bool]:
    """The graph, and whether a dense reduced system is better, in which case it is empty."""
    n, m = len(data.q), len(data.l)
    row_length = ints(m)
    for p in range(len(data.A.index)):
        row_length[data.A.index[p]] += 1
    if allow_dense and _dense_is_faster(data, row_length):
        return Graph(ints(n + 1), ints(0), indices(0), indices(0)), True

    node, kept_rows, size = ints(m), indices(m), n
    for i in range(m):
        if row_length[i] > 1:
            node[i], kept_rows[size - n] = size, i
            size += 1
    start = ints(size + 1)
    capacity = len(data.P.index) + 2 * len(data.A.index)
    graph = Graph(start, ints(capacity), indices(capacity), kept_rows[: size - n])
    _add_variables(data, node, graph)
    _add_rows(n, row_length, graph)
    count = start[size]
    return Graph(start, graph.neighbour[:count], graph.source[:count], graph.kept_rows), False


@kernel
def _dense_is_faster(data: Data, row_length: Ints) -> bool:
    """Compare with an optimistic guess at the sparse work, to spare the ordering too."""
    n = len(data.q)
    by_rows = by_columns = within_P = general_rows = 0.0
    for count in row_length:
        by_rows += count * count / 2
        general_rows += count > 1
    for j in range(n):
        by_columns += length(data.A.start, j) ** 2 / 2
        within_P += length(data.P.start, j) ** 2 / 6
    dense_work = n * n * (general_rows / 2 + n / 6) / BLAS_SPEEDUP + n * (n + general_rows)
    return dense_work < min(by_rows, by_columns) + within_P + 2 * len(data.A.index)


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
def _add_rows(n: int, row_length: Ints, graph: Graph) -> None:
    """Mirror the edges that the variables already have to rows."""
    start, neighbour, source, kept_rows = graph
    filled = ints(len(kept_rows))
    for k in range(len(kept_rows)):
        start[n + k + 1] = start[n + k] + row_length[kept_rows[k]]
    for j in range(n):
        for p in range(start[j], start[j + 1]):
            if neighbour[p] >= n:
                target = start[neighbour[p]] + filled[neighbour[p] - n]
                filled[neighbour[p] - n] += 1
                neighbour[target], source[target] = j, source[p]


@kernel
def inverse_permutation(order: Ints) -> Ints:
    position = ints(len(order))
    for k in range(len(order)):
        position[order[k]] = k
    return position


@entry
def eliminate(graph: Graph, order: Ints, entry_limit: int) -> Tree:
    """Walk each row's subtree (Liu's method), which visits every entry of L once."""
    start, neighbour, size = graph.start, graph.neighbour, len(order)
    position = inverse_permutation(order)
    parent, below, visited = ints(size), ints(size), ints(size)
    entries = 0
    for k in range(size):
        parent[k], visited[k] = size, k
        for p in range(start[order[k]], start[order[k] + 1]):
            j = position[neighbour[p]]
            while j < k and visited[j] != k:
                parent[j] = min(parent[j], k)
                below[j] += 1
                entries += 1
                visited[j] = k
                j = parent[j]
        if entries > entry_limit:
            break
    work = 0.0
    for count in below:
        work += count * (count + 1.0) / 2
    return Tree(order, parent, below, entries, work)


@kernel
def postordered(tree: Tree) -> Tree:
    """The same elimination with each subtree contiguous, which supernodes need."""
    size, parent = len(tree.order), tree.parent
    descendants, next_free, rank = ints(size + 1), ints(size + 1), ints(size + 1)
    for j in range(size):
        descendants[parent[j]] += descendants[j] + 1
    rank[size], next_free[size] = size, size - 1
    order, new_parent, below = ints(size), ints(size), ints(size)
    for j in range(size - 1, -1, -1):
        k = rank[j] = next_free[parent[j]]
        next_free[parent[j]] -= descendants[j] + 1
        next_free[j] = k - 1
        order[k], new_parent[k], below[k] = tree.order[j], rank[parent[j]], tree.below[j]
    return Tree(order, new_parent, below, tree.entries, tree.work)


@kernel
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
