// qpgym's solver: minimize ½xᵀPx + qᵀx subject to l ≤ Ax ≤ u, for a positive semidefinite P.
//
// The core is C11 and needs only <math.h>, <string.h> and <setjmp.h>. It has no global state, and
// takes memory only in qpg_setup. Use a solver from one thread at a time.
#ifndef QPGYM_H
#define QPGYM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

// ---- The problem ----

typedef enum { QPG_ZERO, QPG_DENSE, QPG_BY_COLUMNS, QPG_BY_ROWS } qpg_layout;

// A view of the caller's matrix. Compressed entries may be unsorted or repeated.
typedef struct {
    qpg_layout layout;
    const double *value;
    const int32_t *start, *index;    // Compressed: SciPy's indptr and indices.
    size_t count;                    // Compressed: the length of `index` and of `value`.
    ptrdiff_t row_step, column_step; // Dense: the distances between entries of `value`.
} qpg_matrix;

// The core copies and checks all of it. P is symmetric, or one triangle. ±1e20 is infinite.
typedef struct {
    int32_t n, m;
    qpg_matrix P, A;
    const double *q, *l, *u;
    // Optional: what qpg_ordering gave for the same pattern, which spares finding it again.
    const int32_t *order;
    int32_t order_size;
    // Optional, m each. A row at a distance d from its bounds adds soft · d + ½ soft_quadratic · d²
    // to the cost. It is hard if `soft` is infinite there, or is NULL and `soft_quadratic` is 0.
    const double *soft, *soft_quadratic;
} qpg_problem;

// ---- How to solve it ----

typedef enum { QPG_NO_SCALING, QPG_PAPER_SCALING, QPG_RUIZ_SCALING } qpg_scaling;
typedef enum { QPG_AUTOMATIC, QPG_SCALAR_LDL, QPG_SUPERNODAL_LDL, QPG_DENSE_LDL } qpg_method;

// The fields of Python's `Protocol`, and a few more. Start from qpg_default_settings.
typedef struct {
    double alpha, sigma, log_rho_min, log_rho_max, eps_abs, eps_rel;
    int64_t interval, max_iter;
    bool check_gap, scaled_termination, safeguard;
    bool v0_verdicts; // End solves as the environment QPADMM-v0 does.
    // These are read only by qpg_setup.
    qpg_scaling scaling;
    qpg_method method;
    bool keep_zeros; // Stored zeros of a compressed matrix keep a place for later updates.
    int64_t max_nonzeros, max_factor_entries;
    bool reuses_matrices; // Whether to spend more on the first solves, for later ones.
    size_t cache_bytes;   // For remembered responses and refinements. Their indices are extra.
} qpg_settings;

qpg_settings qpg_default_settings(void);

typedef enum { QPG_EXTERNAL, QPG_OSQP_RULE, QPG_ACTIVE_SET_RULE, QPG_COMPACT } qpg_policy_kind;
enum { QPG_ROW_FEATURES = 28, QPG_HEADS = 3, QPG_MAX_HIDDEN = 33 };

// What chooses ρ.
typedef struct {
    qpg_policy_kind kind;
    double step;         // The active-set rule's, in decades.
    int32_t width;       // The compact network's hidden units, from 1 to QPG_MAX_HIDDEN.
    const float *hidden; // width × QPG_ROW_FEATURES, by rows.
    const float *heads;  // QPG_HEADS × (QPG_ROW_FEATURES + width), by rows.
    bool hands_over;     // Whether the safeguard may take over before it stalls, to save time.
    bool opens;          // Whether it first tries a ρ of 0 or ∞ for each row, where that is cheap.
    // Optional: a second network of the same width, for solves that start from an earlier answer.
    const float *resolve_hidden, *resolve_heads;
} qpg_policy;

// Fortran's dgemm.
typedef void (*qpg_dgemm)(char *, char *, int *, int *, int *, double *, double *, int *, double *,
                          int *, double *, double *, int *);

// What the core borrows from its caller. Give either `memory`, or `allocate` and `release`.
// The rest may be NULL.
typedef struct {
    void *memory;
    size_t memory_size;
    void *(*allocate)(size_t size);
    void (*release)(void *block);
    void *context; // The first argument of those below.
    // Asked about once per million operations. True ends the work in hand.
    bool (*should_stop)(void *context);
    // Orders a graph by nested dissection, or returns false.
    bool (*dissect)(void *context, int32_t size, const int32_t *start, const int32_t *neighbour,
                    int32_t *order);
    // Asked only if the factorization has large dense blocks. It may return NULL.
    qpg_dgemm (*find_dgemm)(void *context);
} qpg_host;

// ---- What comes back ----

typedef enum {
    QPG_OK,
    QPG_OUT_OF_MEMORY,
    QPG_STOPPED,     // By `should_stop`.
    QPG_BAD_SIZE,    // n < 1, m < 0, or too many entries; `value` is their number.
    QPG_BAD_POINTER, // start[column + 1] is out of order or range.
    QPG_BAD_INDEX,   // index[row] is `value`, which is out of range.
    QPG_NOT_FINITE,  // At (row, column) of a matrix, or at `row` of a vector.
    QPG_ASYMMETRIC,  // P at (row, column).
    QPG_BAD_BOUND,   // l[row] or u[row] is `value`: NaN, or infinite on the wrong side.
    QPG_CROSSED,     // l[row] is `value`, above u[row], which is `other_value`.
    QPG_NOT_CONVEX,  // It shows at P's `column`, and `value` is about its least eigenvalue.
    QPG_TOO_MUCH_FILL,
    QPG_NEW_ENTRY, // An update has a nonzero at (row, column), where the set-up had none.
    QPG_BAD_ORDER,
    QPG_BAD_ARGUMENT, // The field `name` of the problem, settings, host or policy is `value`.
    QPG_BAD_WEIGHT,   // The soft weight `name` of `row` is `value`.
} qpg_error;

typedef struct {
    qpg_error error;
    char part; // The argument at fault: 'P', 'q', 'A', 'l', 'u', 'x' or 'y'.
    int64_t row, column;
    double value, other_value;
    const char *name;
} qpg_fault;

typedef enum {
    QPG_RUNNING,
    QPG_SOLVED,
    QPG_PRIMAL_INFEASIBLE,
    QPG_DUAL_INFEASIBLE,
    QPG_MAX_ITER,
    QPG_TIME_LIMIT, // `should_stop` said so.
    QPG_NUMERICAL_ERROR,
    QPG_BAD_POLICY, // Nothing was tried. qpg_check_policy says why, unless it is an external one.
} qpg_status;

// The policy, or the fallback that the safeguard has put in its place.
typedef enum {
    QPG_STAGE_POLICY,
    QPG_STAGE_BARRIER,
    QPG_STAGE_CROSSOVER,
    QPG_STAGE_POLICY_AGAIN,
    QPG_STAGE_RULE, // No solve ends in these two.
    QPG_STAGE_GENTLE_RULE,
    QPG_STAGE_FIXED,
} qpg_stage;

// In the caller's units. The arrays belong to the solver, and hold until the next call on it.
typedef struct {
    qpg_status status;
    qpg_stage stage;
    const double *x, *y;
    const double *certificate; // m entries if primal infeasible, n if dual infeasible, or NULL.
    int64_t iterations, factorizations;
    double objective, primal_residual, dual_residual, gap;
    const double *violation; // Each row's distance from its bounds.
} qpg_result;

const char *qpg_status_name(qpg_status status);
const char *qpg_stage_name(qpg_stage stage);
const char *qpg_error_name(qpg_error error);

// The limits are those of Python's `Protocol`.
qpg_fault qpg_check_settings(const qpg_settings *settings);
qpg_fault qpg_check_policy(const qpg_policy *policy);

// ---- Solving ----

typedef struct qpg_solver qpg_solver;

// Check, scale, order and analyse a problem. Returns NULL on a fault, except that QPG_STOPPED
// comes with a solver: qpg_finish_setup can then be tried, and until it succeeds nothing iterates.
qpg_solver *qpg_setup(const qpg_problem *problem, const qpg_settings *settings,
                      const qpg_host *host, qpg_fault *fault);
qpg_fault qpg_finish_setup(qpg_solver *solver);
void qpg_free(qpg_solver *solver);

// Solve from the last solve's answer, or from the point given to qpg_warm_start.
qpg_result qpg_solve(qpg_solver *solver, const qpg_policy *policy);

// In these four, NULL keeps a part as it is, and a fault changes nothing.
qpg_fault qpg_update_vectors(qpg_solver *solver, const double *q, const double *l, const double *u);
// Only if the set-up had soft weights, be they all infinite. Otherwise it is QPG_NEW_ENTRY.
qpg_fault qpg_update_soft(qpg_solver *solver, const double *soft, const double *soft_quadratic);
// Whole matrices, whose nonzeros lie where the set-up's did. Where P has both triangles, the upper
// one holds.
qpg_fault qpg_update_matrices(qpg_solver *solver, const qpg_matrix *P, const qpg_matrix *A);
// The next solve starts from x and y, with a fresh ρ.
qpg_fault qpg_warm_start(qpg_solver *solver, const double *x, const double *y);

typedef enum {
    QPG_DERIVATIVE_FOUND,
    // x or y is free to move in a way that the loss sees. That direction adds nothing.
    QPG_DERIVATIVE_NOT_UNIQUE,
    QPG_DERIVATIVE_INACCURATE, // The active rows or P are too ill-conditioned. Do not use it.
    QPG_DERIVATIVE_STOPPED,
} qpg_derivative;

// After qpg_warm_start at an answer: from a loss's gradients in x and in y, its gradients `dx` in q
// and −`dy` in the active bounds. `of_y` may be NULL.
qpg_derivative qpg_differentiate(qpg_solver *solver, const double *of_x, const double *of_y,
                                 double *dx, double *dy);
// The same for a loss of x alone. Returns false if it was stopped or is inaccurate.
bool qpg_adjoint(qpg_solver *solver, const double *gradient, double *dx, double *dy);

// Forget all earlier solves: the next is what a new set-up of this data would give.
void qpg_cold_start(qpg_solver *solver);
// A fault changes nothing.
qpg_fault qpg_update_settings(qpg_solver *solver, const qpg_settings *settings);

// The `memory_size` with which this solver's set-up would have succeeded.
size_t qpg_memory_needed(const qpg_solver *solver);
// Copy out the elimination order, which has at most n + m entries, and return its size.
int32_t qpg_ordering(const qpg_solver *solver, int32_t *order);

// ---- Solving step by step: qpg_solve is qpg_begin_with, qpg_advance and qpg_conclude ----

// With `may_finish`, a starting point that passes the test is already the answer.
void qpg_begin(qpg_solver *solver, bool may_finish);
// The same with `may_finish`, for a policy that may have an opening.
void qpg_begin_with(qpg_solver *solver, const qpg_policy *policy);
// Iterate until a verdict, until `work` multiply-adds are spent, until `should_stop`, or until
// an external policy's action is due.
qpg_status qpg_advance(qpg_solver *solver, const qpg_policy *policy, double work);
// An external policy's action: m values of log10 ρ, which hold for `interval` iterations.
void qpg_set_log_rho(qpg_solver *solver, const double *log_rho);
// After QPG_SOLVED: go on for a few iterations, to gain up to six more digits.
void qpg_polish(qpg_solver *solver, const qpg_policy *policy);
// Return to the best iterate, and report it.
qpg_result qpg_conclude(qpg_solver *solver);

#ifdef __cplusplus
}
#endif
#endif
