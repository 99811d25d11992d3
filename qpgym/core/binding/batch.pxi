# Many problems, solved by any number of threads with no Python per problem.

cdef struct Outcome:
    int32_t status, stage
    int64_t iterations, factorizations
    double objective, primal_residual, dual_residual, gap


@cython.final
cdef class Batch:
    """Problems and room for their results. Each thread calls `check`, and then each `solve`."""

    cdef qpg_problem *problems
    cdef Py_ssize_t count, first_bad
    cdef Py_ssize_t[2] claimed  # Problems that threads have taken, to check and to solve.
    cdef qpg_fault fault
    cdef qpg_settings settings
    cdef double time_limit
    cdef NativePolicy policy
    cdef list alive, watches
    cdef PyThread_type_lock lock
    cdef bint cancelled
    cdef int64_t[::1] x_start, y_start
    cdef double[::1] all_x, all_y
    cdef Outcome[::1] all_outcomes
    cdef readonly dict certificates

    def __cinit__(
        self, Py_ssize_t count, problem_at, tuple stacks, protocol, NativePolicy policy not None,
        double time_limit,
    ):
        """`problem_at(k)` gives the parts of problem k.

        `stacks` is None, or says how all problems follow from the first: for each part, None if
        it is shared, or else the array with a leading batch axis.
        """
        cdef Py_ssize_t k
        self.settings, self.policy, self.time_limit = settings_of(protocol), policy, time_limit
        self.alive, self.watches, self.certificates = [stacks], [], {}
        self.x_start, self.y_start = np.zeros((2, count + 1), np.int64)
        self.problems = <qpg_problem *> calloc(max(count, 1), sizeof(qpg_problem))
        self.lock = PyThread_allocate_lock()
        if self.problems == NULL or self.lock == NULL:
            raise MemoryError(f"no room for a batch of {count:,} problems")
        for k in range(count if stacks is None else min(count, 1)):
            try:
                P, q, A, l, u = problem_at(k)
                self.alive.append(view_problem(P, q, A, l, u, &self.problems[k]))
            except ProblemError as error:
                raise ProblemError(f"problem {k}: {error}") from None
        if stacks is not None and count > 0:
            self.repeat_first(count, stacks)
        for k in range(count):
            self.x_start[k + 1] = self.x_start[k] + self.problems[k].n
            self.y_start[k + 1] = self.y_start[k] + self.problems[k].m
        self.all_x = np.zeros(self.x_start[count] + 1)
        self.all_y = np.zeros(self.y_start[count] + 1)
        self.all_outcomes = np.zeros(count, OUTCOME)
        self.count = self.first_bad = count

    def __dealloc__(self):
        free(self.problems)
        if self.lock != NULL:
            PyThread_free_lock(self.lock)

    cdef int repeat_first(self, Py_ssize_t count, tuple stacks) except -1:
        cdef qpg_problem *first = self.problems
        cdef Py_ssize_t k, n = first.n, m = first.m
        cdef Py_ssize_t[5] steps
        cdef const double *bases[5]
        bases[:] = [first.P.value, first.q, first.A.value, first.l, first.u]
        for k, shape in enumerate(((n, n), (n,), (m, n), (m,), (m,))):
            stack, steps[k] = stacks[k], 0
            if stack is None or stack.size == 0:
                continue
            fits = holds(stack, cnp.NPY_FLOAT64, len(shape) + 1) and stack.shape == (count, *shape)
            if not (fits and cnp.PyArray_IS_C_CONTIGUOUS(stack) and doubles(stack) == bases[k]):
                raise ProblemError(f"{'PqAlu'[k]} must have shape {(count, *shape)}, got {stack.shape}")
            steps[k] = stack.size // count
        for k in range(1, count):
            self.problems[k] = first[0]
            if steps[0]: self.problems[k].P.value += k * steps[0]
            if steps[1]: self.problems[k].q += k * steps[1]
            if steps[2]: self.problems[k].A.value += k * steps[2]
            if steps[3]: self.problems[k].l += k * steps[3]
            if steps[4]: self.problems[k].u += k * steps[4]
        return 0

    cdef Py_ssize_t claim(self, int phase, Watch watch) noexcept nogil:
        """The next problem that no thread has taken, or -1."""
        cdef Py_ssize_t k
        watch.deadline = INFINITY
        if should_stop_now(<void *> watch):
            return -1
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        k = self.claimed[phase] if self.claimed[phase] < self.first_bad else -1
        self.claimed[phase] += k >= 0
        PyThread_release_lock(self.lock)
        return k

    cdef void report(self, Py_ssize_t k, qpg_fault fault) noexcept nogil:
        if fault.error == QPG_OK or fault.error == QPG_STOPPED:
            return
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        if k < self.first_bad:
            self.first_bad, self.fault = k, fault
        PyThread_release_lock(self.lock)

    cdef Watch new_watch(self):
        cdef Watch watch = Watch.__new__(Watch)
        watch.start(monotonic_seconds(), INFINITY)
        watch.cancelled = self.cancelled
        self.watches.append(watch)
        return watch

    cdef qpg_host host_for(self, Watch watch) noexcept nogil:
        cdef qpg_host host = watch.host()
        host.find_dgemm = NULL  # BLAS has threads of its own, which would fight these.
        return host

    def cancel(self):
        self.cancelled = True
        for watch in self.watches:
            (<Watch> watch).cancelled = True

    def raise_fault(self):
        """Raise the error of the first problem that has one."""
        if self.first_bad < self.count:
            error = error_of(self.fault)
            raise type(error)(f"problem {self.first_bad}: {error}")

    def check(self):
        """Look for bad data. What a problem shares with the first is looked at once."""
        cdef Watch watch = self.new_watch()
        cdef qpg_host host = self.host_for(watch)
        cdef Py_ssize_t k
        with nogil:
            while (k := self.claim(0, watch)) >= 0:
                self.report(k, qpg_check_problem(
                    &self.problems[k], self.problems if k else NULL, &self.settings, &host
                ))
        watch.reraise()

    def solve(self):
        cdef Watch watch = self.new_watch()
        cdef qpg_host host = self.host_for(watch)
        cdef qpg_solver *solver = NULL
        cdef qpg_problem *problem
        cdef qpg_problem *previous = NULL
        cdef qpg_fault fault
        cdef Py_ssize_t k
        with nogil:
            while (k := self.claim(1, watch)) >= 0:
                problem = &self.problems[k]
                watch.deadline, watch.loading_time = monotonic_seconds() + self.time_limit, 0
                if solver != NULL and solver.analyzed and qpg_share_matrices(problem, previous):
                    fault = qpg_update_vectors(solver, problem.q, problem.l, problem.u)
                    qpg_cold_start(solver)
                else:
                    qpg_free(solver)
                    solver = qpg_setup(problem, &self.settings, &host, &fault)
                previous = problem
                self.report(k, fault)
                if solver != NULL:
                    self.record(k, qpg_solve(solver, &self.policy.policy))
            qpg_free(solver)
        watch.reraise()

    @cython.boundscheck(False)
    @cython.initializedcheck(False)
    cdef void record(self, Py_ssize_t k, qpg_result result) noexcept nogil:
        cdef int32_t n = self.problems[k].n, m = self.problems[k].m
        memcpy(&self.all_x[self.x_start[k]], result.x, n * sizeof(double))
        memcpy(&self.all_y[self.y_start[k]], result.y, m * sizeof(double))
        self.all_outcomes[k] = Outcome(
            result.status, result.stage, result.iterations, result.factorizations,
            result.objective, result.primal_residual, result.dual_residual, result.gap,
        )
        if result.certificate != NULL:
            self.keep_certificate(k, result.certificate, m if result.status == QPG_PRIMAL_INFEASIBLE else n)

    cdef void keep_certificate(self, Py_ssize_t k, const double *ray, int32_t size) noexcept with gil:
        self.certificates[k] = copy_of(ray, size)

    def results(self):
        """All x, all y, where each problem's begin, and a record per problem."""
        return (
            np.asarray(self.all_x)[:-1], np.asarray(self.all_y)[:-1],
            np.array(self.x_start), np.array(self.y_start), np.asarray(self.all_outcomes),
        )


OUTCOME = np.dtype(
    [("status", "i4"), ("stage", "i4"), ("iterations", "i8"), ("factorizations", "i8")]
    + [(name, "f8") for name in ("objective", "primal_residual", "dual_residual", "gap")]
)
