// The opening: when a solve tries all-or-nothing ρ first, and when it gives that up.
#include "driver/safeguard.h"

// In sparse multiply-adds.
#define SMALL_ITERATION 3e4
// After a failed opening, a solve skips its own for each so many iterations' work that it wasted.
// That doubles with each failure in a row.
#define SKIP_COST 10.0
enum { MOST_FAILURES = 6 };
enum { MOST_SETTLED_STEPS = 5 };

// A sparse base costs a factorization, which is lost if many rows turn out to be active.
static bool suits_cold_opening(const Solver *s, bool matrices_last) {
    if (qpg_iteration_work(&s->kkt) > SMALL_ITERATION * (matrices_last ? 10 : 1)) return false;
    for (Index j = 0; j < s->model.n; j++) { // A cost without curvature runs into rows.
        if (!(s->model.P_diagonal[j] > 0) && s->model.scaled.q[j] != 0) return false;
    }
    return true;
}

// Any policy gets the opening's first case, with no stiff row, where P's factor is at hand.
bool qpg_starts_opening(Solver *s, const qpg_policy *policy) {
    History *history = &s->history;
    if (!s->settings.safeguard || s->settings.scaled_termination) return false;
    if (!history->cold && !history->changed && history->solved) return false;
    bool is_free = history->cold && history->P_is_definite;
    if (!is_free && (policy == NULL || !policy->opens || s->active_set.schur.responses.slots == 0))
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

// Go back to the point that the solve began with, and let the policy take it from there.
static void abandon(Solver *s, bool failed) {
    History *history = &s->history;
    if (failed) {
        history->failed_openings = lesser(history->failed_openings + 1, MOST_FAILURES);
        double wasted = smaller(s->runtime.work / qpg_iteration_work(&s->kkt), 1e3);
        history->openings_to_skip =
            (int)(wasted * ((1 << history->failed_openings) - 1) / SKIP_COST);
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
        qpg_test_start(s);
    }
}

// Its steps are not measured by the error, which stays large until the last row has settled. Once
// they have, only rounding is left to repair, and a few steps must do that.
static void watch(Solver *s, Settling outcome) {
    s->watch.settled_steps += outcome == SETTLED;
    if (outcome == CONFLICTING || s->watch.settled_steps == MOST_SETTLED_STEPS ||
        qpg_has_stalled(s))
        abandon(s, true);
}

// One that only tries the answer without rows, and fails, counts for nothing.
void qpg_take_opening_step(Solver *s, const qpg_policy *policy) {
    Progress *progress = &s->progress;
    bool opens = policy != NULL && policy->opens;
    ActiveSetStep step =
        qpg_active_set_step(&s->active_set, &s->context, &s->point, s->answer,
                            opens ? s->settings.max_iter - progress->iterations - 1 : 0);
    progress->at_best = false;
    if (step.outcome == INTERRUPTED) return;
    progress->is_exact = !s->active_set.state.is_proximal;
    if (step.outcome == CONFLICTING) progress->status = qpg_seek_certificate(s);
    if (step.outcome != GIVEN_UP && progress->status == QPG_RUNNING)
        progress->status = qpg_test_point(s);
    if (step.outcome == GIVEN_UP || (!opens && progress->status == QPG_RUNNING)) {
        progress->factorizations += s->history.cold ? 0 : step.factorizations;
        abandon(s, opens && !s->history.cold);
        return;
    }
    // A cold solve counts its base once, whether or not an earlier call had factored it.
    progress->factorizations += s->history.cold ? progress->iterations == 0 : step.factorizations;
    progress->iterations += step.iterations;
    if (progress->status == QPG_RUNNING && progress->iterations >= s->settings.max_iter)
        progress->status = QPG_MAX_ITER;
    if (progress->status == QPG_RUNNING) watch(s, step.outcome);
}
