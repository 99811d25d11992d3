# The binding. It is compiled once for each build of the core; _portable.pyi has its interface.

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from cpython.pythread cimport (
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
    PyThread_type_lock,
)
from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX, SIZE_MAX
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memmove, memset

import numpy as np

from qpgym import core, limits, validation
from qpgym.core import faults, libraries
from qpgym.core.views import Data, Iterate, Residuals, Scaling, Sparse, State
from qpgym.errors import PolicyError, ProblemError
from qpgym.protocol import FAST
from qpgym.result import Result, Status

cnp.import_array()

include "declarations.pxi"
include "names.pxi"
include "arrays.pxi"
include "host.pxi"
include "admm.pxi"
include "observation.pxi"
include "batch.pxi"

CPU_HAS_AVX2 = cpu_has_avx2()
