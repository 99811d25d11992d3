# One problem's solver. The environment and `solve` both drive this class.


@cython.final
cdef class ADMM:
    """One problem's ADMM: checked, scaled and analysed once, then solved any number of times.

    It keeps its own copy of the problem. `method` forces a kind of factorization, `order` gives
    its `ordering`, and `keep_zeros` keeps a place for a sparse matrix's stored zeros.
    """

    cdef qpg_solver *solver
    cdef int32_t n, m
    cdef object action  # Room for its ρ.
    cdef Watch watch
    cdef str wanted_method
    cdef bint busy
    cdef double solve_started
    cdef readonly object protocol
    cdef public double time_limit, setup_time, constant

    def __cinit__(
        self, P, q, A, l, u, protocol, double time_limit=INFINITY, bint v0_verdicts=False,
        str method="automatic", bint keep_zeros=False, order=None,
        bint reuses_matrices=False, cache_bytes=None, soft=None, soft_quadratic=None,
    ):
        cdef double started = monotonic_seconds()
        cdef qpg_problem problem
        cdef qpg_fault fault
        cdef qpg_settings settings = settings_of(protocol)
        settings.v0_verdicts, settings.keep_zeros = v0_verdicts, keep_zeros
        settings.reuses_matrices = reuses_matrices
        if cache_bytes is not None:
            settings.cache_bytes = cache_bytes
        settings.method = <qpg_method> <int> methods.index(method)
        _alive = view_problem(P, q, A, l, u, &problem)
        if soft is not None or soft_quadratic is not None:
            _alive = _alive, view_weights(soft, soft_quadratic, &problem)
        self.n, self.m, self.wanted_method = problem.n, problem.m, method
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

    cdef qpg_progress progress(self) except *:
        return qpg_progress_of(self.idle())

    cdef int leave(self) except -1:
        self.busy = False
        return self.watch.reraise()

    cdef void charge_setup(self, double started) noexcept:
        self.setup_time += monotonic_seconds() - started - self.watch.loading_time

    # ---- Solving ----

    cpdef begin(self, bint may_finish=False, NativePolicy policy=None):
        """Start a solve and its clock. With `may_finish`, it may already be over."""
        cdef const qpg_policy *chooser = &EXTERNAL if policy is None else &policy.policy
        cdef qpg_fault fault
        cdef qpg_solver *solver = self.enter()
        self.solve_started = monotonic_seconds()
        self.watch.start(self.solve_started, self.time_limit - self.setup_time)
        fault.error = QPG_OK
        with nogil:
            if not qpg_progress_of(solver).is_set_up and self.time_limit > self.setup_time:
                fault = qpg_finish_setup(solver)
            if may_finish:
                qpg_begin_with(solver, chooser)
            else:
                qpg_begin(solver, False)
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
        return statuses[status]

    cpdef conclude(self):
        """Return to the best iterate, and report it."""
        cdef qpg_solver *solver = self.idle()
        cdef qpg_result result = qpg_conclude(solver)
        cdef double setup_time = self.setup_time
        x, y, certificate = copy_of(result.x, self.n), copy_of(result.y, self.m), None
        if result.certificate != NULL:
            size = self.m if result.status == QPG_PRIMAL_INFEASIBLE else self.n
            certificate = copy_of(result.certificate, size)
        self.setup_time = 0
        return Result(
            x, y, statuses[result.status], result.objective + self.constant,
            result.iterations, result.factorizations,
            result.primal_residual, result.dual_residual, result.gap, setup_time,
            monotonic_seconds() - self.solve_started - self.watch.loading_time,
            certificate, stages[result.stage], copy_of(result.violation, self.m),
        )

    cpdef polish(self, NativePolicy policy):
        """After `solved`, go on for up to six more digits."""
        cdef const qpg_policy *chooser = &EXTERNAL if policy is None else &policy.policy
        cdef qpg_solver *solver = self.enter()
        with nogil:
            qpg_polish(solver, chooser)
        self.leave()

    def solve(self, NativePolicy policy not None, bint polish=False):
        self.begin(True, policy)
        self.run(policy)
        if polish:
            self.polish(policy)
        return self.conclude()

    cdef bint is_late(self) noexcept:
        if self.time_limit == INFINITY:
            return False
        return monotonic_seconds() > self.watch.deadline + self.watch.loading_time

    @property
    def out_of_time(self):
        return self.is_late() or not self.progress().is_set_up

    @property
    def awaits_action(self):
        return self.progress().awaits_action

    def set_log_rho(self, log_rho):
        """Act from outside: hold this ρ for the next `interval` iterations."""
        log_rho = plain_vector("log_rho", np.asarray(log_rho), self.m)
        qpg_set_log_rho(self.idle(), doubles(log_rho))

    def act(self, action, double log_rho_min, double log_rho_max):
        """The same, from an action over a range. Its padding is ignored, unless it has a NaN."""
        cdef bint single = is_vector(action, cnp.NPY_FLOAT32)
        if not single:
            action = plain_vector("action", action, len(action))
        if self.action is None:
            self.action = np.empty(self.m)
        cdef qpg_solver *solver = self.idle()
        cdef double value, half_range = (log_rho_max - log_rho_min) / 2
        cdef double *log_rho = doubles(self.action)
        cdef void *values = cnp.PyArray_DATA(action)
        cdef Py_ssize_t i
        if length(action) < self.m:
            raise PolicyError(f"an action needs {self.m} entries, got {length(action)}")
        for i in range(length(action)):
            value = (<float *> values)[i] if single else (<double *> values)[i]
            if value != value:
                raise PolicyError(f"action[{i}] is NaN")
            if i < self.m:
                log_rho[i] = min(max(value, -1), 1) * half_range + (log_rho_min + half_range)
        qpg_set_log_rho(solver, log_rho)

    # ---- Between solves ----

    def update(self, q=None, l=None, u=None, P=None, A=None, soft=None, soft_quadratic=None):
        """This solver with new data: itself, unless that needs a new set-up.

        An error changes nothing.
        """
        cdef double started = monotonic_seconds()
        cdef qpg_solver *solver = self.idle()
        cdef ADMM updated = self
        cdef qpg_fault fault
        q = plain_vector("q", q, self.n)
        l, u = plain_vector("l", l, self.m), plain_vector("u", u, self.m)
        cdef bint softens = soft is not None or soft_quadratic is not None
        if softens:
            soft, soft_quadratic = read_weights(soft, soft_quadratic, self.m)
        self.idle()
        self.watch.start(started, INFINITY)
        if P is not None or A is not None or softens:
            self.check_vectors(doubles(q), doubles(l), doubles(u))
        if P is not None or A is not None:
            updated = self.with_matrices(P, A)
        if softens:
            updated = updated.with_weights(soft, soft_quadratic)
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
        cdef qpg_problem new = qpg_problem_of(self.idle(), False)
        new.q = q if q != NULL else new.q
        new.l, new.u = l if l != NULL else new.l, u if u != NULL else new.u
        return check(qpg_check_vectors(&new, NULL, NULL, NULL))

    cdef ADMM with_matrices(self, P, A):
        cdef Py_ssize_t n = self.n, m = self.m
        cdef qpg_matrix P_view, A_view
        cdef qpg_fault fault
        _alive = view_matrix("P", P, &n, n, &P_view), view_matrix("A", A, &m, n, &A_view)
        cdef const qpg_matrix *new_P = NULL if P is None else &P_view
        cdef const qpg_matrix *new_A = NULL if A is None else &A_view
        cdef qpg_solver *solver = self.enter()
        with nogil:
            fault = qpg_update_symmetric(solver, new_P, new_A)
        self.leave()
        if fault.error != QPG_NEW_ENTRY:
            check(fault)
            return self
        return self.successor(P, A, self.weights)

    cdef ADMM with_weights(self, soft, soft_quadratic):
        cdef qpg_fault fault = qpg_update_soft(self.idle(), doubles(soft), doubles(soft_quadratic))
        cdef ADMM updated = self
        if fault.error == QPG_NEW_ENTRY:  # A new one has room for weights, which are all hard.
            updated = self.successor(None, None, (None, 0))
            fault = qpg_update_soft(updated.idle(), doubles(soft), doubles(soft_quadratic))
        check(fault)
        return updated

    cdef ADMM successor(self, P, A, tuple weights):
        """A new set-up, which goes on from where this one is."""
        old = self.data
        P = old.P.by_columns(self.n) if P is None else P
        A = old.A.by_columns(self.m) if A is None else A
        options = self.options(self.wanted_method)
        cdef ADMM successor = ADMM(P, old.q, A, old.l, old.u, *options, *weights)
        qpg_inherit(successor.solver, self.idle())
        successor.time_limit, successor.constant = self.time_limit, self.constant
        return successor

    def warm_start(self, x=None, y=None, str x_name="x", str y_name="y"):
        """Start from a point in the user's units, with a fresh ρ. What is not given is kept."""
        x, y = plain_vector(x_name, x, self.n), plain_vector(y_name, y, self.m)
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
        settings.v0_verdicts = qpg_settings_of(self.idle()).v0_verdicts
        check(qpg_update_settings(self.solver, &settings))
        self.protocol = protocol

    # ---- Copying ----

    cdef tuple options(self, str method, bint keep_zeros=False, order=None):
        """The arguments after the problem that set up another solver like this one."""
        cdef const qpg_settings *settings = qpg_settings_of(self.idle())
        return (
            self.protocol, INFINITY, settings.v0_verdicts, method,
            keep_zeros or settings.keep_zeros, order, settings.reuses_matrices, settings.cache_bytes,
        )

    def __reduce__(self):
        P, q, A, l, u = self.copy_problem(False, with_zeros=True)
        problem = P.by_columns(self.n), q, A.by_columns(self.m), l, u
        order = self.ordering if self.method in ("scalar", "supernodal") else None
        state = bytearray(qpg_save_state(self.idle(), NULL, 0))
        qpg_save_state(self.idle(), <char *> state, len(state))
        rest = self.time_limit, self.setup_time, self.constant, self.wanted_method
        options = self.options(self.method, True, order)
        return core.new_admm, (*problem, *options, *self.weights), (bytes(state), rest)

    def __setstate__(self, saved):
        cdef qpg_solver *solver = self.enter()
        self.watch.start(monotonic_seconds(), INFINITY)
        state = saved[0]
        whole = type(state) is bytes and qpg_restore_state(solver, <char *> state, len(state))
        self.leave()
        if not whole:
            self.busy = True  # For good.
            raise ProblemError("this solver was pickled by another version of qpgym")
        self.time_limit, self.setup_time, self.constant, self.wanted_method = saved[1]

    # ---- Looking inside ----

    cdef object copy_problem(self, bint scaled, bint with_zeros=False):
        cdef qpg_solver *solver = self.enter()
        with_zeros |= qpg_settings_of(solver).keep_zeros
        cdef qpg_problem problem = qpg_problem_of(solver, scaled)
        try:
            return Data(
                copy_of_matrix(solver, b"P", scaled, with_zeros), copy_of(problem.q, self.n),
                copy_of_matrix(solver, b"A", scaled, with_zeros),
                copy_of(problem.l, self.m), copy_of(problem.u, self.m),
            )
        finally:
            self.busy = False

    @property
    def data(self):
        """A copy of the problem in the user's units."""
        return self.copy_problem(False)

    @property
    def weights(self):
        """Copies of `soft` and `soft_quadratic`, each None if there is none."""
        cdef qpg_problem own = qpg_problem_of(self.idle(), False)
        return (
            None if own.soft == NULL else copy_of(own.soft, self.m),
            None if own.soft_quadratic == NULL else copy_of(own.soft_quadratic, self.m),
        )

    @property
    def scaled(self):
        """A copy of the scaled problem."""
        return self.copy_problem(True)

    @property
    def state(self):
        """Live, read-only views of the iterate, its residuals and ρ, in the scaled units."""
        cdef qpg_vectors at = qpg_vectors_of(self.idle())
        cdef int32_t n = self.n, m = self.m
        return State(
            Scaling(view_of(at.D, n, self), view_of(at.E, m, self), view_of(at.c, 1, self)),
            Iterate(view_of(at.x, n, self), view_of(at.z, m, self), view_of(at.y, m, self)),
            Residuals(
                view_of(at.Px, n, self), view_of(at.Aty, n, self), view_of(at.dual, n, self),
                view_of(at.Ax, m, self), view_of(at.primal, m, self),
            ),
            self.log_rho,
        )

    @property
    def log_rho(self):
        return view_of(qpg_vectors_of(self.idle()).log_rho, self.m, self)

    @property
    def iterations(self):
        return self.progress().iterations

    @property
    def factorizations(self):
        return self.progress().factorizations

    @property
    def work(self):
        """The cost of this solve so far, in sparse multiply-adds."""
        return self.progress().work

    @property
    def primal_residual(self):
        """As the protocol tests it: of the scaled problem or of the user's."""
        return self.progress().primal_residual

    @property
    def dual_residual(self):
        return self.progress().dual_residual

    @property
    def objective(self):
        return self.progress().objective + self.constant

    @property
    def gap(self):
        return self.progress().gap

    @property
    def best_error(self):
        """The best iterate's worst residual, over its tolerance."""
        return self.progress().best_error

    @property
    def stage(self):
        return stages[self.progress().stage]

    @property
    def opened(self):
        """Whether the policy's opening took the last step."""
        return self.progress().is_opening

    @property
    def method(self):
        """The kind of factorization, or `automatic` if the set-up ran out of time."""
        return methods[self.progress().method]

    @property
    def factor_work(self):
        return self.progress().factor_work

    @property
    def ordering(self):
        """The variables, numbered first, and the kept rows, in their order of elimination."""
        order = new_vector(self.n + self.m, cnp.NPY_INT32)
        return order[: qpg_ordering(self.idle(), <int32_t *> cnp.PyArray_DATA(order))]

    @property
    def memory_needed(self):
        """The bytes in which this set-up would fit."""
        return qpg_memory_needed(self.idle())
