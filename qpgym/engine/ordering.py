"""Fill-reducing orderings from libraries."""

import contextlib
import ctypes
import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qpgym.engine import plan as plans
from qpgym.engine.jit import Ints
from qpgym.engine.plan import Plan
from qpgym.errors import ProblemError

DISSECTION_WORK_PER_EDGE = 2_000
"""Multiply-adds per edge above which a second, slower ordering is worth trying."""
HOPELESS = 4
"""Times the limit on fill, which no other ordering would bring within it."""
AMD_DENSE = 3.0
"""AMD sets aside nodes of degree above this times √nodes. At its default, 10, they cost it more
than all the factorizations."""


def reorder(plan: Plan, method: int, limit: int) -> Plan:
    """Improve on a first plan. Raise ProblemError if its fill stays above `limit` entries."""
    start, neighbour = plans.adjacency(plan)
    plan, entries, work = plans.better_plan(plan, minimum_degree(start, neighbour), method)
    if work > DISSECTION_WORK_PER_EDGE * len(neighbour) and entries < HOPELESS * limit:
        with contextlib.suppress(ImportError):  # METIS has no wheel for Windows.
            order = nested_dissection(start, neighbour)
            plan, entries, work = plans.better_plan(plan, order, method)
    if entries > limit:
        raise ProblemError(
            f"the factorization fills in past the limit of {limit:,} entries "
            "(qpgym.limits.MAX_FACTOR_ENTRIES)"
        )
    return plan


def minimum_degree(start: Ints, neighbour: Ints) -> Ints:
    """SuiteSparse's AMD, as built into the osqp package."""
    if (amd := _exported_amd()) is None:
        return minimum_degree_by_factoring(start, neighbour)
    order, control = np.empty(len(start) - 1, np.int32), (ctypes.c_double * 5)(AMD_DENSE, 1)
    arrays = (start.astype(np.int32), neighbour.astype(np.int32), order)
    addresses = (ctypes.byref(ctypes.c_char.from_buffer(array.data)) for array in arrays)
    if amd(len(order), *addresses, control, None) < 0:
        raise MemoryError("out of memory while ordering the KKT matrix")
    return order.astype(np.int64)


def minimum_degree_by_factoring(start: Ints, neighbour: Ints) -> Ints:
    """AMD through qdldl's public interface, at the price of a factorization."""
    import qdldl

    size = len(start) - 1
    edges = sp.csc_matrix((np.ones(len(neighbour)), neighbour, start), (size, size))
    _, _, order = qdldl.Solver(edges + size * sp.identity(size, format="csc")).factors()
    return order.astype(np.int64)


def nested_dissection(start: Ints, neighbour: Ints) -> Ints:
    import pymetis

    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(start, neighbour))
    return np.array(order, np.int64)


@functools.cache
def _exported_amd() -> Callable[..., int] | None:
    """None unless this build exports the routine, with the 32-bit indices that it is given."""
    try:
        from osqp import ext_builtin

        return None if ext_builtin.OSQP_USE_LONG else ctypes.CDLL(ext_builtin.__file__).amd_order
    except (ImportError, OSError, AttributeError):
        return None
