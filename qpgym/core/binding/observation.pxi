# The graph observation, whose arrays `GraphObserver` keeps in a dict. They are checked at each
# use, since Python code can replace them.

# In bytes. Keeping one array of an observation keeps at most this much else alive.
cdef Py_ssize_t LARGEST_SHARED_BLOCK = 1 << 16


cdef inline Py_ssize_t count_of(array) noexcept:
    cdef Py_ssize_t count = 1
    cdef int axis
    for axis in range(cnp.PyArray_NDIM(array)):
        count *= cnp.PyArray_DIM(array, axis)
    return count


cdef void *entries(dict arrays, str key, Py_ssize_t least, int kind=cnp.NPY_FLOAT32) except NULL:
    array = arrays[key]
    if not (
        cnp.PyArray_CheckExact(array)
        and cnp.PyArray_TYPE(array) == kind
        and cnp.PyArray_ISCARRAY(array)
        and count_of(array) >= least
    ):
        raise ValueError(f"{key} must be a contiguous array with room for {least} entries")
    return cnp.PyArray_DATA(array)


cdef inline float *floats(dict arrays, str key, Py_ssize_t least) except NULL:
    return <float *> entries(arrays, key, least)


cdef Py_ssize_t size_of(dict arrays, str key) except -1:
    floats(arrays, key, 0)
    return count_of(arrays[key])


cdef qpg_relation relation(dict arrays, str index, str features, str mask, int width) except *:
    cdef Py_ssize_t room = min(size_of(arrays, mask), INT32_MAX)
    return qpg_relation(
        <int32_t> room, <int32_t *> entries(arrays, index, 2 * room, cnp.NPY_INT32),
        floats(arrays, features, width * room), floats(arrays, mask, room),
    )


cdef qpg_solver *observable(ADMM admm) except NULL:
    if not admm.progress().is_set_up:
        raise RuntimeError("the set-up ran out of time, so there is nothing to observe")
    return admm.solver


def write_graph(ADMM admm not None, dict arrays not None):
    """Clear the arrays, and fill in the masks and the edges."""
    for array in arrays.values():
        if bytes_of(array) > 0:
            memset(cnp.PyArray_DATA(array), 0, 4 * count_of(array))
    cdef qpg_solver *s = observable(admm)
    cdef float *variables = floats(arrays, "primal_mask", admm.n)
    cdef float *rows = floats(arrays, "dual_mask", admm.m)
    cdef int32_t k
    for k in range(admm.n):
        variables[k] = 1
    for k in range(admm.m):
        rows[k] = 1
    if not qpg_write_edges(
        s,
        relation(arrays, "p2p_index", "p2p_features", "p2p_mask", 2),
        relation(arrays, "p2d_index", "p2d_features", "p2d_mask", 1),
        relation(arrays, "d2p_index", "d2p_features", "d2p_mask", 1),
    ):
        raise ValueError("the problem has more entries than the observation has room for")


cdef float *shift(dict arrays, str key, Py_ssize_t steps, Py_ssize_t size) except NULL:
    """Drop the oldest step of a history, and return the place of the newest."""
    if size > size_of(arrays, key) // steps:
        raise ValueError(f"{key} has no room for {steps} steps")
    cdef float *history = floats(arrays, key, steps * size)
    memmove(history, history + size, (steps - 1) * size * sizeof(float))
    return history + (steps - 1) * size


def remember(ADMM admm not None, dict arrays not None):
    """Move the features that were just acted on, and that action, into the history."""
    cdef const double *log_rho = qpg_vectors_of(observable(admm)).log_rho
    cdef Py_ssize_t i, steps = max(size_of(arrays, "history_mask"), 1)
    cdef Py_ssize_t size = size_of(arrays, "primal")
    cdef Py_ssize_t rows = max(size_of(arrays, "log_rho"), admm.m)
    shift(arrays, "history_mask", steps, 1)[0] = 1
    cdef float *newest = shift(arrays, "primal_history", steps, size)
    memmove(newest, floats(arrays, "primal", size), size * sizeof(float))
    cdef float *dual = floats(arrays, "dual", rows * QPG_DUAL_FEATURES)
    newest = shift(arrays, "dual_history", steps, rows * (QPG_DUAL_FEATURES + 1))
    for i in range(admm.m):
        memmove(newest, dual + i * QPG_DUAL_FEATURES, QPG_DUAL_FEATURES * sizeof(float))
        newest[QPG_DUAL_FEATURES] = <float> log_rho[i]
        newest += QPG_DUAL_FEATURES + 1


cdef Py_ssize_t bytes_of(array) except -1:
    """With padding to a cache line."""
    if not (cnp.PyArray_CheckExact(array) and cnp.PyArray_ISCARRAY(array)) or (
        cnp.PyArray_TYPE(array) != cnp.NPY_FLOAT32 and cnp.PyArray_TYPE(array) != cnp.NPY_INT32
    ):
        raise ValueError("an observation has contiguous arrays of float32 and int32")
    return (4 * count_of(array) + 63) // 64 * 64


cdef dict duplicate(dict arrays):
    """Small copies share one block, since allocating each would take longer than a step."""
    cdef Py_ssize_t total = 0, used = 0, size
    for array in arrays.values():
        total += bytes_of(array)
    if total > LARGEST_SHARED_BLOCK:
        return {key: array.copy() for key, array in arrays.items()}
    block = new_vector(total, cnp.NPY_UINT8)
    cdef char *memory = <char *> cnp.PyArray_DATA(block)
    cdef dict twins = arrays.copy()  # A dict that need not grow fills faster.
    for key, array in arrays.items():
        if (size := bytes_of(array)) > total - used:
            raise RuntimeError("the arrays changed while they were copied")
        memcpy(memory + used, cnp.PyArray_DATA(array), 4 * count_of(array))
        twin = cnp.PyArray_SimpleNewFromData(
            cnp.PyArray_NDIM(array), cnp.PyArray_DIMS(array), cnp.PyArray_TYPE(array), memory + used
        )
        cnp.set_array_base(twin, block)
        twins[key] = twin
        used += size
    return twins


def observe(ADMM admm not None, dict arrays not None):
    """Fill in the nodes' features, and return a copy of all the arrays."""
    cdef qpg_solver *s = observable(admm)
    cdef Py_ssize_t n = admm.n, m = admm.m
    qpg_write_node_features(
        s, floats(arrays, "primal", n * QPG_PRIMAL_FEATURES),
        floats(arrays, "dual", m * QPG_DUAL_FEATURES), floats(arrays, "log_rho", m),
        floats(arrays, "residual", m), floats(arrays, "imbalance", 1),
    )
    qpg_write_row_features(s, floats(arrays, "row_features", m * QPG_ROW_FEATURES))
    return duplicate(arrays)
