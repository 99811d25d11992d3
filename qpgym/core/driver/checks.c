// Checks of what the caller passes, which need no solver.
#include "driver/solver.h"
#include "model/soft.h"

static qpg_fault bad_argument(const char *name, double value) {
    return (qpg_fault){QPG_BAD_ARGUMENT, .value = value, .name = name};
}

#define REQUIRE(owner, field, holds)                                                               \
    if (!(holds)) return bad_argument(#field, (double)(owner)->field)

qpg_fault qpg_check_settings(const qpg_settings *settings) {
    const qpg_settings *s = settings;
    REQUIRE(s, alpha, s->alpha > 0 && s->alpha < 2);
    REQUIRE(s, sigma, s->sigma > 0 && s->sigma < INF);
    REQUIRE(s, log_rho_min, s->log_rho_min >= -16 && s->log_rho_min < s->log_rho_max);
    REQUIRE(s, log_rho_max, s->log_rho_max <= 16);
    REQUIRE(s, eps_abs, s->eps_abs >= 0 && s->eps_abs < INF);
    REQUIRE(s, eps_rel, s->eps_rel >= 0 && s->eps_rel < INF && s->eps_abs + s->eps_rel > 0);
    REQUIRE(s, interval, s->interval >= 1);
    REQUIRE(s, max_iter, s->max_iter >= 1);
    REQUIRE(s, scaling, (unsigned)s->scaling <= QPG_RUIZ_SCALING);
    REQUIRE(s, method, (unsigned)s->method <= QPG_DENSE_LDL);
    return NO_FAULT;
}

qpg_fault qpg_check_policy(const qpg_policy *policy) {
    if (policy == NULL) return bad_argument("policy", 0);
    REQUIRE(policy, kind, (unsigned)policy->kind <= QPG_COMPACT);
    if (policy->kind == QPG_ACTIVE_SET_RULE)
        REQUIRE(policy, step, policy->step >= 0 && policy->step < INF);
    if (policy->kind != QPG_COMPACT) return NO_FAULT;
    REQUIRE(policy, width, policy->width >= 1 && policy->width <= QPG_MAX_HIDDEN);
    if (policy->hidden == NULL) return bad_argument("hidden", 0);
    if ((policy->resolve_hidden == NULL) != (policy->resolve_heads == NULL))
        return bad_argument("resolve_heads", 0);
    return policy->heads == NULL ? bad_argument("heads", 0) : NO_FAULT;
}

qpg_fault qpg_check_view(char name, const qpg_matrix *matrix, Index rows) {
    bool compressed = matrix->layout == QPG_BY_COLUMNS || matrix->layout == QPG_BY_ROWS;
    bool whole = compressed ? matrix->start != NULL &&
                                  (matrix->count == 0 || (matrix->index && matrix->value))
                 : matrix->layout == QPG_DENSE ? rows == 0 || matrix->value != NULL
                                               : matrix->layout == QPG_ZERO;
    return whole ? NO_FAULT : bad_argument(name == 'P' ? "P" : "A", matrix->layout);
}

qpg_fault qpg_check_arguments(const qpg_problem *problem, const qpg_settings *settings,
                              const qpg_host *host) {
    Index n = problem->n, m = problem->m;
    if (n < 1 || m < 0 || n > LARGEST_DIMENSION || m > LARGEST_DIMENSION)
        return (qpg_fault){QPG_BAD_SIZE, 'q', .value = greater(n, m)};
    if (problem->q == NULL) return bad_argument("q", 0);
    if (host->allocate != NULL ? host->release == NULL : host->memory == NULL)
        return bad_argument(host->allocate != NULL ? "release" : "memory", 0);
    qpg_fault fault = qpg_check_view('P', &problem->P, n);
    if (fault.error == QPG_OK) fault = qpg_check_view('A', &problem->A, m);
    if (fault.error == QPG_OK) fault = qpg_check_weights(m, problem->soft, problem->soft_quadratic);
    return fault.error == QPG_OK ? qpg_check_settings(settings) : fault;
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
