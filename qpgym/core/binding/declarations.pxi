# The parts of the core that the binding uses. Their headers document them.

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t

cdef extern from "binding/platform.h" nogil:
    double monotonic_seconds()
    bint cpu_has_avx2()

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

    ctypedef enum qpg_scaling:
        QPG_NO_SCALING, QPG_PAPER_SCALING, QPG_RUIZ_SCALING
    ctypedef enum qpg_method:
        QPG_AUTOMATIC, QPG_SCALAR_LDL, QPG_SUPERNODAL_LDL, QPG_DENSE_LDL
    ctypedef struct qpg_settings:
        double alpha, sigma, log_rho_min, log_rho_max, eps_abs, eps_rel
        int64_t interval, max_iter, max_nonzeros, max_factor_entries
        flag check_gap, scaled_termination, safeguard, v0_verdicts, keep_zeros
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
        bint hands_over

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
    ctypedef enum qpg_status:
        QPG_RUNNING, QPG_PRIMAL_INFEASIBLE
    ctypedef enum qpg_stage:
        pass
    ctypedef struct qpg_result:
        qpg_status status
        qpg_stage stage
        const double *x
        const double *y
        const double *certificate
        int64_t iterations, factorizations
        double objective, primal_residual, dual_residual, gap

cdef extern from "setup.h" nogil:
    ctypedef struct Runtime:
        qpg_host host
    ctypedef struct Matrix:
        int32_t rows, columns
    ctypedef struct Problem:
        Matrix P, A
        double *q
        double *l
        double *u
    ctypedef struct CScaling "Scaling":
        double *variables
        double *rows
        double *cost
    ctypedef struct CIterate "Iterate":
        double *x
        double *z
        double *y
    ctypedef struct CResiduals "Residuals":
        double *Px
        double *Aty
        double *dual
        double *Ax
        double *primal
    ctypedef struct Measures:
        double primal, dual, gap, objective, scaled_primal, scaled_dual
    ctypedef struct Progress:
        qpg_stage stage
        int64_t iterations, factorizations, until_action
        double work, best_error
        Measures now
    ctypedef struct KKT:
        qpg_method method
        double factor_work
    ctypedef struct qpg_solver:
        qpg_settings settings
        int32_t n, m
        Problem original, scaled
        flag analyzed
        KKT kkt
        Progress progress
        double *state
        size_t state_size
        CIterate iterate
        CScaling scaling
        CResiduals residuals
        double *log_rho
        double *spare_m[5]

    qpg_settings qpg_default_settings()
    qpg_solver *qpg_setup(const qpg_problem *, const qpg_settings *, const qpg_host *, qpg_fault *)
    qpg_fault qpg_finish_setup(qpg_solver *)
    void qpg_free(qpg_solver *)
    qpg_fault qpg_update_vectors(qpg_solver *, const double *, const double *, const double *)
    qpg_fault qpg_update_matrices(qpg_solver *, const qpg_matrix *, const qpg_matrix *)
    qpg_fault qpg_warm_start(qpg_solver *, const double *, const double *)
    flag qpg_adjoint(qpg_solver *, const double *, double *, double *)
    void qpg_cold_start(qpg_solver *)
    void qpg_update_settings(qpg_solver *, const qpg_settings *)
    size_t qpg_memory_needed(const qpg_solver *)
    int32_t qpg_ordering(const qpg_solver *, int32_t *)
    void qpg_begin(qpg_solver *, flag)
    qpg_status qpg_advance(qpg_solver *, const qpg_policy *, double)
    void qpg_set_log_rho(qpg_solver *, const double *)
    void qpg_polish(qpg_solver *, const qpg_policy *)
    qpg_result qpg_conclude(qpg_solver *)

    qpg_fault qpg_read_vectors(
        int32_t, int32_t, const double *, const double *, const double *, const Problem *
    )
    qpg_fault qpg_read_matrix(
        Runtime *, char, const qpg_matrix *, int32_t, int32_t, const qpg_settings *, Matrix *
    )
    void qpg_adopt_state(qpg_solver *, const double *, const Progress *, flag)
    flag qpg_share_matrices(const qpg_problem *, const qpg_problem *)
    qpg_fault qpg_check_problem(
        const qpg_problem *, const qpg_problem *, const qpg_settings *, const qpg_host *
    )
    void qpg_release_all(Runtime)
    size_t qpg_write_columns(const Matrix *, flag, int32_t *, int32_t *, double *)

cdef extern from "admm/safeguard.h" nogil:
    flag policy_is_in_charge(const qpg_solver *)

cdef extern from "policy/rules.h" nogil:
    double qpg_imbalance(const qpg_solver *)

cdef extern from "policy/row_features.h" nogil:
    void qpg_write_row_features(qpg_solver *, float *)

cdef extern from "policy/graph_features.h" nogil:
    enum: PRIMAL_FEATURES, DUAL_FEATURES
    ctypedef struct Relation:
        int32_t capacity
        int32_t *index
        float *features
        float *mask
    flag qpg_write_edges(const qpg_solver *, Relation, Relation, Relation)
    void qpg_write_node_features(const qpg_solver *, float *, float *, float *, float *)
