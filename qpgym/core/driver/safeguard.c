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
    Stage next;
    qpg_stage reported;
} STAGES[] = {
    [OPENING] = {BY_ACTIVE_SET, 24, RESUMED, QPG_STAGE_POLICY},
    [RESUMED] = {BY_POLICY, 8, POLICY, QPG_STAGE_POLICY},
    [POLICY] = {BY_POLICY, 30, BARRIER, QPG_STAGE_POLICY},
    [BARRIER] = {BY_BARRIER, 20, CROSSOVER, QPG_STAGE_BARRIER},
    [CROSSOVER] = {BY_RULE, 30, POLICY_AGAIN, QPG_STAGE_CROSSOVER},
    [POLICY_AGAIN] = {BY_POLICY, 500, FIXED, QPG_STAGE_POLICY},
    [FIXED] = {BY_FIXED_RHO, INT64_MAX, FIXED, QPG_STAGE_FIXED},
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
// Half as many actions are enough to tell if at most this share of the variables has curvature.
#define CURVED_SHARE 0.25
// It also is if the error has not fallen by a decade in this many, as along a chain of rows.
enum { ACTIONS_PER_DECADE = 7 };

Method qpg_method_of(Stage stage) { return STAGES[stage].method; }
qpg_stage qpg_reported_stage(Stage stage) { return STAGES[stage].reported; }

// If a measure has halved since its record, it becomes that, and the stage has made progress.
static void note(Solver *s, double value, double *record) {
    if (!(value < *record / 2 && value > 1e-30)) return;
    *record = value;
    s->watch.last_record = s->progress.iterations;
}

static void enter(Solver *s, Stage stage) {
    Progress *progress = &s->progress;
    Method method = STAGES[stage].method;
    progress->stage = stage;
    progress->until_action = 0;
    s->history.keeps_rho = false;
    s->watch.least_error = INF;
    s->watch.last_record = progress->iterations;
    s->admm.state.proximal =
        method == BY_RULE ? barrier_proximal(&s->barrier) : (Proximal){1, method != BY_POLICY};
    s->admm.state.is_plain = method == BY_FIXED_RHO;
    forget_factor(&s->admm);
}

static bool is_nearly_linear(const Model *model) {
    Vec curved = splat(0);
    for (Index j = 0; j < model->n; j += LANES)
        curved += indicator(load(model->P_diagonal + j) > 0);
    return vsum(curved) <= CURVED_SHARE * model->n;
}

static bool is_restless(const Solver *s) {
    int64_t actions = s->point.now.age / s->settings.interval;
    if (actions < ACTIONS_TO_SETTLE / 2) return false;
    if (actions < ACTIONS_TO_SETTLE && !is_nearly_linear(&s->model)) return false;
    Vec flips = splat(0);
    for (Index i = 0; i < s->model.m; i += LANES) {
        Mask active = on_bound(&s->model.scaled, i, load(s->point.z + i));
        flips += vabs(indicator(active) - load(s->point.was_active + i));
    }
    return vsum(flips) >= larger(RESTLESS_ROWS, RESTLESS_PER_ROOT * sqrt(s->model.m));
}

static bool is_creeping(Solver *s) {
    Watch *watch = &s->watch;
    int64_t age = s->point.now.age;
    if (s->progress.error < watch->milestone / 10) {
        watch->milestone = s->progress.error;
        watch->last_milestone = age;
    }
    return (age - watch->last_milestone) / s->settings.interval >= ACTIONS_PER_DECADE;
}

static void pause_policy(Solver *s, bool warm) {
    Stage resumes = warm ? s->progress.stage : POLICY_AGAIN;
    qpg_visit_paused(s, SAVE);
    s->watch = (Watch){.least_mu = INF, .least_primal = INF, .resumes = resumes};
    enter(s, BARRIER);
    qpg_start_barrier(&s->barrier, &s->context, &s->point, warm);
    if (warm) measure(s);
}

// A warm barrier that fails costs only time: all the other stages are still to come.
static void resume_policy(Solver *s) {
    enter(s, s->watch.resumes);
    qpg_visit_paused(s, RESTORE);
    Measures paused = s->point.now;
    measure(s);
    s->point.now = paused;
}

void qpg_cross_over(Solver *s) {
    enter(s, CROSSOVER);
    s->watch.spent |= ++s->watch.crossovers == MOST_CROSSOVERS;
    qpg_barrier_rho(&s->barrier, &s->model, s->admm.log_rho);
    qpg_choose_sides(&s->barrier, &s->model, &s->point);
    measure(s);
    s->progress.until_action = 1;
}

bool qpg_has_stalled(const Solver *s) {
    return s->progress.iterations - s->watch.last_record > STAGES[s->progress.stage].patience;
}

// The barrier's error may rise for long while μ or its infeasibility falls, so each counts as
// progress.
static void watch_barrier(Solver *s) {
    const BarrierState *barrier = &s->barrier.state;
    Watch *watch = &s->watch;
    if (watch->recentred != barrier->recentred) watch->least_mu = watch->least_primal = INF;
    watch->recentred = barrier->recentred;
    note(s, barrier->mu, &watch->least_mu);
    note(s, s->point.now.scaled_primal, &watch->least_primal);
    watch->spent = qpg_has_stalled(s);
    bool due = barrier->iterations >= watch->last_crossover + BETWEEN_CROSSOVERS;
    bool near = s->progress.error <= CROSSOVER_ERROR && barrier->mu_fall <= CROSSOVER_FALL;
    if (watch->spent || (due && near && !barrier->rows_are_held)) qpg_cross_over(s);
}

static void resume_barrier(Solver *s) {
    enter(s, BARRIER);
    s->watch.last_crossover = s->barrier.state.iterations;
    qpg_barrier_point(&s->barrier, &s->model, &s->point);
    measure(s);
}

static void move_on(Solver *s, Stage next) {
    if (next == POLICY) {
        qpg_restart_cold(s);
    } else if (next == BARRIER) {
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
    Stage stage = s->progress.stage;
    if (stage == FIXED) return;
    if (stage == CROSSOVER && !s->watch.spent) {
        if (overflowed || s->progress.iterations - s->watch.last_record >= SHORT_CROSSOVER)
            resume_barrier(s);
        return;
    }
    note(s, s->progress.error, &s->watch.least_error);
    if (stage == BARRIER && !overflowed) {
        watch_barrier(s);
    } else if (overflowed || qpg_has_stalled(s) || (stage == RESUMED && qpg_has_blown_up(s))) {
        move_on(s, STAGES[stage].next);
    } else if (s->progress.needs_exact_step) {
        qpg_plan_exact_step(s);
    } else if (policy->hands_over && s->watch.may_hand_over && (is_creeping(s) || is_restless(s))) {
        pause_policy(s, true);
    }
}
