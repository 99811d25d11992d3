// For a host that does more than solve: checking data, observing a solve, and copying a solver.
//
// The Python binding sees only this header and qpgym.h. Unlike that one, it may change between
// releases.
#ifndef QPGYM_INSPECT_H
#define QPGYM_INSPECT_H

#include "qpgym.h"

#ifdef __cplusplus
extern "C" {
#endif

// ---- Names. Each is NULL past the last. ----

const char *qpg_method_name(qpg_method method);
const char *qpg_scaling_name(qpg_scaling scaling);
const char *qpg_derivative_name(qpg_derivative derivative);
const char *qpg_feature_name(int feature);

// ---- Checking data without a solver ----

typedef struct {
    int32_t *start, *index;
    double *value;
} qpg_columns;

// Who gets a copy of a matrix: compressed by columns, sorted, and for P with both triangles.
typedef struct {
    void *context;
    qpg_columns (*make_room)(void *context, int32_t columns, size_t count); // Or NULLs.
} qpg_taker;

// `name` is 'P' or 'A'. With a NULL `taker` the matrix is only checked.
qpg_fault qpg_read_matrix(char name, const qpg_matrix *given, int32_t rows, int32_t columns,
                          const qpg_settings *settings, const qpg_host *host,
                          const qpg_taker *taker);
// Unless q is NULL, it also copies them as a solver would keep them.
qpg_fault qpg_check_vectors(const qpg_problem *problem, double *q, double *l, double *u);
// Find what qpg_setup would refuse in the data, at less cost. It skips the matrices that the
// problem shares with `checked`, which may be NULL.
qpg_fault qpg_check_problem(const qpg_problem *problem, const qpg_problem *checked,
                            const qpg_settings *settings, const qpg_host *host);
// Whether two problems' P and A are the very same arrays.
bool qpg_share_matrices(const qpg_problem *first, const qpg_problem *second);

// ---- Updating ----

// qpg_update_matrices, but with the check that a set-up makes of P's symmetry.
qpg_fault qpg_update_symmetric(qpg_solver *solver, const qpg_matrix *P, const qpg_matrix *A);

// Take a checked problem's vectors and forget all earlier solves, but keep the scaling and what is
// cached of the matrices. Returns false if the scaling does not suit them: then do not solve.
bool qpg_start_afresh(qpg_solver *solver, const qpg_problem *problem);

// ---- Observing ----

typedef struct {
    bool is_set_up;     // False while a stopped set-up is unfinished.
    bool awaits_action; // Of an external policy.
    bool is_opening;    // Whether the policy's opening took the last step.
    qpg_stage stage;
    int64_t iterations, factorizations;
    double work;                           // In sparse multiply-adds.
    double primal_residual, dual_residual; // As the protocol tests them.
    double objective, gap;
    double best_error; // The best iterate's worst residual, over its tolerance.
    qpg_method method;
    double factor_work;
} qpg_progress;

// The solver's own arrays, in the scaled problem's units. They live as long as it does.
typedef struct {
    const double *D, *E, *c;
    const double *x, *z, *y, *log_rho;
    const double *Px, *Aty, *dual, *Ax, *primal;
} qpg_vectors;

qpg_progress qpg_progress_of(const qpg_solver *solver);
qpg_vectors qpg_vectors_of(const qpg_solver *solver);
const qpg_settings *qpg_settings_of(const qpg_solver *solver);
// Its sizes and vectors. qpg_copy_matrix gives the rest.
qpg_problem qpg_problem_of(const qpg_solver *solver, bool scaled);
void qpg_copy_matrix(const qpg_solver *solver, char name, bool scaled, bool with_zeros,
                     const qpg_taker *taker);

// What the twins of the rules and of the features in Python need to know.
enum { QPG_PRIMAL_FEATURES = 3, QPG_DUAL_FEATURES = 7 };
#define QPG_SIGNED_LOG_LIMIT 12.0
#define QPG_OSQP_EQUALITY_BOOST 3.0
// Decades of ρ either side of 1. Beyond them a blind rule loses more to rounding than it gains.
#define QPG_RULE_REACH 8.0

// One relation of the paper's graph, with room for `capacity` edges. `index` has the sources, then
// the targets.
typedef struct {
    int32_t capacity;
    int32_t *index;
    float *features, *mask;
} qpg_relation;

// An edge for each nonzero of P, and one each way for each of A. False if they do not fit.
bool qpg_write_edges(const qpg_solver *solver, qpg_relation p2p, qpg_relation p2d,
                     qpg_relation d2p);
// A row of `primal` for each variable, a row of `dual` and an entry of the next two for each row,
// and one number.
void qpg_write_node_features(const qpg_solver *solver, float *primal, float *dual, float *log_rho,
                             float *residual, float *imbalance);
// QPG_ROW_FEATURES for each row.
void qpg_write_row_features(qpg_solver *solver, float *features);

// ---- Copying ----

// Returns the bytes that it takes, and has written them if they fit.
size_t qpg_save_state(qpg_solver *solver, void *block, size_t size);
// Into a solver of the same problem, with its zeros kept, and the same settings and release.
// After false, only free it.
bool qpg_restore_state(qpg_solver *solver, const void *block, size_t size);
// Start where a solver of the same sizes ended: with its scaling, its point and its ρ.
void qpg_inherit(qpg_solver *solver, const qpg_solver *source);

#ifdef __cplusplus
}
#endif
#endif
