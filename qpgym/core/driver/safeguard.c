// A stage lasts while it keeps halving the error. So either some stage drives the error to zero,
// or the last is reached, where ρ no longer changes and ADMM's convergence proof applies.
//
// A policy that is slow to settle the active set may hand its iterate to the barrier early.
//
// The policy is only paused. If the barrier fails, the policy goes on from the very state that it
// was in, so no fallback loses a problem that the policy would have solved soon.
#include "driver/safeguard.h"

#include "model/bounds.h"

static const struct {
    Method method;
    int64_t patience; // The iterations that it may go without halving the error.
    qpg_stage next;
} STAGES[] = {
    [QPG_STAGE_POLICY] = {BY_POLICY, 30, QPG_STAGE_BARRIER},
    [QPG_STAGE_BARRIER] = {BY_BARRIER, 20, QPG_STAGE_CROSSOVER},
    [QPG_STAGE_CROSSOVER] = {BY_RULE, 30, QPG_STAGE_POLICY_AGAIN},
    [QPG_STAGE_POLICY_AGAIN] = {BY_POLICY, 500, QPG_STAGE_FIXED},
    [QPG_STAGE_FIXED] = {BY_FIXED_RHO, INT64_MAX, QPG_STAGE_FIXED},
};

enum {
    SHORT_CROSSOVER = 2, // Iterations of a crossover from which the barrier can still go on.
    MOST_CROSSOVERS = 6,
    BETWEEN_CROSSOVERS = 2,
};
// A crossover is tried once the barrier's error is this close to passing, after a step that left at
// most this share of μ. Only so long a step tells the active rows from the others.
#define CROSSOVER_ERROR 10.0
#define CROSSOVER_FALL 0.03
// The barrier is the faster way if, after this many actions, that many of the m rows still change
// sides in one iteration, and also that many times √m.
enum { ACTIONS_TO_SETTLE = 6, RESTLESS_ROWS = 16 };
#define RESTLESS_PER_ROOT 1.5

Method qpg_method_of(qpg_stage stage) { return STAGES[stage].method; }

// If a measure has halved since its record, it becomes that, and the stage has made progress.
static void note(Solver *s, double value, double *record) {
    if (!(value < *record / 2 && value > 1e-30)) return;
    *record = value;
    s->watch.last_record = s->progress.iterations;
}

static void enter(Solver *s, qpg_stage stage) {
    Progress *progress = &s->progress;
    Method method = STAGES[stage].method;
    progress->stage = stage;
    progress->until_action = 0;
    progress->keeps_rho = false;
    s->watch.least_error = INF;
    s->watch.last_record = progress->iterations;
    s->admm.state.proximal =
        method == BY_RULE ? barrier_proximal(&s->barrier) : (Proximal){1, method != BY_POLICY};
    forget_factor(&s->admm);
}

void qpg_start_watch(Solver *s) {
    s->progress.stage = QPG_STAGE_POLICY;
    s->admm.state.proximal = (Proximal){1, false};
    s->watch = (Watch){INF, .last_record = s->progress.iterations, .may_hand_over = true};
}

static bool is_restless(const Solver *s) {
    if (s->point.now.age / ACTIONS_TO_SETTLE < s->settings.interval) return false;
    Vec flips = splat(0);
    for (Index i = 0; i < s->model.m; i += LANES) {
        Mask active = on_bound(&s->model.scaled, i, load(s->point.z + i));
        flips += vabs(indicator(active) - load(s->point.was_active + i));
    }
    return vsum(flips) >= larger(RESTLESS_ROWS, RESTLESS_PER_ROOT * sqrt(s->model.m));
}

static void pause_policy(Solver *s, bool warm) {
    qpg_visit_paused(s, SAVE);
    s->watch = (Watch){.least_mu = INF, .least_primal = INF};
    enter(s, QPG_STAGE_BARRIER);
    qpg_start_barrier(&s->barrier, &s->context, &s->point, warm);
    if (warm) measure(s);
}

// A warm barrier that fails costs only time: all the other stages are still to come.
static void resume_policy(Solver *s) {
    enter(s, s->barrier.state.warm ? QPG_STAGE_POLICY : QPG_STAGE_POLICY_AGAIN);
    qpg_visit_paused(s, RESTORE);
    Measures paused = s->point.now;
    measure(s);
    s->point.now = paused;
}

void qpg_cross_over(Solver *s) {
    enter(s, QPG_STAGE_CROSSOVER);
    s->watch.spent |= ++s->watch.crossovers == MOST_CROSSOVERS;
    qpg_barrier_rho(&s->barrier, &s->model, s->admm.log_rho);
    qpg_choose_sides(&s->barrier, &s->model, &s->point);
    measure(s);
    s->progress.until_action = 1;
}

static bool has_stalled(const Solver *s) {
    return s->progress.iterations - s->watch.last_record > STAGES[s->progress.stage].patience;
}

// The barrier's error may rise for long while μ or its infeasibility falls, so each counts as
// progress.
static void watch_barrier(Solver *s) {
    const BarrierState *barrier = &s->barrier.state;
    Watch *watch = &s->watch;
    if (watch->recentrings != barrier->recentrings) watch->least_mu = watch->least_primal = INF;
    watch->recentrings = barrier->recentrings;
    note(s, barrier->mu, &watch->least_mu);
    note(s, s->point.now.scaled_primal, &watch->least_primal);
    watch->spent = has_stalled(s);
    bool due = barrier->iterations >= watch->last_crossover + BETWEEN_CROSSOVERS;
    bool near = s->point.now.error <= CROSSOVER_ERROR && barrier->mu_fall <= CROSSOVER_FALL;
    if (watch->spent || (due && near)) qpg_cross_over(s);
}

static void resume_barrier(Solver *s) {
    enter(s, QPG_STAGE_BARRIER);
    s->watch.last_crossover = s->barrier.state.iterations;
    qpg_barrier_point(&s->barrier, &s->model, &s->point);
    measure(s);
}

static void move_on(Solver *s, qpg_stage next) {
    if (next == QPG_STAGE_BARRIER) {
        pause_policy(s, false);
    } else if (policy_is_paused(s)) {
        resume_policy(s);
    } else {
        enter(s, next);
        qpg_reset_point(s);
        copy_iterate(s, s->best, iterate_of(s));
        measure(s);
    }
}

void qpg_watch(Solver *s, const qpg_policy *policy, bool overflowed) {
    qpg_stage stage = s->progress.stage;
    if (stage == QPG_STAGE_FIXED) return;
    if (stage == QPG_STAGE_CROSSOVER && !s->watch.spent) {
        if (overflowed || s->progress.iterations - s->watch.last_record >= SHORT_CROSSOVER)
            resume_barrier(s);
        return;
    }
    note(s, s->point.now.error, &s->watch.least_error);
    if (stage == QPG_STAGE_BARRIER && !overflowed) {
        watch_barrier(s);
    } else if (overflowed || has_stalled(s)) {
        move_on(s, STAGES[stage].next);
    } else if (policy->hands_over && s->watch.may_hand_over && is_restless(s)) {
        pause_policy(s, true);
    }
}
