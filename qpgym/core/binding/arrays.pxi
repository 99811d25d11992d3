# Between NumPy's arrays and the core's pointers. The usual forms are read where they lie, and
# `qpgym.validation` converts any other, or names what is wrong with it.

# The compressed types met so far. Asking SciPy each time would cost more than a small set-up.
cdef dict LAYOUTS = {validation.ByColumns: QPG_BY_COLUMNS}


cdef inline bint holds(object array, int type_number, int dimensions):
    return (
        cnp.PyArray_CheckExact(array)
        and cnp.PyArray_TYPE(array) == type_number
        and cnp.PyArray_NDIM(array) == dimensions
        and cnp.PyArray_ISBEHAVED_RO(array)
    )


cdef inline bint is_vector(object array, int type_number):
    return holds(array, type_number, 1) and cnp.PyArray_IS_C_CONTIGUOUS(array)


cdef inline Py_ssize_t length(object array, int axis=0):
    return cnp.PyArray_DIM(array, axis)


cdef inline double *doubles(object array):
    return NULL if array is None else <double *> cnp.PyArray_DATA(array)


cdef inline object new_vector(cnp.npy_intp size, int type_number):
    return cnp.PyArray_EMPTY(1, &size, type_number, 0)


cdef object copy_of(const double *source, Py_ssize_t size):
    vector = new_vector(size, cnp.NPY_FLOAT64)
    memcpy(doubles(vector), source, size * sizeof(double))
    return vector


cdef object copy_of_indices(const int32_t *source, Py_ssize_t size):
    vector = new_vector(size, cnp.NPY_INT32)
    memcpy(cnp.PyArray_DATA(vector), source, size * sizeof(int32_t))
    return vector


cdef object view_of(const double *source, cnp.npy_intp size, object owner):
    vector = cnp.PyArray_SimpleNewFromData(1, &size, cnp.NPY_FLOAT64, <void *> source)
    cnp.PyArray_CLEARFLAGS(vector, cnp.NPY_ARRAY_WRITEABLE)
    cnp.set_array_base(vector, owner)
    return vector


cdef object plain_vector(str name, object given, Py_ssize_t size):
    """None, or a contiguous vector of that size."""
    if given is None or (is_vector(given, cnp.NPY_FLOAT64) and length(given) == size):
        return given
    vector = validation.as_vector(name, given, size)
    if not (is_vector(vector, cnp.NPY_FLOAT64) and length(vector) == size):
        raise TypeError(f"{name} could not be read as a vector")
    return vector


cdef object try_view(object given, Py_ssize_t *rows, Py_ssize_t columns, qpg_matrix *view):
    """What must stay alive for the view, or None if the matrix is in no usual form.

    A negative `rows` takes the matrix's own.
    """
    cdef Py_ssize_t height, width
    memset(view, 0, sizeof(qpg_matrix))
    if holds(given, cnp.NPY_FLOAT64, 2):
        height, width, owner = length(given, 0), length(given, 1), given
        view.layout, view.value = QPG_DENSE, doubles(given)
        view.row_step = cnp.PyArray_STRIDE(given, 0) // <Py_ssize_t> sizeof(double)
        view.column_step = cnp.PyArray_STRIDE(given, 1) // <Py_ssize_t> sizeof(double)
    elif (kind := LAYOUTS.get(type(given))) is not None and len(shape := given.shape) == 2:
        height, width = shape
        owner = start, index, value = given.indptr, given.indices, given.data
        view.layout = kind
        if not (
            is_vector(start, cnp.NPY_INT32)
            and is_vector(index, cnp.NPY_INT32)
            and is_vector(value, cnp.NPY_FLOAT64)
            and length(start) == (height if view.layout == QPG_BY_ROWS else width) + 1
            and length(index) == length(value)
        ):
            return None
        view.start = <int32_t *> cnp.PyArray_DATA(start)
        view.index = <int32_t *> cnp.PyArray_DATA(index)
        view.value, view.count = doubles(value), length(value)
    else:
        return None
    if width != columns or (height != rows[0] if rows[0] >= 0 else height < 0):
        return None
    rows[0] = height
    return owner


cdef object view_matrix(
    str name, object given, Py_ssize_t *rows, Py_ssize_t columns, qpg_matrix *view
):
    """Point `view` at P or A, and return what must stay alive for it."""
    owner = None if given is None else try_view(given, rows, columns, view)
    if owner is not None:
        return owner
    plain = validation.as_matrix(name, given, rows[0] if rows[0] >= 0 else None, columns)
    if plain is None:
        memset(view, 0, sizeof(qpg_matrix))
        rows[0] = max(rows[0], 0)
        return None
    if not cnp.PyArray_Check(plain):
        LAYOUTS[type(plain)] = QPG_BY_ROWS if plain.format == "csr" else QPG_BY_COLUMNS
        if validation.is_sparse(given) and given.format == plain.format:
            LAYOUTS[type(given)] = LAYOUTS[type(plain)]
    if (owner := try_view(plain, rows, columns, view)) is None:
        raise TypeError(f"{name} could not be read as a matrix")
    return owner


cdef int require_dimension(str what, Py_ssize_t size) except -1:
    if size > limits.MAX_DIMENSION:
        limits.require(what, size, "MAX_DIMENSION")
    if size > INT32_MAX:
        raise ProblemError(f"{what} is {size:,}, which is past what 32-bit indices reach")
    return 0


cdef tuple view_problem(P, q, A, l, u, qpg_problem *problem):
    """Point `problem` at the parts, and return what must stay alive for it."""
    cdef Py_ssize_t n, m = -1
    memset(problem, 0, sizeof(qpg_problem))
    if not is_vector(q, cnp.NPY_FLOAT64):
        q = validation.as_vector("q", q)
    n = len(q)
    if n == 0:
        raise ProblemError("q is empty; a problem needs at least one variable")
    require_dimension("the length of q", n)
    q, P = plain_vector("q", q, n), view_matrix("P", P, &n, n, &problem.P)
    if A is None and (l is not None or u is not None):
        validation.require_no_bounds(l, u)
    A = view_matrix("A", A, &m, n, &problem.A)
    require_dimension("the number of rows of A", m)
    l, u = plain_vector("l", l, m), plain_vector("u", u, m)
    problem.n, problem.m = <int32_t> n, <int32_t> m
    problem.q, problem.l, problem.u = doubles(q), doubles(l), doubles(u)
    return P, q, A, l, u


cdef tuple view_weights(soft, soft_quadratic, qpg_problem *problem):
    """Point a problem that has its sizes at the weights, and return what must stay alive."""
    soft = plain_vector("soft", soft, problem.m)
    soft_quadratic = plain_vector("soft_quadratic", soft_quadratic, problem.m)
    problem.soft, problem.soft_quadratic = doubles(soft), doubles(soft_quadratic)
    return soft, soft_quadratic


def read_weights(soft, soft_quadratic, int32_t m):
    """Checked copies, with a value for each row. Either may be None."""
    cdef qpg_problem problem
    memset(&problem, 0, sizeof(problem))
    problem.m = m
    weights = view_weights(soft, soft_quadratic, &problem)
    check(qpg_check_vectors(&problem, NULL, NULL, NULL))
    return tuple([None if each is None else each.copy() for each in weights])


cdef object error_of(qpg_fault fault):
    code = qpg_error_name(fault.error).decode()
    part = chr(fault.part) if fault.name == NULL else fault.name.decode()
    return faults.error_for(code, part, fault.row, fault.column, fault.value, fault.other_value)


cdef int check(qpg_fault fault) except -1:
    if fault.error != QPG_OK:
        raise error_of(fault)
    return 0


cdef int64_t limit_of(object value) except? -1:
    return value if type(value) is int and 0 <= value < 2**62 else int(min(value, 2**62))


@cython.final
@cython.no_gc
cdef class Taker:
    """Gets a copy of a matrix from the core."""

    cdef object matrix, error

    cdef qpg_taker for_core(self) noexcept:
        return qpg_taker(<void *> self, make_room)

    cdef object taken(self):
        if self.error is not None:
            raise self.error
        return self.matrix


cdef qpg_columns make_room(void *context, int32_t columns, size_t count) noexcept with gil:
    try:
        start = new_vector(columns + 1, cnp.NPY_INT32)
        index, value = new_vector(count, cnp.NPY_INT32), new_vector(count, cnp.NPY_FLOAT64)
        (<Taker> context).matrix = Sparse(start, index, value)
    except BaseException as error:
        (<Taker> context).error = error
        return qpg_columns(NULL, NULL, NULL)
    return qpg_columns(
        <int32_t *> cnp.PyArray_DATA(start), <int32_t *> cnp.PyArray_DATA(index), doubles(value)
    )


cdef object copy_of_matrix(const qpg_solver *solver, char name, bint scaled, bint with_zeros):
    cdef Taker taker = Taker.__new__(Taker)
    cdef qpg_taker for_core = taker.for_core()
    qpg_copy_matrix(solver, name, scaled, with_zeros, &for_core)
    return taker.taken()


cdef object tidy(str name, const qpg_matrix *view, int32_t rows, int32_t columns):
    """A checked copy by columns: sorted, without duplicates or zeros, and for P symmetric."""
    cdef Taker taker = Taker.__new__(Taker)
    cdef qpg_taker for_core = taker.for_core()
    cdef qpg_host host
    cdef qpg_fault fault
    cdef qpg_settings settings = qpg_default_settings()
    cdef char letter = ord(name)
    memset(&host, 0, sizeof(host))
    host.allocate, host.release = malloc, free
    settings.max_nonzeros = limit_of(limits.MAX_NONZEROS)
    with nogil:
        fault = qpg_read_matrix(letter, view, rows, columns, &settings, &host, &for_core)
    check(fault)
    return taker.taken()


def read_matrix(str name, given, rows, Py_ssize_t columns):
    """A checked copy of a matrix, and its number of rows, which `rows` may leave open."""
    cdef qpg_matrix view
    cdef Py_ssize_t height = -1 if rows is None else rows
    if columns < 0:
        raise ProblemError(f"{name} cannot have {columns} columns")
    require_dimension(f"the number of columns of {name}", columns)
    if name == "P":
        height = columns
    _alive = view_matrix(name, given, &height, columns, &view)
    require_dimension(f"the number of rows of {name}", height)
    try:
        return tidy("P" if name == "P" else "A", &view, <int32_t> height, <int32_t> columns), height
    except ProblemError as error:
        raise error if name in ("P", "A") else faults.renamed(error, "A", name) from None


def read_problem(P, q, A, l, u):
    """A checked copy of a problem. All but q may be None."""
    cdef qpg_problem given
    _alive = view_problem(P, q, A, l, u, &given)
    P, A = tidy("P", &given.P, given.n, given.n), tidy("A", &given.A, given.m, given.n)
    q = new_vector(given.n, cnp.NPY_FLOAT64)
    l, u = new_vector(given.m, cnp.NPY_FLOAT64), new_vector(given.m, cnp.NPY_FLOAT64)
    check(qpg_check_vectors(&given, doubles(q), doubles(l), doubles(u)))
    return Data(P, q, A, l, u)
