// From the caller's problem to a solver: read, allocate, scale, analyse.
#include "setup.h"

#include "admm/convexity.h"
#include "admm/iteration.h"
#include "admm/scaling.h"
#include "policy/network.h"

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

// Hands out consecutive vectors of one allocation. With no allocation yet, it only adds them up.
typedef struct {
    double *base;
    size_t used;
} Carver;

static void carve(Carver *carver, Index length, double **const vectors[]) {
    for (; *vectors != NULL; vectors++) {
        if (carver->base != NULL) **vectors = carver->base + carver->used;
        carver->used += (size_t)padded(length);
    }
}
#define CARVE(carver, length, ...) carve(carver, length, (double **const[]){__VA_ARGS__, NULL})

static void lay_out_vectors(Solver *s, Carver *carver) {
    Index n = s->n, m = s->m;
    Memory *memory = &s->memory;
    Residuals *residuals = &s->residuals;
    Answer *answer = &s->answer;
    CARVE(carver, n, &s->iterate.x);
    CARVE(carver, m, &s->iterate.z, &s->iterate.y, &s->log_rho, &memory->z_change,
          &memory->y_change, &memory->was_active, &memory->activity, &memory->flipping,
          &memory->last_log_rho, &memory->last_step, &memory->since_flip);
    s->trajectory_size = carver->used;

    CARVE(carver, 1, &s->scaling.cost);
    CARVE(carver, n, &s->scaling.variables, &s->best.x, &residuals->Px, &residuals->Aty,
          &residuals->dual, &s->dx);
    CARVE(carver, greater(n, m), &s->certificate);
    CARVE(carver, m, &s->scaling.rows, &s->best.z, &s->best.y, &residuals->Ax, &residuals->primal,
          &s->factored_log_rho);
    s->state_size = carver->used;

    CARVE(carver, n, &s->original.q, &s->scaled.q, &s->sigma, &s->column_squares, &answer->x,
          &answer->Px, &answer->Aty, &answer->dual_terms, &s->spare_n[0], &s->spare_n[1],
          &s->spare_n[2], &s->spare_n[3], &s->spare_n[4]);
    CARVE(carver, m, &s->original.l, &s->original.u, &s->scaled.l, &s->scaled.u, &s->rho, &s->dnu,
          &s->row_squares, &answer->y, &answer->Ax, &answer->primal_terms, &s->spare_m[0],
          &s->spare_m[1], &s->spare_m[2], &s->spare_m[3], &s->spare_m[4]);
}

// The safeguard writes these before it reads them, so most solves never touch their pages.
static void lay_out_fallback(Solver *s, Carver *carver) {
    Barrier *barrier = &s->barrier;
    CARVE(carver, s->n, &barrier->x);
    CARVE(carver, s->m, &barrier->y);
    for (int k = 0; k < 2; k++) {
        BarrierSide *side = k == 0 ? &barrier->upper : &barrier->lower;
        CARVE(carver, s->m, &side->slack, &side->multiplier, &side->slack_step,
              &side->multiplier_step, &side->weight, &side->shift);
    }
}

static void allocate_vectors(Solver *s) {
    Runtime *runtime = &s->runtime;
    Carver vectors = {0}, fallback = {0};
    lay_out_vectors(s, &vectors);
    s->state = ZEROS(runtime, LASTING, double, vectors.used);
    lay_out_vectors(s, &(Carver){s->state, 0});
    fill(s->rho, padded(s->m), 1);
    s->features = qpg_allocate(runtime, LASTING, FEATURE_BUFFER_ROWS, sizeof *s->features);
    lay_out_fallback(s, &fallback);
    lay_out_fallback(s, &(Carver){NEW(runtime, LASTING, double, fallback.used), 0});
    s->paused_trajectory = NEW(runtime, LASTING, double, s->trajectory_size);
}

static void read_and_scale(Solver *s, const qpg_problem *problem) {
    Runtime *runtime = &s->runtime;
    Survey P = qpg_survey(runtime, 'P', &problem->P, s->n, s->n, &s->settings);
    Survey A = qpg_survey(runtime, 'A', &problem->A, s->m, s->n, &s->settings);
    bool dense = qpg_dense_is_faster(&P, &A, &s->settings);
    if (dense) s->settings.method = QPG_DENSE_LDL;
    if (!dense && s->settings.method == QPG_DENSE_LDL) s->settings.method = QPG_AUTOMATIC;
    s->original.P = dense ? qpg_store_dense(runtime, &P) : qpg_store_sparse(runtime, &P);
    s->original.A = dense ? qpg_store_dense(runtime, &A) : qpg_store_sparse(runtime, &A);
    allocate_vectors(s);
    qpg_fault fault =
        qpg_read_vectors(s->n, s->m, problem->q, problem->l, problem->u, &s->original);
    if (fault.error != QPG_OK) qpg_fail(runtime, fault);
    s->scaled.P = qpg_matrix_like(runtime, &s->original.P, true);
    s->scaled.A = qpg_matrix_like(runtime, &s->original.A, false);
    qpg_choose_scaling(s);
    qpg_scale_matrices(s);
    qpg_scale_vectors(s);
    qpg_reset_iterate(s);
}

static void analyze(Solver *s, const qpg_problem *problem) {
    Runtime *runtime = &s->runtime;
    const Matrix *P = &s->scaled.P, *A = &s->scaled.A;
    if (s->settings.method == QPG_DENSE_LDL) {
        qpg_analyze_kkt(runtime, P, A, NULL, &s->kkt);
    } else {
        Plan plan = qpg_plan(runtime, P, A, &s->settings, problem->order, problem->order_size);
        qpg_analyze_kkt(runtime, P, A, &plan, &s->kkt);
    }
    qpg_load_kkt(&s->kkt);
    qpg_fault fault = qpg_check_convexity(s);
    if (fault.error != QPG_OK) qpg_fail(runtime, fault);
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
    runtime->fault = (qpg_fault){.error = QPG_OK};
    if (setjmp(escape) == 0) {
        part(s, problem);
    } else {
        qpg_rewind(runtime, LASTING, mark);
    }
    runtime->escape = NULL;
    s->P_is_definite &= s->analyzed;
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
    Index n = problem->n, m = problem->m;
    if (n < 1 || m < 0 || n > LARGEST_DIMENSION || m > LARGEST_DIMENSION) {
        *fault = (qpg_fault){QPG_BAD_SIZE, 'q', .value = greater(n, m)};
        return NULL;
    }
    Solver *s = new_solver(host);
    *fault = (qpg_fault){.error = QPG_OUT_OF_MEMORY};
    if (s == NULL) return NULL;
    s->settings = *settings;
    s->n = n;
    s->m = m;
    *fault = attempt(s, read_and_scale, problem);
    if (fault->error == QPG_OK) {
        *fault = attempt(s, analyze, problem);
        if (fault->error == QPG_OK || fault->error == QPG_STOPPED) return s;
    }
    qpg_free(s);
    return NULL;
}

qpg_fault qpg_finish_setup(Solver *s) {
    if (s->analyzed) return (qpg_fault){.error = QPG_OK};
    if (s->progress.cold) qpg_cold_start(s); // The scaling may have been cut short too.
    return attempt(s, analyze, &(qpg_problem){0});
}

void qpg_free(Solver *s) {
    if (s != NULL) qpg_release_all(s->runtime);
}

// With room to align the caller's block.
size_t qpg_memory_needed(const Solver *s) { return s->runtime.peak + 64; }

int32_t qpg_ordering(const Solver *s, int32_t *order) {
    Index size = s->analyzed ? s->kkt.size : 0;
    for (Index node = 0; node < size; node++)
        order[s->kkt.position[node]] = node;
    return size;
}
