"""How to factor the KKT matrix: an ordering and one of three methods, chosen by counting work."""

from qpgym.engine.arrays import Data, indices, ints, length
from qpgym.engine.elimination import Tree, eliminate
from qpgym.engine.graph import Graph, kkt_graph
from qpgym.engine.jit import Ints, builder, entry, inlined, kernel
from qpgym.engine.scaling import Problem
from qpgym.engine.structs import struct

AUTOMATIC, SCALAR, SUPERNODAL, DENSE = range(4)

BLAS_SPEEDUP = 16
"""Multiply-adds that BLAS does in the time of one indexed, sparse one."""
SUPERNODAL_WORK_PER_ENTRY = 20
"""Multiply-adds per entry of L above which BLAS repays its overhead."""


@struct
class Plan:
    problem: Problem
    method: int
    graph: Graph
    tree: Tree


@inlined
def first_plan(problem: Problem, method: int, entry_limit: int) -> tuple[Plan, bool]:
    """A plan without a library's ordering, and whether one would cost more than it could save."""
    data = problem.original
    n, fits = len(data.q), len(data.q) * (len(data.q) + len(data.l)) <= entry_limit
    if method == DENSE or (method == AUTOMATIC and fits and _dense_is_faster(problem, data)):
        graph = Graph(ints(n + 1), ints(0), indices(0), indices(0))
        return Plan(problem, DENSE, graph, eliminate(graph, _by_degree(graph))), True
    graph = kkt_graph(problem)
    edges = len(graph.neighbour) // 2
    tree = eliminate(graph, _by_degree(graph))
    good_enough = tree.entries <= 1.15 * edges or tree.work <= 6 * edges + 3000
    plan = Plan(problem, _method(tree, method), graph, tree)
    return plan, good_enough and tree.entries <= entry_limit


@entry
def better_plan(plan: Plan, order: Ints, method: int) -> tuple[Plan, int, float]:
    """The cheaper of a plan and one with another ordering; and that one's entries and work."""
    tree = eliminate(plan.graph, order)
    if plan.tree.work < tree.work:
        tree = plan.tree
    return Plan(plan.problem, _method(tree, method), plan.graph, tree), tree.entries, tree.work


@entry
def adjacency(plan: Plan) -> tuple[Ints, Ints]:
    return plan.graph.start, plan.graph.neighbour


@kernel
def _method(tree: Tree, wanted: int) -> int:
    if wanted != AUTOMATIC:
        return wanted
    return SUPERNODAL if tree.work > SUPERNODAL_WORK_PER_ENTRY * tree.entries else SCALAR


@kernel
def _dense_is_faster(problem: Problem, data: Data) -> bool:
    """Compare with an optimistic guess at the sparse work, to spare the ordering too."""
    n = len(data.q)
    by_rows = by_columns = within_P = general_rows = 0.0
    for i in range(len(data.l)):
        by_rows += length(problem.At.start, i) ** 2 / 2
        general_rows += length(problem.At.start, i) > 1
    for j in range(n):
        by_columns += length(data.A.start, j) ** 2 / 2
        within_P += length(data.P.start, j) ** 2 / 6
    dense_work = n * n * (general_rows / 2 + n / 6) / BLAS_SPEEDUP + n * (n + general_rows)
    return dense_work < min(by_rows, by_columns) + within_P + 2 * len(data.A.index)


@builder
def _by_degree(graph: Graph) -> Ints:
    """Nodes with few neighbours first. A model fitted to many data points needs no more."""
    start, size = graph.start, len(graph.start) - 1
    next_free, order = ints(size + 1), ints(size)
    for node in range(size):
        next_free[start[node + 1] - start[node] + 1] += 1
    for degree in range(size):
        next_free[degree + 1] += next_free[degree]
    for node in range(size):
        degree = start[node + 1] - start[node]
        order[next_free[degree]] = node
        next_free[degree] += 1
    return order
