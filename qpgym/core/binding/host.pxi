# What Python lends the core: memory, a clock, Ctrl-C, METIS and BLAS. And its settings and policy.

cdef double SECONDS_BETWEEN_SIGNAL_CHECKS = 0.02


@cython.final
@cython.no_gc
cdef class Watch:
    """Tells a call into the core when to stop, and keeps the exception if that was the reason."""

    cdef double deadline, next_signal_check
    cdef double loading_time  # Spent importing libraries, which is not the user's work.
    cdef SharedFlag cancelled
    cdef object error

    cdef void start(self, double now, double time_limit) noexcept nogil:
        self.deadline, self.loading_time = now + time_limit, 0
        self.next_signal_check = now + SECONDS_BETWEEN_SIGNAL_CHECKS

    cdef void fail(self, error) noexcept:
        self.error = error
        set_flag(&self.cancelled, True)

    cdef void check_signals(self) noexcept with gil:
        try:
            PyErr_CheckSignals()
        except BaseException as error:
            self.fail(error)

    cdef object load(self, loader):
        cdef double started = monotonic_seconds()
        library = loader()
        self.loading_time += monotonic_seconds() - started
        return library

    cdef int reraise(self) except -1:
        if self.error is not None:
            error, self.error = self.error, None
            set_flag(&self.cancelled, False)
            raise error
        return 0

    cdef qpg_host host(self) noexcept nogil:
        cdef qpg_host host
        memset(&host, 0, sizeof(host))
        host.allocate, host.release, host.context = malloc, free, <void *> self
        host.should_stop, host.dissect, host.find_dgemm = should_stop_now, dissect, find_dgemm
        return host


cdef flag should_stop_now(void *context) noexcept nogil:
    cdef double now = monotonic_seconds()
    if now > (<Watch> context).next_signal_check and not is_set(&(<Watch> context).cancelled):
        (<Watch> context).check_signals()
        (<Watch> context).next_signal_check = monotonic_seconds() + SECONDS_BETWEEN_SIGNAL_CHECKS
    if is_set(&(<Watch> context).cancelled):
        return True
    return now > (<Watch> context).deadline + (<Watch> context).loading_time


cdef flag dissect(
    void *context, int32_t size, const int32_t *start, const int32_t *neighbour, int32_t *order
) noexcept with gil:
    cdef Watch watch = <Watch> context
    cdef double time_left = watch.deadline + watch.loading_time - monotonic_seconds()
    try:
        if not libraries.dissection_fits(start[size], time_left):
            return False
        if watch.load(libraries.metis) is None:
            return False
        found = libraries.nested_dissection(
            copy_of_indices(start, size + 1), copy_of_indices(neighbour, start[size])
        )
        if not (is_vector(found, cnp.NPY_INT32) and length(found) == size):
            return False
        memcpy(order, cnp.PyArray_DATA(found), size * sizeof(int32_t))
        return True
    except BaseException as error:
        watch.fail(error)
        return False


cdef qpg_dgemm find_dgemm(void *context) noexcept with gil:
    try:
        capsule = (<Watch> context).load(libraries.dgemm)
        if capsule is None:
            return NULL
        return <qpg_dgemm> PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
    except BaseException as error:
        (<Watch> context).fail(error)
        return NULL


cdef qpg_settings read_protocol(protocol) except *:
    cdef qpg_settings settings = qpg_default_settings()
    settings.alpha, settings.sigma = protocol.alpha, protocol.sigma
    settings.log_rho_min, settings.log_rho_max = protocol.log_rho_min, protocol.log_rho_max
    settings.eps_abs, settings.eps_rel = protocol.eps_abs, protocol.eps_rel
    settings.interval, settings.max_iter = protocol.interval, protocol.max_iter
    settings.check_gap, settings.safeguard = protocol.check_gap, protocol.safeguard
    settings.scaled_termination = protocol.scaled_termination
    settings.scaling = <qpg_scaling> <int> scalings.index(protocol.scaling)
    return settings


# Reading one takes a twentieth of a tiny solve, and a protocol never changes.
cdef object last_protocol = FAST
cdef qpg_settings last_settings = read_protocol(FAST)


cdef qpg_settings settings_of(protocol) except *:
    global last_protocol, last_settings
    cdef qpg_settings settings = last_settings
    if protocol is not last_protocol:
        settings = read_protocol(protocol)
        last_protocol, last_settings = protocol, settings
    settings.max_nonzeros = limit_of(limits.MAX_NONZEROS)
    settings.max_factor_entries = limit_of(limits.MAX_FACTOR_ENTRIES)
    settings.cache_bytes = min(limit_of(limits.MAX_CACHE_BYTES), SIZE_MAX // 4)
    return settings


cdef tuple checked_network(hidden, heads):
    hidden, heads = (np.array(w, np.float32, order="C") for w in (hidden, heads))
    width, shapes = len(hidden) if hidden.ndim == 2 else 0, (hidden.shape, heads.shape)
    expected = ((width, QPG_ROW_FEATURES), (QPG_HEADS, QPG_ROW_FEATURES + width))
    if shapes != expected or not 1 <= width <= QPG_MAX_HIDDEN:
        raise PolicyError(
            f"a compact policy's weights must have shapes (H, {QPG_ROW_FEATURES}) and "
            f"({QPG_HEADS}, {QPG_ROW_FEATURES} + H) with H up to {QPG_MAX_HIDDEN}, got {shapes}"
        )
    return hidden, heads


@cython.final
cdef class NativePolicy:
    """A policy that the solve loop runs without Python.

    `kind` is `osqp`, `active-set` with its `step` in decades, or `compact` with its weights.
    """

    cdef qpg_policy policy
    cdef readonly str kind
    cdef tuple network, resolver

    def __cinit__(
        self, str kind, double step=0.0, hidden=None, heads=None, bint hands_over=False,
        bint opens=False, resolve_hidden=None, resolve_heads=None,
    ):
        kinds = {"osqp": QPG_OSQP_RULE, "active-set": QPG_ACTIVE_SET_RULE, "compact": QPG_COMPACT}
        self.kind, self.policy.kind, self.policy.step = kind, kinds[kind], step
        self.policy.hands_over, self.policy.opens = hands_over, opens
        self.network = self.resolver = None, None
        if kind == "compact":
            self.network = hidden, heads = checked_network(hidden, heads)
            self.policy.width = len(hidden)
            self.policy.hidden = <float *> cnp.PyArray_DATA(hidden)
            self.policy.heads = <float *> cnp.PyArray_DATA(heads)
        if kind == "compact" and (resolve_hidden is not None or resolve_heads is not None):
            self.resolver = hidden, heads = checked_network(resolve_hidden, resolve_heads)
            if len(hidden) != self.policy.width:
                raise PolicyError("a compact policy's two networks must have one width")
            self.policy.resolve_hidden = <float *> cnp.PyArray_DATA(hidden)
            self.policy.resolve_heads = <float *> cnp.PyArray_DATA(heads)
        check(qpg_check_policy(&self.policy))

    def __reduce__(self):
        weights = [None if w is None else w.copy() for w in self.network + self.resolver]
        switches = self.policy.hands_over, self.policy.opens
        return core.native_policy, (
            self.kind, self.policy.step, *weights[:2], *switches, *weights[2:]
        )


cdef qpg_policy EXTERNAL
EXTERNAL.kind = QPG_EXTERNAL
