// The default settings, and the checks at the door.
#include "driver/solver.h"
#include "model/soft.h"

qpg_settings qpg_default_settings(void) {
    return (qpg_settings){
        .alpha = 1,
        .sigma = 1e-10,
        .log_rho_min = -12,
        .log_rho_max = 12,
        .eps_abs = 1e-6,
        .eps_rel = 1e-6,
        .interval = 1,
        .max_iter = 10000,
        .check_gap = true,
        .safeguard = true,
        .scaling = QPG_RUIZ_SCALING,
        .max_nonzeros = INT64_MAX,
        .max_factor_entries = INT64_MAX,
    };
}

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
