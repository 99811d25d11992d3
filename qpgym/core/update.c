// What happens between solves: new data, settings and starting points.
#include "admm/convexity.h"
#include "admm/iteration.h"
#include "admm/scaling.h"
#include "setup.h"

static const qpg_fault NO_FAULT = {.error = QPG_OK};

static void load_matrices(Solver *s) {
    qpg_scale_matrices(s);
    if (s->analyzed) qpg_load_kkt(&s->kkt);
    s->progress.factor = HOLDS_NOTHING;
}

// ADMM's own test of activity, so that an interior-point solver's tiny y counts as 0.
static void drop_idle_multipliers(Solver *s) {
    for (Index i = 0; i < s->m; i += LANES) {
        Vec z = load(s->iterate.z + i), y = load(s->iterate.y + i);
        Vec slack = choose(y > 0, load(s->scaled.u + i) - z, z - load(s->scaled.l + i));
        store(s->iterate.y + i, choose(vabs(y) >= slack, y, splat(0)));
    }
}

// A row with a multiplier goes on its bound, and any other within its bounds.
static void move_rows_to_bounds(Solver *s) {
    for (Index i = 0; i < s->m; i += LANES) {
        Vec y = load(s->iterate.y + i), l = load(s->scaled.l + i), u = load(s->scaled.u + i);
        Vec bound = choose(y > 0, u, l);
        Mask held = (y != 0) & (vabs(bound) < INF);
        store(s->iterate.z + i, choose(held, bound, vclip(load(s->iterate.z + i), l, u)));
        store(s->iterate.y + i, choose(held, y, splat(0)));
    }
}

void qpg_cold_start(Solver *s) {
    s->runtime.stopped = s->progress.damps_pivots = false;
    qpg_choose_scaling(s);
    load_matrices(s);
    qpg_scale_vectors(s);
    qpg_reset_iterate(s);
}

// Data that has changed by decades has an answer of another size, and 0 is as good a start.
static void rescale_if_stale(Solver *s, bool new_matrices) {
    if (qpg_scaling_is_stale(s, new_matrices)) qpg_cold_start(s);
}

qpg_fault qpg_update_vectors(Solver *s, const double *q, const double *l, const double *u) {
    Problem *problem = &s->original;
    Problem checked = {.q = s->spare_n[0], .l = s->spare_m[0], .u = s->spare_m[1]};
    qpg_fault fault =
        qpg_read_vectors(s->n, s->m, q != NULL ? q : problem->q, l != NULL ? l : problem->l,
                         u != NULL ? u : problem->u, &checked);
    if (fault.error != QPG_OK) return fault;
    drop_idle_multipliers(s);
    copy(checked.q, s->n, problem->q);
    copy(checked.l, s->m, problem->l);
    copy(checked.u, s->m, problem->u);
    qpg_scale_vectors(s);
    move_rows_to_bounds(s);
    rescale_if_stale(s, false);
    return NO_FAULT;
}

static qpg_fault add_entry(char name, Matrix *matrix, Index i, Index j, double value) {
    if (value == 0 || (name == 'P' && i > j)) return NO_FAULT;
    double *entry = qpg_find_entry(matrix, i, j);
    if (entry == NULL) return (qpg_fault){QPG_NEW_ENTRY, name, .row = i, .column = j};
    *entry += value;
    if (!(fabs(*entry) < INF)) return (qpg_fault){QPG_NOT_FINITE, name, .row = i, .column = j};
    if (name == 'P' && i != j) *qpg_find_entry(matrix, j, i) = *entry;
    return NO_FAULT;
}

// Put the caller's entries in their places in `matrix`, and zeros in the others.
static qpg_fault place_entries(char name, const qpg_matrix *given, Matrix *matrix) {
    bool by_rows = given->layout == QPG_BY_ROWS, sorted = false;
    Index major = by_rows ? matrix->rows : matrix->columns;
    Index minor = by_rows ? matrix->columns : matrix->rows;
    qpg_fault fault = NO_FAULT;
    fill(matrix->by_column.value, sparse_entries(matrix), 0);
    for (Index k = 0; k < matrix->dense.count; k++) {
        fill(dense_row(&matrix->dense, k), matrix->columns, 0);
    }
    if (given->layout == QPG_ZERO) return fault;
    bool dense = given->layout == QPG_DENSE;
    if (!dense) {
        fault = qpg_check_pattern(name, given->start, given->index, given->count, minor, major,
                                  &sorted);
    }
    for (Index k = 0; k < major && fault.error == QPG_OK; k++) {
        Index end = dense ? minor : given->start[k + 1];
        for (Index p = dense ? 0 : given->start[k]; p < end && fault.error == QPG_OK; p++) {
            Index across = dense ? p : given->index[p];
            double value = given->value[dense ? p * given->row_step + k * given->column_step : p];
            fault = add_entry(name, matrix, by_rows ? k : across, by_rows ? across : k, value);
        }
    }
    return fault;
}

static void copy_values(const Matrix *source, Matrix *target) {
    copy(source->by_column.value, sparse_entries(source), target->by_column.value);
    for (Index k = 0; k < source->dense.count; k++) {
        copy(dense_row(&source->dense, k), source->columns, dense_row(&target->dense, k));
    }
}

// The scaled matrices can be computed again, so they hold the new values until those have passed.
static qpg_fault stage(Solver *s, const qpg_matrix *P, const qpg_matrix *A) {
    Problem *staged = &s->scaled;
    const double *variables = s->scaling.variables;
    qpg_fault fault = A != NULL ? place_entries('A', A, &staged->A) : NO_FAULT;
    if (P == NULL || fault.error != QPG_OK) return fault;
    fault = place_entries('P', P, &staged->P);
    if (fault.error != QPG_OK) return fault;
    qpg_scale_matrix(&staged->P, variables, variables, *s->scaling.cost, &staged->P);
    qpg_load_kkt(&s->kkt);
    s->progress.factor = HOLDS_NOTHING;
    return qpg_check_convexity(s);
}

qpg_fault qpg_update_matrices(Solver *s, const qpg_matrix *P, const qpg_matrix *A) {
    qpg_fault fault = qpg_finish_setup(s);
    if (fault.error != QPG_OK) return fault;
    s->runtime.stopped = false;
    bool was_definite = s->P_is_definite;
    fault = stage(s, P, A);
    if (fault.error != QPG_OK) s->P_is_definite = was_definite;
    if (fault.error == QPG_OK) {
        if (P != NULL) place_entries('P', P, &s->original.P);
        if (A != NULL) copy_values(&s->scaled.A, &s->original.A);
    }
    load_matrices(s);
    if (fault.error == QPG_OK) rescale_if_stale(s, true);
    return fault;
}

static qpg_fault check_finite(char name, const double *vector, Index count) {
    for (Index k = 0; k < count && vector != NULL; k++) {
        if (!(fabs(vector[k]) < INF))
            return (qpg_fault){QPG_NOT_FINITE, name, k, .value = vector[k]};
    }
    return NO_FAULT;
}

qpg_fault qpg_warm_start(Solver *s, const double *x, const double *y) {
    qpg_fault fault = check_finite('x', x, s->n);
    if (fault.error == QPG_OK) fault = check_finite('y', y, s->m);
    if (fault.error != QPG_OK) return fault;
    Iterate start = {s->spare_n[0], s->spare_m[0], s->spare_m[1]};
    for (Index j = 0; j < s->n; j++) {
        start.x[j] = x != NULL ? x[j] / s->scaling.variables[j] : s->iterate.x[j];
    }
    for (Index i = 0; i < s->m; i++) {
        start.y[i] = y != NULL ? y[i] * *s->scaling.cost / s->scaling.rows[i] : s->iterate.y[i];
    }
    qpg_multiply(&s->scaled.A, start.x, start.z);
    qpg_reset_iterate(s);
    // A point too large to iterate from is no start.
    if (!(norm_1(start.x, s->n) + norm_1(start.z, s->m) + norm_1(start.y, s->m) < 1e150))
        return fault;
    copy_iterate(s, start, s->iterate);
    drop_idle_multipliers(s);
    move_rows_to_bounds(s);
    s->progress.cold = false;
    return fault;
}

void qpg_update_settings(Solver *s, const qpg_settings *settings) {
    qpg_settings old = s->settings;
    s->settings = *settings;
    s->settings.scaling = old.scaling;
    s->settings.method = old.method;
    if (settings->sigma != old.sigma) s->progress.factor = HOLDS_NOTHING;
    for (Index i = 0; i < s->m; i++) {
        s->log_rho[i] = clip(s->log_rho[i], settings->log_rho_min, settings->log_rho_max);
    }
}

void qpg_adopt_state(Solver *s, const double *state, const Progress *progress, bool same_problem) {
    memcpy(s->state, state, s->state_size * sizeof *state);
    s->progress = *progress;
    load_matrices(s);
    qpg_scale_vectors(s);
    if (qpg_scaling_is_stale(s, true) && !same_problem) qpg_cold_start(s);
    if (!same_problem || !s->analyzed || progress->factor != HOLDS_ADMM) return;
    double *log_rho = s->spare_m[0];
    copy(s->log_rho, s->m, log_rho);
    copy(s->factored_log_rho, s->m, s->log_rho);
    FactorContent factor = qpg_refactor(s) ? HOLDS_ADMM : HOLDS_NOTHING;
    copy(log_rho, s->m, s->log_rho);
    s->progress = *progress;
    s->progress.factor = factor;
}
