// How a solve begins: with the opening, from the last answer, or from zero.
#include "driver/safeguard.h"
#include "model/bounds.h"
#include "policy/rules.h"

// Steps say little about infeasibility before this many iterations.
enum { FIRST_PROOF = 8 };
// A start is worse than none if its residuals are this many times those of zero.
#define WORSE_THAN_ZERO 1e3
// In sparse multiply-adds.
#define SMALL_ITERATION 3e4
// After a failed opening, the next few solves skip theirs: 2ᵏ − 1 after the kth in a row.
enum { MOST_FAILURES = 6 };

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

static void start_stage(Solver *s, Stage stage) {
    Progress *progress = &s->progress;
    qpg_start_watch(s, stage);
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
    start_stage(s, history->cold || !history->changed ? POLICY : RESUMED);
}

static void test_start(Solver *s) {
    s->progress.status = qpg_test_point(s);
    if (s->progress.needs_exact_step) qpg_plan_exact_step(s);
}

void qpg_abandon_opening(Solver *s, bool failed) {
    History *history = &s->history;
    if (failed) {
        history->failed_openings = lesser(history->failed_openings + 1, MOST_FAILURES);
        history->openings_to_skip = (1 << (history->failed_openings - 1)) - 1;
    }
    copy_iterate(s, s->best, iterate_of(s));
    if (s->progress.least_bluntness < INF) {
        history->cold = false;
        history->changed = true;
    }
    qpg_start_policy(s);
    if (s->progress.least_bluntness < INF) {
        qpg_plan_exact_step(s);
    } else {
        test_start(s);
    }
}

void qpg_restart_cold(Solver *s) {
    if (s->history.scaling_is_old && s->progress.least_bluntness == INF) {
        qpg_rescale(s);
    } else {
        qpg_reset_point(s);
    }
    qpg_start_policy(s);
}

// A sparse base costs a factorization, which is lost if many rows turn out to be active.
static bool suits_cold_opening(const Solver *s, bool matrices_last) {
    if (qpg_iteration_work(&s->kkt) > SMALL_ITERATION * (matrices_last ? 10 : 1)) return false;
    for (Index j = 0; j < s->model.n; j++) {
        if (!(s->model.P_diagonal[j] > 0)) return false;
    }
    return true;
}

// Any policy gets the opening's first case, with no stiff row, where P's factor is at hand.
static bool starts_opening(Solver *s, const qpg_policy *policy) {
    History *history = &s->history;
    if (!s->settings.safeguard || s->settings.scaled_termination) return false;
    if (!history->cold && !history->changed && history->solved) return false;
    bool is_free = history->cold && history->P_is_definite;
    if (!is_free && (policy == NULL || !policy->opens || s->active_set.schur.slots == 0))
        return false;
    bool matrices_last =
        history->has_solved_before ? !history->new_matrices : s->settings.reuses_matrices;
    if (history->cold && s->kkt.method != QPG_DENSE_LDL && !suits_cold_opening(s, matrices_last))
        return false;
    if (s->model.P_norm == 0) return false;
    if (!history->cold && history->openings_to_skip > 0) {
        history->openings_to_skip--;
        return false;
    }
    return qpg_start_active_set(&s->active_set, &s->context, &s->point, matrices_last);
}

static void begin(Solver *s, const qpg_policy *policy, bool may_finish) {
    s->runtime.stopped = false;
    s->runtime.work = 0;
    qpg_forget_ray(s);
    s->progress = (Progress){.least_bluntness = INF};
    may_finish &= s->analyzed;
    if (may_finish && starts_opening(s, policy)) {
        start_stage(s, OPENING);
        qpg_take_opening_step(s, policy);
        return;
    }
    qpg_start_policy(s);
    if (may_finish) test_start(s);
}

void qpg_begin(Solver *s, bool may_finish) { begin(s, NULL, may_finish); }

void qpg_begin_with(Solver *s, const qpg_policy *policy) { begin(s, policy, true); }
