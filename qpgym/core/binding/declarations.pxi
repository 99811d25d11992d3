# The parts of the core that the binding uses. Their headers document them.

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t

cdef extern from "binding/platform.h" nogil:
    double monotonic_seconds()
    bint cpu_has_avx2()
    ctypedef struct SharedFlag:
        pass
    void set_flag(SharedFlag *, bint)
    bint is_set(SharedFlag *)

cdef extern from "qpgym.h" nogil:
    ctypedef bint flag "bool"

    ctypedef enum qpg_layout:
        QPG_ZERO, QPG_DENSE, QPG_BY_COLUMNS, QPG_BY_ROWS
    ctypedef struct qpg_matrix:
        qpg_layout layout
        const double *value
        const int32_t *start
        const int32_t *index
        size_t count
        ptrdiff_t row_step, column_step
    ctypedef struct qpg_problem:
        int32_t n, m
        qpg_matrix P, A
        const double *q
        const double *l
        const double *u
        const int32_t *order
        int32_t order_size
        const double *soft
        const double *soft_quadratic

    ctypedef enum qpg_scaling:
        QPG_NO_SCALING, QPG_PAPER_SCALING, QPG_RUIZ_SCALING
    ctypedef enum qpg_method:
        QPG_AUTOMATIC, QPG_SCALAR_LDL, QPG_SUPERNODAL_LDL, QPG_DENSE_LDL
    ctypedef struct qpg_settings:
        double alpha, sigma, log_rho_min, log_rho_max, eps_abs, eps_rel
        int64_t interval, max_iter, max_nonzeros, max_factor_entries
        flag check_gap, scaled_termination, safeguard, v0_verdicts, keep_zeros
        flag reuses_matrices
        size_t cache_bytes
        qpg_scaling scaling
        qpg_method method

    ctypedef enum qpg_policy_kind:
        QPG_EXTERNAL, QPG_OSQP_RULE, QPG_ACTIVE_SET_RULE, QPG_COMPACT
    enum:
        QPG_ROW_FEATURES, QPG_HEADS, QPG_MAX_HIDDEN
    ctypedef struct qpg_policy:
        qpg_policy_kind kind
        double step
        int32_t width
        const float *hidden
        const float *heads
        flag hands_over, opens
        const float *resolve_hidden
        const float *resolve_heads

    ctypedef void *qpg_dgemm
    ctypedef struct qpg_host:
        void *(*allocate)(size_t) noexcept nogil
        void (*release)(void *) noexcept nogil
        void *context
        flag (*should_stop)(void *) noexcept nogil
        flag (*dissect)(void *, int32_t, const int32_t *, const int32_t *, int32_t *) noexcept nogil
        qpg_dgemm (*find_dgemm)(void *) noexcept nogil

    ctypedef enum qpg_error:
        QPG_OK, QPG_STOPPED, QPG_NEW_ENTRY
    ctypedef struct qpg_fault:
        qpg_error error
        char part
        int64_t row, column
        double value, other_value
        const char *name
    ctypedef enum qpg_status:
        QPG_RUNNING, QPG_PRIMAL_INFEASIBLE
    ctypedef enum qpg_stage:
        pass
    ctypedef enum qpg_derivative:
        pass
    ctypedef struct qpg_result:
        qpg_status status
        qpg_stage stage
        const double *x
        const double *y
        const double *certificate
        const double *violation
        int64_t iterations, factorizations
        double objective, primal_residual, dual_residual, gap

    ctypedef struct qpg_solver:
        pass

    const char *qpg_status_name(qpg_status)
    const char *qpg_stage_name(qpg_stage)
    const char *qpg_error_name(qpg_error)
    qpg_settings qpg_default_settings()
    qpg_fault qpg_check_policy(const qpg_policy *)
    qpg_solver *qpg_setup(const qpg_problem *, const qpg_settings *, const qpg_host *, qpg_fault *)
    qpg_fault qpg_finish_setup(qpg_solver *)
    void qpg_free(qpg_solver *)
    qpg_fault qpg_update_vectors(qpg_solver *, const double *, const double *, const double *)
    qpg_fault qpg_update_soft(qpg_solver *, const double *, const double *)
    qpg_fault qpg_warm_start(qpg_solver *, const double *, const double *)
    qpg_derivative qpg_differentiate(
        qpg_solver *, const double *, const double *, double *, double *
    )
    void qpg_cold_start(qpg_solver *)
    qpg_fault qpg_update_settings(qpg_solver *, const qpg_settings *)
    size_t qpg_memory_needed(const qpg_solver *)
    int32_t qpg_ordering(const qpg_solver *, int32_t *)
    void qpg_begin(qpg_solver *, flag)
    void qpg_begin_with(qpg_solver *, const qpg_policy *)
    qpg_status qpg_advance(qpg_solver *, const qpg_policy *, double)
    void qpg_set_log_rho(qpg_solver *, const double *)
    void qpg_polish(qpg_solver *, const qpg_policy *)
    qpg_result qpg_conclude(qpg_solver *)

cdef extern from "qpgym_inspect.h" nogil:
    const char *qpg_method_name(qpg_method)
    const char *qpg_scaling_name(qpg_scaling)
    const char *qpg_derivative_name(qpg_derivative)
    const char *qpg_feature_name(int)

    ctypedef struct qpg_columns:
        int32_t *start
        int32_t *index
        double *value
    ctypedef struct qpg_taker:
        void *context
        qpg_columns (*make_room)(void *, int32_t, size_t) noexcept nogil
    qpg_fault qpg_read_matrix(
        char, const qpg_matrix *, int32_t, int32_t, const qpg_settings *, const qpg_host *,
        const qpg_taker *,
    )
    qpg_fault qpg_check_vectors(const qpg_problem *, double *, double *, double *)
    qpg_fault qpg_check_problem(
        const qpg_problem *, const qpg_problem *, const qpg_settings *, const qpg_host *
    )
    flag qpg_share_matrices(const qpg_problem *, const qpg_problem *)
    qpg_fault qpg_update_symmetric(qpg_solver *, const qpg_matrix *, const qpg_matrix *)
    flag qpg_start_afresh(qpg_solver *, const qpg_problem *)

    ctypedef struct qpg_progress:
        flag is_set_up, awaits_action, is_opening
        qpg_stage stage
        int64_t iterations, factorizations
        double work, primal_residual, dual_residual, objective, gap, best_error, factor_work
        qpg_method method
    ctypedef struct qpg_vectors:
        const double *D
        const double *E
        const double *c
        const double *x
        const double *z
        const double *y
        const double *log_rho
        const double *Px
        const double *Aty
        const double *dual
        const double *Ax
        const double *primal
    qpg_progress qpg_progress_of(const qpg_solver *)
    qpg_vectors qpg_vectors_of(const qpg_solver *)
    const qpg_settings *qpg_settings_of(const qpg_solver *)
    qpg_problem qpg_problem_of(const qpg_solver *, flag)
    void qpg_copy_matrix(const qpg_solver *, char, flag, flag, const qpg_taker *)

    enum: QPG_PRIMAL_FEATURES, QPG_DUAL_FEATURES
    const double QPG_SIGNED_LOG_LIMIT, QPG_OSQP_EQUALITY_BOOST, QPG_RULE_REACH
    ctypedef struct qpg_relation:
        int32_t capacity
        int32_t *index
        float *features
        float *mask
    flag qpg_write_edges(const qpg_solver *, qpg_relation, qpg_relation, qpg_relation)
    void qpg_write_node_features(const qpg_solver *, float *, float *, float *, float *, float *)
    void qpg_write_row_features(qpg_solver *, float *)

    size_t qpg_save_state(qpg_solver *, void *, size_t)
    flag qpg_restore_state(qpg_solver *, const void *, size_t)
    void qpg_inherit(qpg_solver *, const qpg_solver *)
