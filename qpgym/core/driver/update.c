// What happens between solves: new data, settings and starting points.
#include "driver/solver.h"
#include "model/bounds.h"
#include "model/scaling.h"
#include "model/soft.h"
#include "model/symmetry.h"
#include "verdict/convexity.h"

// In multiples of x's size.
#define FAR_AWAY 1e3
#define RELEASED_LOG_RHO (-6.0)

// ADMM's own test of activity, so that an interior-point solver's tiny y counts as 0.
static void drop_idle_multipliers(const Model *model, Point *point) {
    for (Index i = 0; i < model->m; i += LANES) {
        Vec z = load(point->z + i), y = load(point->y + i);
        Vec slack = choose(y > 0, load(model->scaled.u + i) - z, z - load(model->scaled.l + i));
        y = choose(vabs(y) >= slack, y, splat(0));
        if (model->scaled.soft != NULL) { // And so that one just short of its weight is there.
            Vec spare = load(model->scaled.soft + i) - vabs(y), w = load(model->scaled.soft + i);
            y = choose((y != 0) & (spare > 0) & (-slack > spare), choose(y > 0, w, -w), y);
        }
        store(point->y + i, y);
    }
}

// A row with a multiplier goes on its bound, and any other within its bounds. A bound that has gone
// far away, as when 1e19 is written for none, lets go of its row.
static void move_rows_to_bounds(Solver *s) {
    const Problem *problem = &s->model.scaled;
    Point *point = &s->point;
    double reach = FAR_AWAY * norm_inf(point->x, s->model.n);
    Vec loose = splat(larger(RELEASED_LOG_RHO, s->settings.log_rho_min));
    for (Index i = 0; i < s->model.m; i += LANES) {
        Vec y = load(point->y + i), z = load(point->z + i), log_rho = load(s->admm.log_rho + i);
        Vec slack = choose(y > 0, load(problem->u + i) - z, z - load(problem->l + i));
        Mask in_reach = slack <= reach;
        Mask released = (y != 0) & ~in_reach & ~is_equality(problem, i);
        y = choose(released, splat(0), within_weights(problem, i, y));
        store(point->y + i, y);
        store(point->z + i, nearest_for(problem, i, z, y));
        store(s->admm.log_rho + i, choose(released, vmin(log_rho, loose), log_rho));
    }
}

static void take_up_vectors(Solver *s) {
    History *history = &s->history;
    // New matrices may just have been scaled for the old vectors.
    bool is_misled = history->new_matrices && !history->scaling_is_old;
    history->changed = history->scaling_is_old = true;
    qpg_scale_vectors(&s->model);
    if (is_misled || qpg_cost_is_stale(&s->model)) {
        qpg_rescale(s);
    } else if (history->cold) {
        qpg_reset_point(s);
    } else {
        move_rows_to_bounds(s);
    }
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
    if (is_same(checked.q, problem->q, model->n) && is_same(checked.l, problem->l, model->m) &&
        is_same(checked.u, problem->u, model->m))
        return NO_FAULT;
    drop_idle_multipliers(model, &s->point);
    copy(checked.q, model->n, problem->q);
    copy(checked.l, model->m, problem->l);
    copy(checked.u, model->m, problem->u);
    take_up_vectors(s);
    return NO_FAULT;
}

qpg_fault qpg_update_soft(Solver *s, const double *soft, const double *soft_quadratic) {
    qpg_fault fault = qpg_check_weights(s->model.m, soft, soft_quadratic);
    if (fault.error != QPG_OK || (soft == NULL && soft_quadratic == NULL)) return fault;
    if (!s->has_soft_rows) return (qpg_fault){QPG_NEW_ENTRY, .name = "soft"};
    qpg_take_weights(&s->model, soft, soft_quadratic);
    take_up_vectors(s);
    return NO_FAULT;
}

bool qpg_start_afresh(Solver *s, const qpg_problem *problem) {
    Model *model = &s->model;
    qpg_fault fault =
        qpg_read_vectors(model->n, model->m, problem->q, problem->l, problem->u, &model->original);
    if (s->has_soft_rows) qpg_take_weights(model, problem->soft, problem->soft_quadratic);
    if (fault.error != QPG_OK || model->P_norm == 0 || qpg_cost_is_stale(model)) return false;
    // A base that was factored with damping would differ from a new one.
    if (s->kkt.state.damped) forget_base(&s->active_set.schur);
    qpg_stop_damping(&s->kkt);
    qpg_loosen_all(&s->active_set.schur);
    forget_factor(&s->admm);
    qpg_scale_vectors(model);
    qpg_reset_point(s);
    s->history = (History){.cold = true, .P_is_definite = s->history.P_is_definite};
    return true;
}

static qpg_fault place_P(const qpg_matrix *given, bool strict, Matrix *P, Scratch scratch) {
    double *room[] = {take_n(&scratch), take_n(&scratch)};
    qpg_fault fault = qpg_place_entries('P', given, P);
    return fault.error == QPG_OK ? qpg_symmetrize_in_place(P, strict, room) : fault;
}

// The scaled matrices can be computed again, so they hold the new values until those have passed.
static Convexity stage(Solver *s, const qpg_matrix *P, const qpg_matrix *A, bool strict,
                       Scratch scratch) {
    Problem *staged = &s->model.scaled;
    Convexity found = {A != NULL ? qpg_place_entries('A', A, &staged->A) : NO_FAULT, 0};
    if (P != NULL && found.fault.error == QPG_OK)
        found.fault = place_P(P, strict, &staged->P, scratch);
    if (P == NULL || found.fault.error != QPG_OK) return found;
    qpg_scale_P(&s->model, &staged->P);
    qpg_load_kkt(&s->kkt);
    return qpg_check_convexity(&s->model, &s->kkt, scratch);
}

static qpg_fault update_matrices(Solver *s, const qpg_matrix *P, const qpg_matrix *A, bool strict) {
    Model *model = &s->model;
    History *history = &s->history;
    qpg_fault fault = qpg_finish_setup(s);
    if (fault.error == QPG_OK && P != NULL) fault = qpg_check_view('P', P, model->n);
    if (fault.error == QPG_OK && A != NULL) fault = qpg_check_view('A', A, model->m);
    if (fault.error != QPG_OK || (P == NULL && A == NULL)) return fault;
    s->runtime.stopped = false;
    Scratch scratch = s->context.scratch;
    Bookmark bookmark = qpg_bookmark(&s->kkt, &scratch);
    Convexity found = stage(s, P, A, strict, scratch);
    if (found.fault.error != QPG_OK) {
        qpg_load_matrices(s);
        qpg_return_to(&s->kkt, bookmark);
        return found.fault;
    }
    if (P != NULL) {
        place_P(P, strict, &model->original.P, scratch);
        qpg_measure_P(model, s->context.scratch);
        history->P_is_definite = found.definite != 0;
    }
    bool keeps_base = history->P_is_definite && (P != NULL || has_base(&s->active_set.schur));
    if (A != NULL) {
        qpg_copy_values(&model->scaled.A, &model->original.A);
        qpg_scale_A(model);
        forget_matrix(&s->observer);
        qpg_load_rows(&s->kkt);
    }
    if (keeps_base && s->kkt.state.held != 0) {
        qpg_offer_base(&s->active_set);
    } else {
        forget_base(&s->active_set.schur);
    }
    history->changed = history->new_matrices = history->scaling_is_old = true;
    qpg_rescale_if_stale(s, A != NULL);
    return NO_FAULT;
}

qpg_fault qpg_update_matrices(Solver *s, const qpg_matrix *P, const qpg_matrix *A) {
    return update_matrices(s, P, A, false);
}

qpg_fault qpg_update_symmetric(Solver *s, const qpg_matrix *P, const qpg_matrix *A) {
    return update_matrices(s, P, A, true);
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
    // Zero is a cold start, and a point too large to iterate from is none.
    double size = norm_1(start.x, n) + norm_1(start.z, m) + norm_1(start.y, m);
    if (size == 0 || !(size < 1e150)) return fault;
    copy_iterate(s, start, iterate_of(s));
    drop_idle_multipliers(model, &s->point);
    move_rows_to_bounds(s);
    s->history.cold = false;
    s->history.changed = true;
    return fault;
}

qpg_fault qpg_update_settings(Solver *s, const qpg_settings *settings) {
    qpg_settings taken = *settings, old = s->settings;
    taken.scaling = old.scaling;
    taken.method = old.method;
    taken.keep_zeros = old.keep_zeros;
    taken.reuses_matrices = old.reuses_matrices;
    taken.cache_bytes = old.cache_bytes;
    qpg_fault fault = qpg_check_settings(&taken);
    if (fault.error != QPG_OK) return fault;
    qpg_take_settings(s, &taken);
    s->history.solved &= taken.eps_abs >= old.eps_abs && taken.eps_rel >= old.eps_rel;
    if (taken.sigma != old.sigma) forget_factor(&s->admm);
    for (Index i = 0; i < s->model.m; i++)
        s->admm.log_rho[i] = clip(s->admm.log_rho[i], taken.log_rho_min, taken.log_rho_max);
    return fault;
}
