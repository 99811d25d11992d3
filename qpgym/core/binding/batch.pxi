# Many problems, solved by any number of threads with no Python per problem.

cdef struct Outcome:
    int32_t status, stage
    int64_t iterations, factorizations
    double objective, primal_residual, dual_residual, gap


cdef struct Share:
    Py_ssize_t next, end


@cython.final
cdef class Batch:
    """Problems and room for their results. Each thread calls `check`, and then each `solve`."""

    cdef qpg_problem *problems  # All of them, or only the first if the rest follow by `steps`.
    cdef bint strided
    cdef Py_ssize_t[5] steps
    cdef Py_ssize_t count, first_bad
    cdef Py_ssize_t[2] claimed  # Problems that threads have taken, to check and to solve.
    cdef qpg_fault fault
    cdef qpg_settings settings
    cdef double time_limit
    cdef NativePolicy policy
    cdef list alive, watches
    cdef PyThread_type_lock lock
    cdef bint cancelled, polishes
    cdef int64_t *x_start
    cdef int64_t *y_start
    cdef double *all_x
    cdef double *all_y
    cdef const double *of_x
    cdef const double *of_y
    cdef Outcome *outcomes
    cdef tuple arrays  # Those that the pointers above point into.
    cdef readonly dict certificates

    def __cinit__(
        self, Py_ssize_t count, problem_at, tuple stacks, protocol, NativePolicy policy not None,
        double time_limit, bint polishes=False,
    ):
        """`problem_at(k)` gives the parts of problem k.

        `stacks` is None, or says how all problems follow from the first: for each part, None if
        it is shared, or else the array with a leading batch axis.
        """
        cdef Py_ssize_t k
        self.settings, self.policy, self.time_limit = settings_of(protocol), policy, time_limit
        self.polishes = polishes
        self.alive, self.watches, self.certificates = [stacks], [], {}
        self.strided, outcomes = stacks is not None, np.zeros(count, OUTCOME)
        self.problems = <qpg_problem *> calloc(1 + count * (not self.strided), sizeof(qpg_problem))
        self.x_start = <int64_t *> calloc(count + 1, 2 * sizeof(int64_t))
        self.lock = PyThread_allocate_lock()
        if self.problems == NULL or self.x_start == NULL or self.lock == NULL:
            raise MemoryError(f"no room for a batch of {count:,} problems")
        self.y_start = self.x_start + count + 1
        for k in range(min(count, 1) if self.strided else count):
            try:
                P, q, A, l, u = problem_at(k)
                self.alive.append(view_problem(P, q, A, l, u, &self.problems[k]))
            except ProblemError as error:
                raise ProblemError(f"problem {k}: {error}") from None
        if self.strided and count > 0:
            self.find_steps(count, stacks)
        for k in range(count):
            self.x_start[k + 1] = self.x_start[k] + self.problem(k).n
            self.y_start[k + 1] = self.y_start[k] + self.problem(k).m
        x, y = np.zeros(self.x_start[count]), np.zeros(self.y_start[count])
        self.arrays, self.all_x, self.all_y = (x, y, outcomes), doubles(x), doubles(y)
        self.outcomes = <Outcome *> cnp.PyArray_DATA(outcomes)
        self.count = self.first_bad = count

    def __dealloc__(self):
        free(self.problems)
        free(self.x_start)
        if self.lock != NULL:
            PyThread_free_lock(self.lock)

    cdef int find_steps(self, Py_ssize_t count, tuple stacks) except -1:
        cdef qpg_problem *first = self.problems
        cdef Py_ssize_t k, n = first.n, m = first.m
        cdef const double *bases[5]
        bases[:] = [first.P.value, first.q, first.A.value, first.l, first.u]
        for k, shape in enumerate(((n, n), (n,), (m, n), (m,), (m,))):
            stack = stacks[k]
            if stack is None or stack.size == 0:
                continue
            wanted = count, *shape
            fits = holds(stack, cnp.NPY_FLOAT64, len(wanted)) and stack.shape == wanted
            if not (fits and cnp.PyArray_IS_C_CONTIGUOUS(stack) and doubles(stack) == bases[k]):
                raise ProblemError(f"{'PqAlu'[k]} must have shape {wanted}, got {stack.shape}")
            self.steps[k] = stack.size // count
        return 0

    cdef qpg_problem problem(self, Py_ssize_t k) noexcept nogil:
        cdef qpg_problem problem = self.problems[0 if self.strided else k]
        if self.steps[0]: problem.P.value += k * self.steps[0]
        if self.steps[1]: problem.q += k * self.steps[1]
        if self.steps[2]: problem.A.value += k * self.steps[2]
        if self.steps[3]: problem.l += k * self.steps[3]
        if self.steps[4]: problem.u += k * self.steps[4]
        return problem

    cdef Py_ssize_t claim(self, int phase, Watch watch, Share *share) noexcept nogil:
        """This thread's next problem, or -1. It takes several, so that threads seldom meet."""
        watch.deadline = INFINITY
        if should_stop_now(<void *> watch):
            return -1
        if share.next == share.end:
            PyThread_acquire_lock(self.lock, WAIT_LOCK)
            share.next = share.end = self.claimed[phase]
            if share.next < self.first_bad:
                share.end += min(1 + (self.count - share.next) // 128, 32)
            self.claimed[phase] = share.end
            PyThread_release_lock(self.lock)
        if share.next == share.end:
            return -1
        share.next += 1
        return share.next - 1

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
        set_flag(&watch.cancelled, self.cancelled)
        self.watches.append(watch)
        return watch

    cdef qpg_host host_for(self, Watch watch) noexcept nogil:
        cdef qpg_host host = watch.host()
        host.find_dgemm = NULL  # BLAS has threads of its own, which would fight these.
        return host

    def cancel(self):
        self.cancelled = True
        for watch in self.watches:
            set_flag(&(<Watch> watch).cancelled, True)

    def raise_fault(self):
        """Raise the error of the first problem that has one."""
        if self.first_bad < self.count:
            error = error_of(self.fault)
            raise type(error)(f"problem {self.first_bad}: {error}")

    def check(self):
        """Look for bad data. What a problem shares with the first is looked at once."""
        cdef Watch watch = self.new_watch()
        cdef qpg_host host = self.host_for(watch)
        cdef qpg_problem problem
        cdef Share share = Share(0, 0)
        cdef Py_ssize_t k
        with nogil:
            while (k := self.claim(0, watch, &share)) >= 0:
                problem = self.problem(k)
                self.report(k, qpg_check_problem(
                    &problem, self.problems if k else NULL, &self.settings, &host
                ))
        watch.reraise()

    def differentiate_at(self, x, y, of_x, of_y):
        """Make `solve` give qpg_differentiate's results at these answers, as x, y and status."""
        cdef Py_ssize_t n = self.x_start[self.count], m = self.y_start[self.count]
        x, y = plain_vector("x", np.ravel(x), n), plain_vector("y", np.ravel(y), m)
        of_x = plain_vector("the gradient in x", np.ravel(of_x), n)
        of_y = plain_vector("the gradient in y", np.ravel(of_y), m)
        memcpy(self.all_x, doubles(x), n * sizeof(double))
        memcpy(self.all_y, doubles(y), m * sizeof(double))
        self.alive.append((of_x, of_y))
        self.of_x, self.of_y = doubles(of_x), doubles(of_y)

    def solve(self):
        cdef Watch watch = self.new_watch()
        cdef qpg_host host = self.host_for(watch)
        cdef qpg_solver *solver = NULL
        cdef qpg_problem problem, previous
        cdef qpg_fault fault
        cdef bint ready
        cdef Share share = Share(0, 0)
        cdef Py_ssize_t k
        with nogil:
            while (k := self.claim(1, watch, &share)) >= 0:
                problem = self.problem(k)
                watch.deadline, watch.loading_time = monotonic_seconds() + self.time_limit, 0
                ready = solver != NULL and qpg_progress_of(solver).is_set_up
                if ready and qpg_share_matrices(&problem, &previous):
                    fault = qpg_update_vectors(solver, problem.q, problem.l, problem.u)
                    qpg_cold_start(solver)
                else:
                    qpg_free(solver)
                    solver = qpg_setup(&problem, &self.settings, &host, &fault)
                previous = problem
                self.report(k, fault)
                if solver != NULL and self.of_x != NULL:
                    self.differentiate(k, solver)
                elif solver != NULL:
                    qpg_begin(solver, True)
                    qpg_advance(solver, &self.policy.policy, INFINITY)
                    if self.polishes:
                        qpg_polish(solver, &self.policy.policy)
                    self.record(k, qpg_conclude(solver))
            qpg_free(solver)
        watch.reraise()

    cdef void differentiate(self, Py_ssize_t k, qpg_solver *solver) noexcept nogil:
        cdef double *x = self.all_x + self.x_start[k]
        cdef double *y = self.all_y + self.y_start[k]
        self.report(k, qpg_warm_start(solver, x, y))
        self.outcomes[k].status = qpg_differentiate(
            solver, self.of_x + self.x_start[k], self.of_y + self.y_start[k], x, y
        )

    cdef void record(self, Py_ssize_t k, qpg_result result) noexcept nogil:
        cdef Py_ssize_t n = self.problem(k).n, m = self.problem(k).m
        memcpy(self.all_x + self.x_start[k], result.x, n * sizeof(double))
        memcpy(self.all_y + self.y_start[k], result.y, m * sizeof(double))
        self.outcomes[k] = Outcome(
            result.status, result.stage, result.iterations, result.factorizations,
            result.objective, result.primal_residual, result.dual_residual, result.gap,
        )
        if result.certificate != NULL:
            with gil:
                size = m if result.status == QPG_PRIMAL_INFEASIBLE else n
                self.certificates[k] = copy_of(result.certificate, size)

    cdef object split(self, values, const int64_t *start):
        """By problem: as the rows of one array if they have one size, or else as a list."""
        cdef Py_ssize_t k, size = start[min(self.count, 1)]
        for k in range(self.count):
            if start[k + 1] - start[k] != size:
                return [values[start[k] : start[k + 1]] for k in range(self.count)]
        return values.reshape(self.count, size)

    def results(self):
        """x, y and a record for each problem."""
        x, y, outcomes = self.arrays
        return self.split(x, self.x_start), self.split(y, self.y_start), outcomes[:]


OUTCOME = np.dtype(
    [("status", "i4"), ("stage", "i4"), ("iterations", "i8"), ("factorizations", "i8")]
    + [(name, "f8") for name in ("objective", "primal_residual", "dual_residual", "gap")]
)
