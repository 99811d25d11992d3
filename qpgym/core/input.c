// Checks of the caller's data that need no solver.
#include "setup.h"

// Bounds of 1e20 are infinite, as in MPS files, even once something has been added to them.
#define INFINITE_BOUND 0.999999e20
// Bounds that cross by less than this share of their size are one bound, computed in two ways.
#define CROSSED_BY_ROUNDING 1e-14

qpg_fault qpg_read_vectors(Index n, Index m, const double *q, const double *l, const double *u,
                           const Problem *into) {
    for (Index j = 0; j < n; j++) {
        double value = q[j];
        if (!(fabs(value) < INF)) return (qpg_fault){QPG_NOT_FINITE, 'q', j, .value = value};
        if (into != NULL) into->q[j] = value;
    }
    for (Index i = 0; i < m; i++) {
        double low = l != NULL ? l[i] : -INF, high = u != NULL ? u[i] : INF;
        if (!(low < INFINITE_BOUND)) return (qpg_fault){QPG_BAD_BOUND, 'l', i, .value = low};
        if (!(high > -INFINITE_BOUND)) return (qpg_fault){QPG_BAD_BOUND, 'u', i, .value = high};
        if (low > high) {
            if (low - high > CROSSED_BY_ROUNDING * fabs(low)) {
                return (qpg_fault){QPG_CROSSED, 'l', i, .value = low, .other_value = high};
            }
            low = high;
        }
        if (into == NULL) continue;
        into->l[i] = low <= -INFINITE_BOUND ? -INF : low;
        into->u[i] = high >= INFINITE_BOUND ? INF : high;
    }
    return (qpg_fault){.error = QPG_OK};
}

qpg_fault qpg_read_matrix(Runtime *runtime, char name, const qpg_matrix *given, Index rows,
                          Index columns, const qpg_settings *settings, Matrix *matrix) {
    jmp_buf escape;
    runtime->escape = &escape;
    if (rows > LARGEST_DIMENSION || columns > LARGEST_DIMENSION) {
        runtime->fault = (qpg_fault){QPG_BAD_SIZE, name, .value = greater(rows, columns)};
    } else if (setjmp(escape) == 0) {
        Survey survey = qpg_survey(runtime, name, given, rows, columns, settings);
        *matrix = qpg_store_sparse(runtime, &survey);
    }
    runtime->escape = NULL;
    return runtime->fault;
}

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
           (first->l == NULL) == (second->l == NULL) && (first->u == NULL) == (second->u == NULL);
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

static qpg_fault check_A(Runtime *runtime, const qpg_problem *problem,
                         const qpg_settings *settings) {
    jmp_buf escape;
    runtime->escape = &escape;
    if (setjmp(escape) == 0)
        qpg_survey(runtime, 'A', &problem->A, problem->m, problem->n, settings);
    runtime->escape = NULL;
    return runtime->fault;
}

qpg_fault qpg_check_problem(const qpg_problem *problem, const qpg_problem *checked,
                            const qpg_settings *settings, const qpg_host *host) {
    qpg_fault fault =
        qpg_read_vectors(problem->n, problem->m, problem->q, problem->l, problem->u, NULL);
    if (fault.error == QPG_OK && !same_P(problem, checked))
        fault = check_P(problem, settings, host);
    if (fault.error == QPG_OK && !same_A(problem, checked)) {
        Runtime runtime = {.host = *host};
        fault = check_A(&runtime, problem, settings);
        qpg_release_all(runtime);
    }
    return fault;
}
