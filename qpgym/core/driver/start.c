// How the policy starts: from the last answer, or from zero.
#include "driver/solver.h"
#include "model/bounds.h"
#include "policy/rules.h"

// Steps say little about infeasibility before this many iterations.
enum { FIRST_PROOF = 8 };
// A start is worse than none if its residuals are this many times those of zero.
#define WORSE_THAN_ZERO 1e3
// Stiff rows that conflict under new data drive y to this many times any force. Where rows are
// dependent, it never comes back.
#define BLOWN_UP 1e7
// log10 ρ on the active rows in an exact step.
#define EXACT_STIFFNESS 6.0

// The larger of the residuals at x = 0 and y = 0.
static double residual_of_zero(const Model *model) {
    Vec distance = splat(0);
    for (Index i = 0; i < model->m; i += LANES)
        distance = vmax(vabs(within_bounds(&model->scaled, i, splat(0))), distance);
    return larger(vlargest(distance), norm_inf(model->scaled.q, model->n));
}

static bool is_worse_than_zero(const Solver *s) {
    const Measures *now = &s->point.now;
    double zero = residual_of_zero(&s->model);
    if (zero < ROUNDED_ZERO && norm_inf(s->model.scaled.q, s->model.n) == 0) return true;
    return !(larger(now->scaled_primal, now->scaled_dual) < WORSE_THAN_ZERO * zero);
}

bool qpg_has_blown_up(const Solver *s) {
    const Model *model = &s->model;
    double force = larger(residual_of_zero(model), model->P_norm * norm_inf(s->point.x, model->n));
    return s->progress.least_bluntness == INF && norm_inf(s->point.y, model->m) > BLOWN_UP * force;
}

static void forget_last_step(const Model *model, Point *point) {
    for (Index i = 0; i < model->m; i += LANES) {
        store(point->z_change + i, splat(0));
        store(point->y_change + i, splat(0));
        store(point->was_active + i, indicator(on_bound(&model->scaled, i, load(point->z + i))));
    }
    point->now.age = 0;
    point->now.previous_primal = point->now.scaled_primal;
    point->now.previous_dual = point->now.scaled_dual;
}

void qpg_keep_as_best(Solver *s, double error) {
    s->progress.best_error = error;
    s->progress.at_best = true;
    copy_iterate(s, iterate_of(s), s->best);
}

void qpg_plan_exact_step(Solver *s) {
    View view = view_of(s);
    qpg_all_or_nothing(&view, -INF, EXACT_STIFFNESS, s->admm.log_rho);
    s->history.keeps_rho = false;
    s->progress.until_action = 1;
    s->progress.is_exact = true;
}

void qpg_start_stage(Solver *s, Stage stage) {
    Progress *progress = &s->progress;
    progress->stage = stage;
    s->admm.state.proximal = (Proximal){1, false};
    s->admm.state.is_plain = false;
    s->watch =
        (Watch){INF, .last_record = progress->iterations, .milestone = INF, .may_hand_over = true};
    progress->next_proof = progress->iterations + FIRST_PROOF;
    progress->is_exact = false;
    if (progress->least_bluntness == INF) qpg_keep_as_best(s, INF);
}

void qpg_start_policy(Solver *s) {
    History *history = &s->history;
    View view = view_of(s);
    measure(s);
    if (!history->cold && history->changed && is_worse_than_zero(s)) {
        qpg_reset_point(s);
        measure(s);
    }
    forget_last_step(&s->model, &s->point);
    qpg_reset_memory(s->observer.memory, &view);
    s->progress.until_action = history->keeps_rho;
    qpg_start_stage(s, history->cold || !history->changed ? POLICY : RESUMED);
}

void qpg_restart_cold(Solver *s) {
    if (s->history.scaling_is_old && s->progress.least_bluntness == INF) {
        qpg_rescale(s);
    } else {
        qpg_reset_point(s);
    }
    qpg_start_policy(s);
}
