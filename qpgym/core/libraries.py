"""Libraries that the core borrows for large problems. Each is imported when first needed."""

import functools
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

DISSECTION_SECONDS_PER_EDGE = 5e-6
"""A cautious guess. METIS cannot be stopped, so it starts only if the time limit has room."""
_DGEMM_SIGNATURE = re.compile(
    r'"void \({c}, {c}, {i}, {i}, {i}, {d}, {d}, {i}, {d}, {i}, {d}, {d}, {i}\)"'.format(
        c=r"char \*", i=r"int \*", d=r"(double|\w+_d) \*"
    )
)


@functools.cache
def dgemm() -> Any:
    """The capsule in which SciPy offers its BLAS routine to compiled code.

    None unless its integers are the C ints that the core passes: SciPy can be built with 64 bits.
    """
    from scipy.linalg import cython_blas

    capsule = cython_blas.__pyx_capi__["dgemm"]
    # Cython names a capsule by its signature, and only the repr shows the name to Python.
    return capsule if _DGEMM_SIGNATURE.search(repr(capsule)) else None


@functools.cache
def metis() -> Any:
    """None where it is not installed: it has no wheel for Windows or ARM Linux."""
    try:
        import pymetis
    except ImportError:
        return None
    return pymetis


def dissection_fits(edges: int, seconds: float) -> bool:
    return edges * DISSECTION_SECONDS_PER_EDGE < seconds


def nested_dissection(start: NDArray[np.int32], neighbour: NDArray[np.int32]) -> NDArray[np.int32]:
    graph = metis().CSRAdjacency(start.astype(np.int64), neighbour.astype(np.int64))
    return np.array(metis().nested_dissection(graph)[0], np.int32)
