// The solve loop: choose ρ, iterate, test.
#include "driver/safeguard.h"
#include "policy/network.h"
#include "policy/rules.h"

// A re-solve keeps its ρ while each iteration divides the error by this.
#define GAIN_TO_KEEP_RHO 100.0
// A primal residual below this share of its scale is rounding.
#define FEASIBLE 1e-11
// Polishing ends at this share of the tolerance, or after this many steps.
#define POLISHED 1e-6
enum { POLISHING_STEPS = 8 };

void qpg_set_log_rho(Solver *s, const double *log_rho) {
    for (Index i = 0; i < s->model.m; i++)
        s->admm.log_rho[i] = clip(log_rho[i], s->settings.log_rho_min, s->settings.log_rho_max);
    s->progress.until_action = s->settings.interval;
    s->progress.is_exact = false;
}

static Network network_for(const qpg_policy *policy, Stage stage) {
    if (stage == RESUMED && policy->resolve_hidden != NULL)
        return (Network){policy->width, policy->resolve_hidden, policy->resolve_heads};
    return (Network){policy->width, policy->hidden, policy->heads};
}

// Returns false if that is up to the caller.
static bool choose_rho(Solver *s, const qpg_policy *policy) {
    Progress *progress = &s->progress;
    Method method = qpg_method_of(progress->stage);
    View view = view_of(s);
    double *log_rho = s->admm.log_rho;
    if (method != BY_POLICY) {
        if (method == BY_RULE) qpg_active_set_rule(&view, 1, true, log_rho);
    } else if (policy->kind == QPG_COMPACT) {
        Network network = network_for(policy, progress->stage);
        qpg_network_act(&view, &s->observer, network, log_rho, s->context.scratch);
    } else if (policy->kind == QPG_ACTIVE_SET_RULE) {
        qpg_active_set_rule(&view, policy->step, false, log_rho);
    } else if (policy->kind == QPG_OSQP_RULE) {
        qpg_osqp_rule(&view, log_rho);
    } else {
        return false;
    }
    progress->until_action = s->settings.interval;
    return true;
}

static Outcome take_step(Solver *s, bool barrier) {
    Progress *progress = &s->progress;
    Step step = barrier ? qpg_barrier_step(&s->barrier, &s->context, &s->point)
                        : qpg_admm_step(&s->admm, &s->context, &s->point, progress->is_exact);
    progress->factorizations += step.factorizations;
    if (step.outcome == STEP_STOPPED) return step.outcome;
    progress->iterations++;
    progress->until_action -= !barrier;
    s->history.cold = false;
    if (step.outcome != STEP_TAKEN) return step.outcome;
    View view = view_of(s);
    if (!barrier) qpg_update_memory(s->observer.memory, &view);
    double error_before = s->point.now.error;
    measure(s);
    if (barrier)
        s->watch.barrier_is_feasible =
            s->point.now.scaled_primal <= FEASIBLE * s->point.now.primal_scale;
    if (s->history.keeps_rho) {
        s->history.keeps_rho = s->point.now.error < error_before / GAIN_TO_KEEP_RHO;
        progress->until_action = s->history.keeps_rho;
    }
    return step.outcome;
}

static qpg_status check_termination(Solver *s) {
    Progress *progress = &s->progress;
    qpg_status status = qpg_test_point(s);
    bool has_answer = progress->least_bluntness < INF;
    if (status == QPG_RUNNING && !has_answer && progress->iterations >= progress->next_proof)
        status = qpg_seek_certificate(s);
    if (status != QPG_RUNNING) return status;
    progress->passing_iterations += progress->best_error <= 1 && !progress->is_doubtful;
    return progress->passing_iterations > s->judge.standard->grace ? QPG_SOLVED : QPG_RUNNING;
}

static qpg_status check_limits(const Solver *s, Outcome outcome) {
    bool no_fallback = !s->settings.safeguard || s->progress.stage == FIXED;
    if (outcome == STEP_OVERFLOWED && no_fallback) return QPG_NUMERICAL_ERROR;
    return s->progress.iterations >= s->settings.max_iter ? QPG_MAX_ITER : QPG_RUNNING;
}

// Returns false if the caller must act, or has stopped it.
static bool iterate(Solver *s, const qpg_policy *policy) {
    Progress *progress = &s->progress;
    bool barrier = qpg_method_of(progress->stage) == BY_BARRIER;

    // 1. Choose ρ.
    if (!barrier && progress->until_action == 0 && !choose_rho(s, policy)) return false;

    // 2. Update x, z and y.
    Outcome outcome = take_step(s, barrier);
    if (outcome == STEP_STOPPED) return false;

    // 3. Test the new point.
    if (outcome == STEP_TAKEN) progress->status = check_termination(s);
    if (progress->status == QPG_RUNNING) progress->status = check_limits(s, outcome);
    progress->is_exact = false;

    // 4. Fall back if it has stalled.
    if (progress->status == QPG_RUNNING && s->settings.safeguard)
        qpg_watch(s, policy, outcome == STEP_OVERFLOWED);
    return true;
}

static void begin(Solver *s, const qpg_policy *policy, bool may_finish) {
    s->runtime.stopped = false;
    s->runtime.work = 0;
    qpg_forget_ray(s);
    s->progress = (Progress){.least_bluntness = INF};
    may_finish &= s->analyzed;
    if (may_finish && qpg_starts_opening(s, policy)) {
        qpg_start_stage(s, OPENING);
        qpg_take_opening_step(s, policy);
        return;
    }
    qpg_start_policy(s);
    if (may_finish) qpg_test_start(s);
}

void qpg_begin(Solver *s, bool may_finish) { begin(s, NULL, may_finish); }

void qpg_begin_with(Solver *s, const qpg_policy *policy) { begin(s, policy, true); }

qpg_status qpg_advance(Solver *s, const qpg_policy *policy, double work) {
    Progress *progress = &s->progress;
    Runtime *runtime = &s->runtime;
    double work_at_start = runtime->work;
    runtime->stopped = !s->analyzed;
    if (progress->status == QPG_RUNNING && qpg_check_policy(policy).error != QPG_OK)
        progress->status = QPG_BAD_POLICY;
    while (progress->status == QPG_RUNNING && runtime->work - work_at_start < work &&
           !runtime->stopped) {
        double work_before = runtime->work;
        if (qpg_method_of(progress->stage) == BY_ACTIVE_SET) {
            qpg_take_opening_step(s, policy);
        } else if (!iterate(s, policy)) {
            break;
        }
        should_stop(runtime, runtime->work - work_before + 1000);
    }
    return progress->status;
}

void qpg_polish(Solver *s, const qpg_policy *policy) {
    Progress *progress = &s->progress;
    if (progress->status != QPG_SOLVED || qpg_check_policy(policy).error != QPG_OK) return;
    if (progress->stage == BARRIER) qpg_cross_over(s);
    bool keeps_rho = holds_factor(&s->kkt, s->admm.state.factor);
    if (progress->stage == OPENING && progress->best_error > POLISHED) {
        s->history.cold = s->history.changed = false;
        qpg_start_policy(s);
        qpg_plan_exact_step(s);
        keeps_rho = true;
    }
    s->history.keeps_rho = false;
    for (int k = 0; k < POLISHING_STEPS && progress->best_error > POLISHED; k++) {
        double before = s->point.now.error;
        if ((!keeps_rho && !choose_rho(s, policy)) || take_step(s, false) != STEP_TAKEN) return;
        keeps_rho = s->point.now.error < before / GAIN_TO_KEEP_RHO;
        progress->is_exact = false;
        Ruling ruling = qpg_rule_on_point(s);
        if (ruling.solved && ruling.error < progress->best_error) qpg_keep_answer(s, ruling);
    }
}

qpg_result qpg_solve(Solver *s, const qpg_policy *policy) {
    // Nobody could give an external policy's actions.
    if (qpg_check_policy(policy).error != QPG_OK || policy->kind == QPG_EXTERNAL) {
        qpg_begin(s, false);
        s->progress.status = QPG_BAD_POLICY;
    } else {
        qpg_begin_with(s, policy);
        qpg_advance(s, policy, INF);
    }
    return qpg_conclude(s);
}
