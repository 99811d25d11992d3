"""Fill-reducing orderings from libraries, and the choice of a factorization."""

import contextlib
import ctypes
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import qdldl
import scipy.sparse as sp

from qpgym import limits
from qpgym.engine.arrays import Data
from qpgym.engine.graph import Graph, Tree, eliminate, kkt_graph
from qpgym.engine.jit import Ints
from qpgym.engine.kkt import DENSE, SCALAR, SUPERNODAL
from qpgym.errors import ProblemError

SUPERNODAL_WORK_PER_ENTRY = 16
"""Multiply-adds per entry of L above which BLAS repays its overhead."""
DISSECTION_WORK_PER_EDGE = 2_000
"""Multiply-adds per edge above which a second, slower ordering is worth trying."""


class Plan(NamedTuple):
    method: int
    graph: Graph
    tree: Tree


def plan_factorization(data: Data, method: int | None = None) -> Plan:
    """Order the KKT matrix and choose how to factor it, unless `method` says."""
    n, limit = len(data.q), limits.MAX_FACTOR_ENTRIES
    graph, dense = kkt_graph(data, method is None and n * (n + len(data.l)) <= limit)
    if method == DENSE:
        graph = Graph(np.zeros(n + 1, np.int64), *(part[:0] for part in graph[1:]))
    if dense or method == DENSE:
        return Plan(DENSE, graph, eliminate(graph, np.arange(n), limit))

    tree = eliminate(graph, minimum_degree(graph), limit)
    if tree.work > DISSECTION_WORK_PER_EDGE * len(graph.neighbour):
        with contextlib.suppress(ImportError):  # METIS has no wheel for Windows.
            other = eliminate(graph, nested_dissection(graph), limit)
            tree = min(tree, other, key=lambda option: (option.entries > limit, option.work))
    if tree.entries > limit:
        raise ProblemError(
            f"the factorization fills in past the limit of {limit:,} entries "
            "(qpgym.limits.MAX_FACTOR_ENTRIES)"
        )
    if method is None:
        method = SUPERNODAL if tree.work > SUPERNODAL_WORK_PER_ENTRY * tree.entries else SCALAR
    return Plan(method, graph, tree)


def minimum_degree(graph: Graph) -> Ints:
    """SuiteSparse's AMD, which the qdldl package carries."""
    size = len(graph.start) - 1
    order = np.arange(size)
    if len(graph.neighbour) == 0:
        return order
    if (amd := _exported_amd()) is None:
        return minimum_degree_by_factoring(graph)
    addresses = (ctypes.byref(ctypes.c_char.from_buffer(a)) for a in (*graph[:2], order))
    if amd(ctypes.c_int64(size), *addresses, None, None) < 0:
        raise MemoryError("out of memory while ordering the KKT matrix")
    return order


def minimum_degree_by_factoring(graph: Graph) -> Ints:
    """The same ordering through qdldl's public interface, at the price of a factorization."""
    size = len(graph.start) - 1
    edges = sp.csc_matrix((np.ones(len(graph.neighbour)), graph.neighbour, graph.start), (size,) * 2)
    return qdldl.Solver(edges + size * sp.identity(size, format="csc")).factors()[2].astype(np.int64)


def nested_dissection(graph: Graph) -> Ints:
    import pymetis

    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(graph.start, graph.neighbour))
    return np.array(order, np.int64)


@functools.cache
def _exported_amd() -> Callable[..., int] | None:
    try:
        return ctypes.CDLL(qdldl.__file__).amd_l_order
    except (OSError, AttributeError):
        return None
