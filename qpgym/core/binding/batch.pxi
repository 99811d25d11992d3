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
    cdef bint one_pair  # Whether all have the same P and A.
    cdef Py_ssize_t[7] steps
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
    cdef double *violations
    cdef bint starts_at_x, starts_at_y
    cdef const double *of_x
    cdef const double *of_y
    cdef Outcome *outcomes
    cdef tuple arrays  # Those that the pointers above point into.
    cdef readonly dict certificates

    def __cinit__(
        self, Py_ssize_t count, problem_at, tuple stacks, protocol, NativePolicy policy not None,
        double time_limit, bint polishes=False,
    ):
        """`problem_at(k)` gives P, q, A, l, u, soft and soft_quadratic of problem k.

        `stacks` is None, or says how all problems follow from the first: for each part, None if
        it is shared, or else the array with a leading batch axis.
        """
        cdef Py_ssize_t k
        cdef qpg_problem problem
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
                P, q, A, l, u, soft, soft_quadratic = problem_at(k)
                self.alive.append(view_problem(P, q, A, l, u, &self.problems[k]))
                if soft is not None or soft_quadratic is not None:
                    self.alive.append(view_weights(soft, soft_quadratic, &self.problems[k]))
            except ProblemError as error:
                raise ProblemError(f"problem {k}: {error}") from None
        if self.strided and count > 0:
            self.find_steps(count, stacks)
        self.one_pair = count > 1
        for k in range(count):
            problem = self.problem(k)
            self.one_pair &= qpg_share_matrices(&problem, self.problems)
            self.x_start[k + 1] = self.x_start[k] + problem.n
            self.y_start[k + 1] = self.y_start[k] + problem.m
        x, y = np.zeros(self.x_start[count]), np.zeros(self.y_start[count])
        violations = np.zeros_like(y)
        self.arrays = x, y, violations, outcomes
        self.all_x, self.all_y, self.violations = doubles(x), doubles(y), doubles(violations)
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
        cdef const double *bases[7]
        bases[:] = [
            first.P.value, first.q, first.A.value, first.l, first.u, first.soft,
            first.soft_quadratic,
        ]
        for k, shape in enumerate(((n, n), (n,), (m, n), (m,), (m,), (m,), (m,))):
            stack = stacks[k]
            if stack is None or stack.size == 0:
                continue
            wanted = count, *shape
            fits = holds(stack, cnp.NPY_FLOAT64, len(wanted)) and stack.shape == wanted
            if not (fits and cnp.PyArray_IS_C_CONTIGUOUS(stack) and doubles(stack) == bases[k]):
                name = (*"PqAlu", "soft", "soft_quadratic")[k]
                raise ProblemError(f"{name} must have shape {wanted}, got {stack.shape}")
            self.steps[k] = stack.size // count
        return 0

    cdef qpg_problem problem(self, Py_ssize_t k) noexcept nogil:
        cdef qpg_problem problem = self.problems[0 if self.strided else k]
        if self.steps[0]: problem.P.value += k * self.steps[0]
        if self.steps[1]: problem.q += k * self.steps[1]
        if self.steps[2]: problem.A.value += k * self.steps[2]
        if self.steps[3]: problem.l += k * self.steps[3]
        if self.steps[4]: problem.u += k * self.steps[4]
        if self.steps[5]: problem.soft += k * self.steps[5]
        if self.steps[6]: problem.soft_quadratic += k * self.steps[6]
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

    def sizes(self):
        """Each problem's n, and its m."""
        starts = new_vector(2 * self.count + 2, cnp.NPY_INT64)
        memcpy(cnp.PyArray_DATA(starts), self.x_start, (2 * self.count + 2) * sizeof(int64_t))
        return np.diff(starts.reshape(2, -1))

    def start_at(self, x, y):
        """Each has all problems' finite values in a row, or is None."""
        cdef Py_ssize_t n = self.x_start[self.count], m = self.y_start[self.count]
        x, y = plain_vector("x", x, n), plain_vector("y", y, m)
        self.starts_at_x, self.starts_at_y = x is not None, y is not None
        if self.starts_at_x:
            memcpy(self.all_x, doubles(x), n * sizeof(double))
        if self.starts_at_y:
            memcpy(self.all_y, doubles(y), m * sizeof(double))

    def differentiate(self, of_x, of_y):
        """Make `solve` give qpg_differentiate's results at the start, as x, y and status."""
        of_x = plain_vector("the gradient in x", of_x, self.x_start[self.count])
        of_y = plain_vector("the gradient in y", of_y, self.y_start[self.count])
        self.alive.append((of_x, of_y))
        self.of_x, self.of_y = doubles(of_x), doubles(of_y)

    cdef qpg_solver *set_up_pair(self, const qpg_host *host) noexcept nogil:
        """A solver whose scaling owes nothing to any one problem, so that no order can matter."""
        cdef qpg_problem matrices = self.problems[0]
        cdef qpg_settings settings = self.settings
        cdef qpg_fault fault
        cdef double *zeros = <double *> calloc(max(matrices.n, matrices.m), sizeof(double))
        matrices.q, matrices.l, matrices.u = zeros, NULL, NULL
        matrices.soft = zeros if matrices.soft != NULL else NULL
        matrices.soft_quadratic = zeros if matrices.soft_quadratic != NULL else NULL
        settings.reuses_matrices = True
        cdef qpg_solver *solver = qpg_setup(&matrices, &settings, host, &fault)
        free(zeros)
        if fault.error == QPG_OK:
            return solver
        qpg_free(solver)
        return NULL

    cdef qpg_solver *set_up(
        self, Py_ssize_t k, qpg_solver *last, Py_ssize_t last_k, const qpg_host *host
    ) noexcept nogil:
        """A cold solver of problem k. It is `last` again if that can be, which is else freed."""
        cdef qpg_problem problem = self.problem(k), previous = self.problem(last_k)
        cdef qpg_fault fault
        cdef bint ready = last != NULL and qpg_progress_of(last).is_set_up
        if ready and qpg_share_matrices(&problem, &previous):
            fault = qpg_update_vectors(last, problem.q, problem.l, problem.u)
            self.report(k, qpg_update_soft(last, problem.soft, problem.soft_quadratic))
            qpg_cold_start(last)
        else:
            qpg_free(last)
            last = qpg_setup(&problem, &self.settings, host, &fault)
        self.report(k, fault)
        return last

    def solve(self):
        cdef Watch watch = self.new_watch()
        cdef qpg_host host = self.host_for(watch)
        cdef qpg_solver *shared = NULL
        cdef qpg_solver *own = NULL
        cdef qpg_problem problem
        cdef Share share = Share(0, 0)
        cdef Py_ssize_t k, own_k = 0
        cdef bint timed = self.time_limit < INFINITY
        with nogil:
            if self.one_pair and self.policy.policy.opens:
                watch.deadline = monotonic_seconds() + self.time_limit
                shared = self.set_up_pair(&host)
            while (k := self.claim(1, watch, &share)) >= 0:
                problem = self.problem(k)
                if timed:
                    watch.deadline, watch.loading_time = monotonic_seconds() + self.time_limit, 0
                if shared != NULL and qpg_start_afresh(shared, &problem):
                    self.run(k, shared)
                    continue
                own, own_k = self.set_up(k, own, own_k, &host), k
                if own != NULL:
                    self.run(k, own)
            qpg_free(shared)
            qpg_free(own)
        watch.reraise()

    cdef void run(self, Py_ssize_t k, qpg_solver *solver) noexcept nogil:
        cdef const qpg_policy *policy = &self.policy.policy
        cdef double *x = self.all_x + self.x_start[k]
        cdef double *y = self.all_y + self.y_start[k]
        if self.starts_at_x or self.starts_at_y:
            self.report(k, qpg_warm_start(
                solver, x if self.starts_at_x else NULL, y if self.starts_at_y else NULL
            ))
        if self.of_x != NULL:
            self.outcomes[k].status = qpg_differentiate(
                solver, self.of_x + self.x_start[k], self.of_y + self.y_start[k], x, y
            )
            return
        qpg_begin_with(solver, policy)
        qpg_advance(solver, policy, INFINITY)
        if self.polishes:
            qpg_polish(solver, policy)
        self.record(k, qpg_conclude(solver))

    cdef void record(self, Py_ssize_t k, qpg_result result) noexcept nogil:
        cdef Py_ssize_t n = self.problem(k).n, m = self.problem(k).m
        memcpy(self.all_x + self.x_start[k], result.x, n * sizeof(double))
        memcpy(self.all_y + self.y_start[k], result.y, m * sizeof(double))
        memcpy(self.violations + self.y_start[k], result.violation, m * sizeof(double))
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
        """x, y, the violations and a record for each problem."""
        x, y, violations, outcomes = self.arrays
        by_rows = self.split(y, self.y_start), self.split(violations, self.y_start)
        return self.split(x, self.x_start), *by_rows, outcomes[:]


OUTCOME = np.dtype(
    [("status", "i4"), ("stage", "i4"), ("iterations", "i8"), ("factorizations", "i8")]
    + [(name, "f8") for name in ("objective", "primal_residual", "dual_residual", "gap")]
)
