// A stage lasts while it keeps halving the error. So either some stage drives the error to zero,
// or the last is reached, where ρ no longer changes and ADMM's convergence proof applies.
//
// A policy that is slow to settle the active set may hand its iterate to the barrier early.
//
// The policy is only paused. If the barrier fails, the policy goes on from the very state that it
// was in, so no fallback loses a problem that the policy would have solved soon.
#include "admm/safeguard.h"

#include "admm/barrier.h"
#include "admm/termination.h"
#include "policy/rules.h"

// For each stage, the iterations that it may go without halving the error.
static const int64_t PATIENCE[] = {
    [QPG_STAGE_POLICY] = 30,        [QPG_STAGE_BARRIER] = 20, [QPG_STAGE_CROSSOVER] = 30,
    [QPG_STAGE_POLICY_AGAIN] = 500, [QPG_STAGE_RULE] = 150,   [QPG_STAGE_GENTLE_RULE] = 600,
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

// Whether a measure has halved since its record, which it then becomes.
static bool halves(double value, double *record) {
    if (!(value < *record / 2 && value > 1e-30)) return false;
    *record = value;
    return true;
}

static void enter(Solver *s, qpg_stage stage) {
    Progress *progress = &s->progress;
    progress->stage = stage;
    progress->record_error = INF;
    progress->last_record = progress->iterations;
    progress->until_action = 0;
    progress->keeps_rho = false;
    progress->factor = HOLDS_NOTHING; // σ depends on the stage.
}

static bool is_restless(const Solver *s) {
    if (s->progress.now.age / ACTIONS_TO_SETTLE < s->settings.interval) return false;
    Vec flips = splat(0);
    for (Index i = 0; i < s->m; i += LANES) {
        Mask active =
            on_bound(load(s->iterate.z + i), load(s->scaled.l + i), load(s->scaled.u + i));
        flips += vabs(indicator(active) - load(s->memory.was_active + i));
    }
    return vsum(flips) >= larger(RESTLESS_ROWS, RESTLESS_PER_ROOT * sqrt(s->m));
}

static void pause_policy(Solver *s, bool warm) {
    memcpy(s->paused_trajectory, s->state, s->trajectory_size * sizeof(double));
    s->paused_measures = s->progress.now;
    s->paused_until_action = s->progress.until_action;
    enter(s, QPG_STAGE_BARRIER);
    qpg_start_barrier(s, warm);
    s->barrier.may_start_warm = false;
    if (warm) qpg_measure(s);
}

// A warm barrier that fails costs only time: all the other stages are still to come.
static void resume_policy(Solver *s) {
    enter(s, s->barrier.warm ? QPG_STAGE_POLICY : QPG_STAGE_POLICY_AGAIN);
    memcpy(s->state, s->paused_trajectory, s->trajectory_size * sizeof(double));
    qpg_measure(s);
    s->progress.now = s->paused_measures;
    s->progress.until_action = s->paused_until_action;
}

void qpg_cross_over(Solver *s) {
    enter(s, QPG_STAGE_CROSSOVER);
    s->barrier.crossovers++;
    s->barrier.spent |= s->barrier.crossovers == MOST_CROSSOVERS;
    qpg_leave_barrier(s);
    qpg_measure(s);
    s->progress.until_action = 1;
}

// The barrier's error may rise for long while μ or its infeasibility falls, so each counts as
// progress.
static void watch_barrier(Solver *s, bool overflowed) {
    Barrier *barrier = &s->barrier;
    Progress *progress = &s->progress;
    if (overflowed) {
        resume_policy(s);
        return;
    }
    if (halves(barrier->mu, &barrier->least_mu)) progress->last_record = progress->iterations;
    if (halves(progress->now.scaled_primal, &barrier->least_primal)) {
        progress->last_record = progress->iterations;
    }
    barrier->spent = progress->iterations - progress->last_record > PATIENCE[QPG_STAGE_BARRIER];
    bool due = barrier->iterations >= barrier->last_crossover + BETWEEN_CROSSOVERS;
    bool near = progress->now.error <= CROSSOVER_ERROR && barrier->mu_fall <= CROSSOVER_FALL;
    if (barrier->spent || (due && near)) qpg_cross_over(s);
}

static void restart(Solver *s, qpg_stage stage) {
    enter(s, stage);
    qpg_reset_iterate(s); // The point where another method got stuck is a worse start than 0.
    if (stage == QPG_STAGE_FIXED) copy_iterate(s, s->best, s->iterate);
    qpg_measure(s);
}

void qpg_watch(Solver *s, const qpg_policy *policy, bool overflowed) {
    Progress *progress = &s->progress;
    qpg_stage stage = progress->stage;
    bool short_crossover = stage == QPG_STAGE_CROSSOVER && !s->barrier.spent;
    if (stage == QPG_STAGE_FIXED) return;
    if (!short_crossover && halves(progress->now.error, &progress->record_error)) {
        progress->last_record = progress->iterations;
    }
    int64_t idle = progress->iterations - progress->last_record;
    if (stage == QPG_STAGE_BARRIER) {
        watch_barrier(s, overflowed);
    } else if (short_crossover) {
        if (idle < SHORT_CROSSOVER && !overflowed) return;
        enter(s, QPG_STAGE_BARRIER);
        s->barrier.last_crossover = s->barrier.iterations;
        qpg_resume_barrier(s);
        qpg_measure(s);
    } else if (overflowed || idle > PATIENCE[stage]) {
        if (stage == QPG_STAGE_POLICY) {
            pause_policy(s, false);
        } else if (stage == QPG_STAGE_CROSSOVER) {
            resume_policy(s);
        } else {
            restart(s, (qpg_stage)(stage + 1));
        }
    } else if (policy->hands_over && s->barrier.may_start_warm && is_restless(s)) {
        pause_policy(s, true);
    }
}

void qpg_fallback_act(Solver *s) {
    qpg_stage stage = s->progress.stage;
    if (stage == QPG_STAGE_GENTLE_RULE) {
        qpg_active_set_rule(s, 0.3, 5, false);
    } else if (stage != QPG_STAGE_FIXED) {
        qpg_active_set_rule(s, 1, RULE_REACH, stage == QPG_STAGE_CROSSOVER);
    }
}
