// From the caller's problem to a solver: read, allocate, scale, analyse.
#include "driver/solver.h"
#include "kkt/refinement.h"
#include "model/scaling.h"
#include "model/soft.h"
#include "verdict/convexity.h"

void qpg_take_settings(Solver *s, const qpg_settings *settings) {
    s->settings = *settings;
    const Standard *standard = settings->v0_verdicts ? qpg_v0_standard() : qpg_standard();
    s->judge = (Judge){&s->model, &s->settings, standard, false};
}

// A problem that comes without bounds may be given any later.
static bool has_few_equalities(const qpg_problem *problem) {
    if (problem->l == NULL || problem->u == NULL) return problem->l != problem->u;
    Index count = 0;
    for (Index i = 0; i < problem->m; i++)
        count += problem->l[i] == problem->u[i];
    return count <= problem->n / 8;
}

static void read_and_scale(Solver *s, const qpg_problem *problem) {
    Runtime *runtime = &s->runtime;
    Model *model = &s->model;
    Survey P = qpg_survey(runtime, 'P', &problem->P, model->n, model->n, &s->settings);
    Survey A = qpg_survey(runtime, 'A', &problem->A, model->m, model->n, &s->settings);
    bool dense = qpg_dense_is_faster(&P, &A, has_few_equalities(problem), &s->settings);
    if (dense) s->settings.method = QPG_DENSE_LDL;
    if (!dense && s->settings.method == QPG_DENSE_LDL) s->settings.method = QPG_AUTOMATIC;
    model->original.P = dense ? qpg_store_dense(runtime, &P) : qpg_store_sparse(runtime, &P);
    model->original.A = dense ? qpg_store_dense(runtime, &A) : qpg_store_sparse(runtime, &A);
    qpg_allocate_state(s);
    qpg_fault fault =
        qpg_read_vectors(model->n, model->m, problem->q, problem->l, problem->u, &model->original);
    if (fault.error != QPG_OK) qpg_fail(runtime, fault);
    if (s->has_soft_rows) qpg_take_weights(model, problem->soft, problem->soft_quadratic);
    model->scaled.P = qpg_matrix_like(runtime, &model->original.P, true);
    model->scaled.A = qpg_matrix_like(runtime, &model->original.A, false);
    qpg_cold_start(s);
}

static void analyze(Solver *s, const qpg_problem *problem) {
    Runtime *runtime = &s->runtime;
    const Matrix *P = &s->model.scaled.P, *A = &s->model.scaled.A;
    if (s->settings.method == QPG_DENSE_LDL) {
        qpg_analyze_kkt(&s->kkt, runtime, &s->model, NULL);
    } else {
        Plan plan = qpg_plan(runtime, P, A, &s->settings, problem->order, problem->order_size);
        qpg_analyze_kkt(&s->kkt, runtime, &s->model, &plan);
    }
    Convexity convexity = qpg_check_convexity(&s->model, &s->kkt, s->context.scratch);
    if (convexity.fault.error != QPG_OK) qpg_fail(runtime, convexity.fault);
    size_t budget = s->settings.cache_bytes;
    budget -= qpg_allocate_refinement(&s->kkt, budget / 2);
    qpg_allocate_active_set(&s->active_set, &s->context, budget);
    s->history.P_is_definite = convexity.definite != 0;
    if (convexity.definite != 0) qpg_offer_base(&s->active_set);
    s->analyzed = true;
}

// Run a part of the set-up, and take back its memory if it fails.
static qpg_fault attempt(Solver *s, void (*part)(Solver *, const qpg_problem *),
                         const qpg_problem *problem) {
    Runtime *runtime = &s->runtime;
    const Pool mark = runtime->pools[LASTING];
    jmp_buf escape;
    runtime->escape = &escape;
    runtime->stopped = false;
    runtime->fault = NO_FAULT;
    if (setjmp(escape) == 0) {
        part(s, problem);
    } else {
        qpg_rewind(runtime, LASTING, mark);
    }
    runtime->escape = NULL;
    qpg_rewind(runtime, SCRATCH, (Pool){0});
    return runtime->fault;
}

static Solver *new_solver(const qpg_host *host) {
    jmp_buf escape;
    Runtime runtime = {.host = *host, .escape = &escape};
    if (setjmp(escape) != 0) return NULL;
    Solver *s = ZEROS(&runtime, LASTING, Solver, 1);
    s->runtime = runtime;
    s->runtime.escape = NULL;
    return s;
}

Solver *qpg_setup(const qpg_problem *problem, const qpg_settings *settings, const qpg_host *host,
                  qpg_fault *fault) {
    *fault = qpg_check_arguments(problem, settings, host);
    if (fault->error != QPG_OK) return NULL;
    Solver *s = new_solver(host);
    *fault = (qpg_fault){.error = QPG_OUT_OF_MEMORY};
    if (s == NULL) return NULL;
    s->model = (Model){problem->n, problem->m, .scaling.kind = settings->scaling};
    s->has_soft_rows = problem->soft != NULL || problem->soft_quadratic != NULL;
    qpg_take_settings(s, settings);
    *fault = attempt(s, read_and_scale, problem);
    if (fault->error == QPG_OK) {
        *fault = attempt(s, analyze, problem);
        if (fault->error == QPG_OK || fault->error == QPG_STOPPED) return s;
    }
    qpg_free(s);
    return NULL;
}

qpg_fault qpg_finish_setup(Solver *s) {
    if (s->analyzed) return NO_FAULT;
    if (s->history.cold) qpg_cold_start(s); // The scaling may have been cut short too.
    return attempt(s, analyze, &(qpg_problem){0});
}

void qpg_free(Solver *s) {
    if (s != NULL) qpg_release_all(s->runtime);
}

// With room to align the caller's block.
size_t qpg_memory_needed(const Solver *s) { return s->runtime.peak + 64; }

int32_t qpg_ordering(const Solver *s, int32_t *order) {
    return s->analyzed ? qpg_elimination_order(&s->kkt, order) : 0;
}
