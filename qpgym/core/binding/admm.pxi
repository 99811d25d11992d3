# One problem's solver. The environment and `solve` both drive this class.


@cython.final
cdef class ADMM:
    """One problem's ADMM: checked, scaled and analysed once, then solved any number of times.

    It keeps its own copy of the problem. `method` forces a kind of factorization, `order` gives
    its `ordering`, and `keep_zeros` keeps a place for a sparse matrix's stored zeros.
    """

    cdef qpg_solver *solver
    cdef Watch watch
    cdef bint busy
    cdef double solve_started
    cdef readonly object protocol
    cdef public double time_limit, setup_time, constant

    def __cinit__(
        self, P, q, A, l, u, protocol, double time_limit=INFINITY, bint v0_verdicts=False,
        str method="automatic", bint keep_zeros=False, order=None,
    ):
        cdef double started = monotonic_seconds()
        cdef qpg_problem problem
        cdef qpg_fault fault
        cdef qpg_settings settings = settings_of(protocol)
        settings.v0_verdicts, settings.keep_zeros = v0_verdicts, keep_zeros
        settings.method = METHODS.index(method)
        _alive = view_problem(P, q, A, l, u, &problem)
        if order is not None:
            order = np.array(order, np.int32).ravel()
            problem.order, problem.order_size = <int32_t *> cnp.PyArray_DATA(order), len(order)
        self.protocol, self.time_limit, self.watch = protocol, time_limit, Watch.__new__(Watch)
        self.watch.start(started, time_limit)
        cdef qpg_host host = self.watch.host()
        self.busy = True
        with nogil:
            self.solver = qpg_setup(&problem, &settings, &host, &fault)
        self.leave()
        if fault.error != QPG_STOPPED:
            check(fault)
        self.charge_setup(started)

    def __dealloc__(self):
        qpg_free(self.solver)

    cdef qpg_solver *idle(self) except NULL:
        if self.busy or self.solver == NULL:
            raise RuntimeError("this solver is in use; give each thread its own")
        return self.solver

    cdef qpg_solver *enter(self) except NULL:
        """Claim the solver for a call that lets other Python code run."""
        cdef qpg_solver *solver = self.idle()
        self.busy = True
        return solver

    cdef int leave(self) except -1:
        self.busy = False
        return self.watch.reraise()

    cdef void charge_setup(self, double started) noexcept:
        self.setup_time += monotonic_seconds() - started - self.watch.loading_time

    # ---- Solving ----

    cpdef begin(self, bint may_finish=False):
        """Start a solve and its clock. With `may_finish`, it may already be over."""
        cdef qpg_fault fault
        cdef qpg_solver *solver = self.enter()
        self.solve_started = monotonic_seconds()
        self.watch.start(self.solve_started, self.time_limit - self.setup_time)
        fault.error = QPG_OK
        with nogil:
            if not solver.analyzed and self.time_limit > self.setup_time:
                fault = qpg_finish_setup(solver)
            qpg_begin(solver, may_finish)
        self.leave()
        if fault.error != QPG_STOPPED:
            check(fault)

    cpdef run(self, NativePolicy policy=None, double work_budget=INFINITY):
        """Iterate until a verdict, which is returned, or until the budget or the time is spent.

        Without a policy, it also returns when an action is due.
        """
        cdef qpg_status status
        cdef const qpg_policy *chooser = &EXTERNAL if policy is None else &policy.policy
        work_budget = 0 if self.is_late() else work_budget
        cdef qpg_solver *solver = self.enter()
        with nogil:
            status = qpg_advance(solver, chooser, work_budget)
        self.leave()
        return STATUSES[status]

    cpdef conclude(self):
        """Return to the best iterate, and report it."""
        cdef qpg_solver *solver = self.idle()
        cdef qpg_result result = qpg_conclude(solver)
        cdef double setup_time = self.setup_time
        x, y, certificate = copy_of(result.x, solver.n), copy_of(result.y, solver.m), None
        if result.certificate != NULL:
            size = solver.m if result.status == QPG_PRIMAL_INFEASIBLE else solver.n
            certificate = copy_of(result.certificate, size)
        self.setup_time = 0
        return Result(
            x, y, STATUSES[result.status], result.objective + self.constant,
            result.iterations, result.factorizations,
            result.primal_residual, result.dual_residual, result.gap, setup_time,
            monotonic_seconds() - self.solve_started - self.watch.loading_time,
            certificate, STAGES[result.stage],
        )

    def solve(self, NativePolicy policy not None):
        self.begin(True)
        self.run(policy)
        return self.conclude()

    cdef bint is_late(self) noexcept:
        if self.time_limit == INFINITY:
            return False
        return monotonic_seconds() > self.watch.deadline + self.watch.loading_time

    @property
    def out_of_time(self):
        return self.is_late() or not self.idle().analyzed

    @property
    def awaits_action(self):
        return self.idle().progress.until_action == 0 and policy_is_in_charge(self.solver)

    def set_log_rho(self, log_rho):
        """Act from outside: hold this ρ for the next `interval` iterations."""
        log_rho = plain_vector("log_rho", np.asarray(log_rho), self.idle().m)
        qpg_set_log_rho(self.idle(), doubles(log_rho))

    def act(self, action, double log_rho_min, double log_rho_max):
        """The same, from an action over a range. Its padding is ignored, unless it has a NaN."""
        cdef bint single = is_vector(action, cnp.NPY_FLOAT32)
        if not single:
            action = plain_vector("action", action, len(action))
        cdef qpg_solver *solver = self.idle()
        cdef double value, half_range = (log_rho_max - log_rho_min) / 2
        cdef double *log_rho = solver.spare_m[0]
        cdef void *values = cnp.PyArray_DATA(action)
        cdef Py_ssize_t i
        if length(action) < solver.m:
            raise PolicyError(f"an action needs {solver.m} entries, got {length(action)}")
        for i in range(length(action)):
            value = (<float *> values)[i] if single else (<double *> values)[i]
            if value != value:
                raise PolicyError(f"action[{i}] is NaN")
            if i < solver.m:
                log_rho[i] = min(max(value, -1), 1) * half_range + (log_rho_min + half_range)
        qpg_set_log_rho(solver, log_rho)

    # ---- Between solves ----

    def update(self, q=None, l=None, u=None, P=None, A=None):
        """This solver with new data: itself, unless a matrix has new entries.

        An error changes nothing.
        """
        cdef double started = monotonic_seconds()
        cdef qpg_solver *solver = self.idle()
        cdef ADMM updated = self
        cdef qpg_fault fault
        q = plain_vector("q", q, solver.n)
        l, u = plain_vector("l", l, solver.m), plain_vector("u", u, solver.m)
        self.idle()
        self.watch.start(started, INFINITY)
        if P is not None or A is not None:
            self.check_vectors(doubles(q), doubles(l), doubles(u))
            updated = self.with_matrices(P, A)
        cdef const double *new_q = doubles(q)
        cdef const double *new_l = doubles(l)
        cdef const double *new_u = doubles(u)
        solver = updated.enter()
        with nogil:
            fault = qpg_update_vectors(solver, new_q, new_l, new_u)
        updated.leave()
        check(fault)
        updated.setup_time = self.setup_time
        updated.charge_setup(started)
        return updated

    cdef int check_vectors(self, const double *q, const double *l, const double *u) except -1:
        cdef qpg_solver *s = self.idle()
        q = q if q != NULL else s.original.q
        l, u = l if l != NULL else s.original.l, u if u != NULL else s.original.u
        return check(qpg_read_vectors(s.n, s.m, q, l, u, NULL))

    cdef ADMM with_matrices(self, P, A):
        cdef Py_ssize_t n = self.solver.n, m = self.solver.m
        cdef qpg_matrix P_view, A_view
        cdef qpg_fault fault
        # The core reads these more than once, so it gets copies that no other thread can change.
        P = None if P is None else read_matrix("P", P, n, n)[0].by_columns(n)
        A = None if A is None else read_matrix("A", A, m, n)[0].by_columns(m)
        _alive = view_matrix("P", P, &n, n, &P_view), view_matrix("A", A, &m, n, &A_view)
        cdef const qpg_matrix *new_P = NULL if P is None else &P_view
        cdef const qpg_matrix *new_A = NULL if A is None else &A_view
        cdef qpg_solver *solver = self.enter()
        with nogil:
            fault = qpg_update_matrices(solver, new_P, new_A)
        self.leave()
        if fault.error != QPG_NEW_ENTRY:
            check(fault)
            return self
        old = self.data
        P, A = old.P.by_columns(n) if P is None else P, old.A.by_columns(m) if A is None else A
        cdef ADMM successor = ADMM(P, old.q, A, old.l, old.u, self.protocol)
        qpg_adopt_state(successor.solver, self.idle().state, &solver.progress, False)
        successor.time_limit, successor.constant = self.time_limit, self.constant
        return successor

    def warm_start(self, x=None, y=None, str x_name="x", str y_name="y"):
        """Start from a point in the user's units, with a fresh ρ. What is not given is kept."""
        x, y = plain_vector(x_name, x, self.idle().n), plain_vector(y_name, y, self.idle().m)
        cdef qpg_fault fault = qpg_warm_start(self.idle(), doubles(x), doubles(y))
        if fault.error != QPG_OK:
            name = chr(fault.part)
            raise faults.renamed(error_of(fault), name, x_name if name == "x" else y_name)

    def cold_start(self):
        """Forget all earlier solves."""
        cdef qpg_solver *solver = self.enter()
        self.watch.start(monotonic_seconds(), INFINITY)
        with nogil:
            qpg_cold_start(solver)
        self.leave()

    def change_protocol(self, protocol):
        """The scaling stays as it is."""
        cdef qpg_settings settings = settings_of(protocol)
        settings.v0_verdicts = self.idle().settings.v0_verdicts
        qpg_update_settings(self.solver, &settings)
        self.protocol = protocol

    # ---- Copying ----

    def __reduce__(self):
        cdef qpg_solver *s = self.idle()
        P, q, A, l, u = self.data
        problem = P.by_columns(s.n), q, A.by_columns(s.m), l, u
        method = METHODS[s.kkt.method] if s.analyzed else "automatic"
        progress = (<char *> &s.progress)[:sizeof(Progress)]
        clock = self.time_limit, self.setup_time, self.constant
        arguments = *problem, self.protocol, INFINITY, s.settings.v0_verdicts, method
        return core.new_admm, arguments, (copy_of(s.state, s.state_size), progress, clock)

    def __setstate__(self, saved):
        cdef Progress progress
        state, record, clock = saved
        if len(state) != self.idle().state_size or len(<bytes?> record) != sizeof(Progress):
            raise ProblemError("this solver was pickled by another version of qpgym")
        state = plain_vector("state", state, self.solver.state_size)
        memcpy(&progress, <char *> record, sizeof(Progress))
        cdef qpg_solver *solver = self.enter()
        self.watch.start(monotonic_seconds(), INFINITY)
        qpg_adopt_state(solver, doubles(state), &progress, True)
        self.leave()
        self.time_limit, self.setup_time, self.constant = clock

    # ---- Looking inside ----

    cdef object copy_problem(self, const Problem *problem):
        cdef int32_t n = self.solver.n, m = self.solver.m
        cdef bint keep_zeros = self.solver.settings.keep_zeros
        return Data(
            compressed(&problem.P, keep_zeros), copy_of(problem.q, n),
            compressed(&problem.A, keep_zeros), copy_of(problem.l, m), copy_of(problem.u, m),
        )

    @property
    def data(self):
        """A copy of the problem in the user's units."""
        return self.copy_problem(&self.idle().original)

    @property
    def scaled(self):
        """A copy of the scaled problem."""
        return self.copy_problem(&self.idle().scaled)

    @property
    def state(self):
        """Live, read-only views of the iterate, its residuals and ρ, in the scaled units."""
        cdef qpg_solver *s = self.idle()
        cdef int32_t n = s.n, m = s.m
        return State(
            Scaling(
                view_of(s.scaling.variables, n, self),
                view_of(s.scaling.rows, m, self),
                view_of(s.scaling.cost, 1, self),
            ),
            Iterate(
                view_of(s.iterate.x, n, self),
                view_of(s.iterate.z, m, self),
                view_of(s.iterate.y, m, self),
            ),
            Residuals(
                view_of(s.residuals.Px, n, self),
                view_of(s.residuals.Aty, n, self),
                view_of(s.residuals.dual, n, self),
                view_of(s.residuals.Ax, m, self),
                view_of(s.residuals.primal, m, self),
            ),
            self.log_rho,
        )

    @property
    def log_rho(self):
        return view_of(self.idle().log_rho, self.solver.m, self)

    @property
    def iterations(self):
        return self.idle().progress.iterations

    @property
    def factorizations(self):
        return self.idle().progress.factorizations

    @property
    def work(self):
        """The cost of this solve so far, in sparse multiply-adds."""
        return self.idle().progress.work

    @property
    def primal_residual(self):
        """As the protocol tests it: of the scaled problem or of the user's."""
        cdef qpg_solver *s = self.idle()
        cdef Measures *now = &s.progress.now
        return now.scaled_primal if s.settings.scaled_termination else now.primal

    @property
    def dual_residual(self):
        cdef qpg_solver *s = self.idle()
        cdef Measures *now = &s.progress.now
        return now.scaled_dual if s.settings.scaled_termination else now.dual

    @property
    def objective(self):
        return self.idle().progress.now.objective + self.constant

    @property
    def gap(self):
        return self.idle().progress.now.gap

    @property
    def best_error(self):
        """The best iterate's worst residual, over its tolerance."""
        return self.idle().progress.best_error

    @property
    def stage(self):
        return STAGES[self.idle().progress.stage]

    @property
    def method(self):
        """The kind of factorization, or `automatic` if the set-up ran out of time."""
        return METHODS[self.idle().kkt.method if self.idle().analyzed else QPG_AUTOMATIC]

    @property
    def factor_work(self):
        return self.idle().kkt.factor_work

    @property
    def ordering(self):
        """The variables, numbered first, and the kept rows, in their order of elimination."""
        order = new_vector(self.idle().n + self.solver.m, cnp.NPY_INT32)
        return order[: qpg_ordering(self.idle(), <int32_t *> cnp.PyArray_DATA(order))]

    @property
    def memory_needed(self):
        """The bytes in which this set-up would fit."""
        return qpg_memory_needed(self.idle())
