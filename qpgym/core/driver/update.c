// What happens between solves: new data, settings and starting points.
#include "driver/solver.h"
#include "model/scaling.h"
#include "verdict/convexity.h"

void qpg_load_matrices(Solver *s) {
    qpg_scale_P(&s->model, &s->model.original.P);
    qpg_scale_A(&s->model);
    forget_matrix(&s->observer);
    if (s->analyzed) qpg_load_kkt(&s->kkt);
}

// ADMM's own test of activity, so that an interior-point solver's tiny y counts as 0.
static void drop_idle_multipliers(const Model *model, Point *point) {
    for (Index i = 0; i < model->m; i += LANES) {
        Vec z = load(point->z + i), y = load(point->y + i);
        Vec slack = choose(y > 0, load(model->scaled.u + i) - z, z - load(model->scaled.l + i));
        store(point->y + i, choose(vabs(y) >= slack, y, splat(0)));
    }
}

// A row with a multiplier goes on its bound, and any other within its bounds.
static void move_rows_to_bounds(const Model *model, Point *point) {
    for (Index i = 0; i < model->m; i += LANES) {
        Vec y = load(point->y + i), l = load(model->scaled.l + i), u = load(model->scaled.u + i);
        Vec bound = choose(y > 0, u, l);
        Mask held = (y != 0) & (vabs(bound) < INF);
        store(point->z + i, choose(held, bound, vclip(load(point->z + i), l, u)));
        store(point->y + i, choose(held, y, splat(0)));
    }
}

void qpg_cold_start(Solver *s) {
    s->runtime.stopped = false;
    qpg_stop_damping(&s->kkt);
    qpg_choose_scaling(&s->model, &s->runtime, s->context.scratch);
    qpg_load_matrices(s);
    qpg_scale_vectors(&s->model);
    qpg_reset_point(s);
}

// Data that has changed by decades has an answer of another size, and 0 is as good a start.
void qpg_rescale_if_stale(Solver *s, bool new_A) {
    if ((new_A && qpg_rows_are_stale(&s->model, s->context.scratch)) ||
        qpg_cost_is_stale(&s->model))
        qpg_cold_start(s);
}

qpg_fault qpg_update_vectors(Solver *s, const double *q, const double *l, const double *u) {
    Model *model = &s->model;
    Problem *problem = &model->original;
    Scratch scratch = s->context.scratch;
    Problem checked = {.q = take_n(&scratch), .l = take_m(&scratch), .u = take_m(&scratch)};
    qpg_fault fault =
        qpg_read_vectors(model->n, model->m, q != NULL ? q : problem->q, l != NULL ? l : problem->l,
                         u != NULL ? u : problem->u, &checked);
    if (fault.error != QPG_OK) return fault;
    drop_idle_multipliers(model, &s->point);
    copy(checked.q, model->n, problem->q);
    copy(checked.l, model->m, problem->l);
    copy(checked.u, model->m, problem->u);
    qpg_scale_vectors(model);
    move_rows_to_bounds(model, &s->point);
    qpg_rescale_if_stale(s, false);
    return NO_FAULT;
}

// The scaled matrices can be computed again, so they hold the new values until those have passed.
static qpg_fault stage(Solver *s, const qpg_matrix *P, const qpg_matrix *A) {
    Problem *staged = &s->model.scaled;
    qpg_fault fault = A != NULL ? qpg_place_entries('A', A, &staged->A) : NO_FAULT;
    if (P == NULL || fault.error != QPG_OK) return fault;
    fault = qpg_place_entries('P', P, &staged->P);
    if (fault.error != QPG_OK) return fault;
    qpg_scale_P(&s->model, &staged->P);
    qpg_load_kkt(&s->kkt);
    Convexity convexity = qpg_check_convexity(&s->model, &s->kkt, s->context.scratch);
    if (convexity.fault.error == QPG_OK) s->progress.P_alone = convexity.definite;
    return convexity.fault;
}

qpg_fault qpg_update_matrices(Solver *s, const qpg_matrix *P, const qpg_matrix *A) {
    Model *model = &s->model;
    qpg_fault fault = qpg_finish_setup(s);
    if (fault.error != QPG_OK) return fault;
    s->runtime.stopped = false;
    fault = stage(s, P, A);
    if (fault.error == QPG_OK) {
        if (P != NULL) qpg_place_entries('P', P, &model->original.P);
        if (A != NULL) qpg_copy_values(&model->scaled.A, &model->original.A);
    }
    qpg_load_matrices(s);
    if (fault.error != QPG_OK) return fault;
    qpg_measure_P(model, s->context.scratch);
    qpg_rescale_if_stale(s, true);
    return fault;
}

qpg_fault qpg_warm_start(Solver *s, const double *x, const double *y) {
    const Model *model = &s->model;
    Index n = model->n, m = model->m;
    qpg_fault fault = qpg_check_finite('x', x, n);
    if (fault.error == QPG_OK) fault = qpg_check_finite('y', y, m);
    if (fault.error != QPG_OK) return fault;
    Scratch scratch = s->context.scratch;
    Iterate start = {take_n(&scratch), take_m(&scratch), take_m(&scratch)};
    for (Index j = 0; j < n; j++)
        start.x[j] = x != NULL ? x[j] / model->scaling.variables[j] : s->point.x[j];
    for (Index i = 0; i < m; i++)
        start.y[i] =
            y != NULL ? y[i] * model->scaling.cost / model->scaling.rows[i] : s->point.y[i];
    qpg_multiply(&model->scaled.A, start.x, start.z);
    qpg_reset_point(s);
    // A point too large to iterate from is no start.
    if (!(norm_1(start.x, n) + norm_1(start.z, m) + norm_1(start.y, m) < 1e150)) return fault;
    copy_iterate(s, start, iterate_of(s));
    drop_idle_multipliers(model, &s->point);
    move_rows_to_bounds(model, &s->point);
    s->progress.cold = false;
    return fault;
}

void qpg_take_settings(Solver *s, const qpg_settings *settings) {
    s->settings = *settings;
    const Standard *standard = settings->v0_verdicts ? qpg_v0_standard() : qpg_standard();
    s->judge = (Judge){&s->model, &s->settings, standard};
}

qpg_fault qpg_update_settings(Solver *s, const qpg_settings *settings) {
    qpg_settings taken = *settings, old = s->settings;
    taken.scaling = old.scaling;
    taken.method = old.method;
    taken.keep_zeros = old.keep_zeros;
    qpg_fault fault = qpg_check_settings(&taken);
    if (fault.error != QPG_OK) return fault;
    qpg_take_settings(s, &taken);
    if (taken.sigma != old.sigma) forget_factor(&s->admm);
    for (Index i = 0; i < s->model.m; i++)
        s->admm.log_rho[i] = clip(s->admm.log_rho[i], taken.log_rho_min, taken.log_rho_max);
    return fault;
}
