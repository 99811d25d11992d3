// Checks of the caller's data, for a host that wants no solver of it yet.
#include "driver/solver.h"
#include "model/soft.h"

static bool same_matrix(const qpg_matrix *a, const qpg_matrix *b) {
    return a->layout == b->layout && a->value == b->value && a->start == b->start &&
           a->index == b->index && a->count == b->count && a->row_step == b->row_step &&
           a->column_step == b->column_step;
}

static bool same_P(const qpg_problem *a, const qpg_problem *b) {
    return b != NULL && a->n == b->n && same_matrix(&a->P, &b->P);
}

static bool same_A(const qpg_problem *a, const qpg_problem *b) {
    return b != NULL && a->n == b->n && a->m == b->m && same_matrix(&a->A, &b->A);
}

bool qpg_share_matrices(const qpg_problem *first, const qpg_problem *second) {
    // To an update, an absent vector means an unchanged one.
    return same_P(first, second) && same_A(first, second) &&
           (first->l == NULL) == (second->l == NULL) && (first->u == NULL) == (second->u == NULL) &&
           (first->soft == NULL) == (second->soft == NULL) &&
           (first->soft_quadratic == NULL) == (second->soft_quadratic == NULL);
}

// By setting up the problem without its rows, which also tests convexity.
static qpg_fault check_P(const qpg_problem *problem, const qpg_settings *settings,
                         const qpg_host *host) {
    qpg_problem unconstrained = {.n = problem->n, .P = problem->P, .q = problem->q};
    qpg_settings unscaled = *settings;
    qpg_fault fault;
    unscaled.scaling = QPG_NO_SCALING;
    qpg_free(qpg_setup(&unconstrained, &unscaled, host, &fault));
    return fault;
}

static void read_matrix(Runtime *runtime, char name, const qpg_matrix *given, Index rows,
                        Index columns, const qpg_settings *settings, const qpg_taker *taker) {
    jmp_buf escape;
    runtime->escape = &escape;
    if (setjmp(escape) == 0) {
        Survey survey = qpg_survey(runtime, name, given, rows, columns, settings);
        if (taker != NULL) {
            Matrix matrix = qpg_store_sparse(runtime, &survey);
            qpg_hand_over(&matrix, false, taker);
        }
    }
    runtime->escape = NULL;
}

qpg_fault qpg_read_matrix(char name, const qpg_matrix *given, int32_t rows, int32_t columns,
                          const qpg_settings *settings, const qpg_host *host,
                          const qpg_taker *taker) {
    if (rows > LARGEST_DIMENSION || columns > LARGEST_DIMENSION)
        return (qpg_fault){QPG_BAD_SIZE, name, .value = greater(rows, columns)};
    Runtime runtime = {.host = *host};
    read_matrix(&runtime, name, given, rows, columns, settings, taker);
    qpg_release_all(runtime);
    return runtime.fault;
}

qpg_fault qpg_check_vectors(const qpg_problem *problem, double *q, double *l, double *u) {
    qpg_fault fault = qpg_check_weights(problem->m, problem->soft, problem->soft_quadratic);
    if (fault.error != QPG_OK) return fault;
    Problem into = {.q = q, .l = l, .u = u};
    return qpg_read_vectors(problem->n, problem->m, problem->q, problem->l, problem->u,
                            q != NULL ? &into : NULL);
}

qpg_fault qpg_check_problem(const qpg_problem *problem, const qpg_problem *checked,
                            const qpg_settings *settings, const qpg_host *host) {
    qpg_fault fault = qpg_check_vectors(problem, NULL, NULL, NULL);
    if (fault.error == QPG_OK && !same_P(problem, checked))
        fault = check_P(problem, settings, host);
    if (fault.error == QPG_OK && !same_A(problem, checked))
        fault = qpg_read_matrix('A', &problem->A, problem->m, problem->n, settings, host, NULL);
    return fault;
}
