"""The elimination tree of an ordering and its fill, in time almost linear in the graph."""

from typing import NamedTuple

from qpgym.engine.arrays import ints
from qpgym.engine.graph import Graph, inverse_permutation
from qpgym.engine.jit import Ints, builder, kernel


class Tree(NamedTuple):
    """A postordered elimination: each subtree is contiguous, which supernodes need."""

    order: Ints
    """The nodes in order of elimination. The other fields are numbered by that order."""
    parent: Ints
    """The number of nodes, for a root."""
    below: Ints
    """Entries of each column of L under the diagonal."""
    entries: int
    """Their total."""
    work: float
    """Multiply-adds of one factorization."""


@builder
def eliminate(graph: Graph, order: Ints) -> Tree:
    order, parent, first_descendant = _postordered(order, _parents(graph, order))
    below = _column_counts(graph, order, parent, first_descendant)
    entries, work = 0, 0.0
    for count in below:
        entries, work = entries + count, work + count * (count + 1.0) / 2
    return Tree(order, parent, below, entries, work)


@builder
def _parents(graph: Graph, order: Ints) -> Ints:
    """Liu's method, with path compression."""
    start, neighbour, size = graph.start, graph.neighbour, len(order)
    position, parent, ancestor = inverse_permutation(order), ints(size), ints(size)
    for k in range(size):
        parent[k] = ancestor[k] = size
        for p in range(start[order[k]], start[order[k] + 1]):
            j = position[neighbour[p]]
            while j < k:
                above, ancestor[j] = ancestor[j], k
                if above == size:
                    parent[j] = k
                j = above
    return parent


@builder
def _postordered(order: Ints, parent: Ints) -> tuple[Ints, Ints, Ints]:
    """The new order, the parents in it, and where each node's subtree begins."""
    size = len(order)
    descendants, next_free, rank = ints(size + 1), ints(size + 1), ints(size + 1)
    for j in range(size):
        descendants[parent[j]] += descendants[j] + 1
    rank[size], next_free[size] = size, size - 1
    new_order, new_parent, first = ints(size), ints(size), ints(size)
    for j in range(size - 1, -1, -1):
        k = rank[j] = next_free[parent[j]]
        next_free[parent[j]] -= descendants[j] + 1
        next_free[j] = k - 1
        new_order[k], new_parent[k], first[k] = order[j], rank[parent[j]], k - descendants[j]
    return new_order, new_parent, first


@builder
def _column_counts(graph: Graph, order: Ints, parent: Ints, first: Ints) -> Ints:
    """Gilbert, Ng and Peyton's method.

    A row of L is a subtree. Put +1 at each of its leaves, −1 where consecutive leaves' paths
    meet and −1 at its root: a column's count is then the sum over the column's own subtree.
    """
    start, neighbour, size = graph.start, graph.neighbour, len(order)
    position, weight = inverse_permutation(order), ints(size + 1)
    after_last_leaf, finished_parent = ints(size), ints(size)
    for j in range(size):
        for p in range(start[order[j]], start[order[j] + 1]):
            row = position[neighbour[p]]
            if row > j and after_last_leaf[row] <= first[j]:
                weight[j] += 1
                last = after_last_leaf[row] - 1
                weight[row if last < 0 else _open_ancestor(finished_parent, last, j)] -= 1
                after_last_leaf[row] = j + 1
        finished_parent[j] = parent[j]
    for j in range(size):
        weight[parent[j]] += weight[j]
    return weight[:size]


@kernel
def _open_ancestor(finished_parent: Ints, node: int, current: int) -> int:
    """The node's first ancestor from `current` on, halving the path to it."""
    while node < current:
        if finished_parent[node] < current:
            finished_parent[node] = finished_parent[finished_parent[node]]
        node = finished_parent[node]
    return node
