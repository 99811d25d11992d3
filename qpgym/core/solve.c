// The solve loop: choose ρ, iterate, test.
#include "admm/barrier.h"
#include "admm/certificates.h"
#include "admm/convexity.h"
#include "admm/safeguard.h"
#include "admm/scaling.h"
#include "admm/termination.h"
#include "policy/network.h"
#include "policy/rules.h"

// Steps say little about infeasibility before this many iterations.
enum { FIRST_PROOF = 8 };
// A re-solve keeps its ρ while each iteration divides the error by this.
#define GAIN_TO_KEEP_RHO 100.0
// Polishing ends at this share of the tolerance, or after this many steps.
#define POLISHED 1e-6
enum { POLISHING_STEPS = 8 };

// Whether the iterate is the answer. `error` gets a figure to rank iterates by.
static bool is_solved(Solver *s, double *error) {
    *error = tests_only_rows(s) ? s->progress.now.primal_excess : s->progress.now.error;
    if (!(*error <= 1) || s->settings.scaled_termination) return *error <= 1;
    if (!qpg_passes_protocol_test(s)) {
        *error = s->progress.now.error = 1.001;
        return false;
    }
    if (s->settings.v0_verdicts) return qpg_passes_v0_test(s);
    double excess = qpg_componentwise_excess(s);
    if (excess <= 1) return true;
    *error = 1.001 - 0.001 / (1 + log(excess)); // Ahead of all that fail the protocol's test.
    return false;
}

static void keep_as_best(Solver *s, double error) {
    s->progress.best_error = error;
    s->progress.at_best = true;
    copy_iterate(s, s->iterate, s->best);
}

static bool zero_is_the_answer(const Solver *s) {
    if (norm_inf(s->scaled.q, s->n) > 0) return false;
    for (Index i = 0; i < s->m; i++) {
        if (s->scaled.l[i] > 0 || s->scaled.u[i] < 0) return false;
    }
    return true;
}

// Start the policy from the current iterate and ρ. Returns whether that is already the answer.
static bool start_policy(Solver *s, bool may_finish) {
    Progress *progress = &s->progress;
    if (!progress->cold && zero_is_the_answer(s)) qpg_reset_iterate(s);
    qpg_reset_memory(s);
    qpg_measure(s);
    progress->now.previous_primal = progress->now.scaled_primal;
    progress->now.previous_dual = progress->now.scaled_dual;
    progress->stage = QPG_STAGE_POLICY;
    progress->until_action = progress->keeps_rho;
    progress->next_proof = progress->iterations + FIRST_PROOF;
    progress->last_record = progress->iterations;
    progress->record_error = INF;
    progress->passing_iterations = 0;
    s->barrier.may_start_warm = true;
    // The starting point is the answer only until there is an iterate, however it compares.
    keep_as_best(s, INF);
    double error;
    return may_finish && is_solved(s, &error);
}

// A ray makes the problem unbounded only if some x is feasible. Solve with q = 0 to find out.
static qpg_status settle_feasibility(Solver *s) {
    s->progress.ray_found = true;
    qpg_scale_vectors(s);
    qpg_reset_iterate(s);
    return start_policy(s, true) ? QPG_DUAL_INFEASIBLE : QPG_RUNNING;
}

static void forget_ray(Solver *s) {
    if (!s->progress.ray_found) return;
    s->progress.ray_found = s->progress.at_best = false;
    qpg_scale_vectors(s);
}

static qpg_status check_termination(Solver *s) {
    Progress *progress = &s->progress;
    double error;
    bool solved = is_solved(s, &error), v0 = s->settings.v0_verdicts;
    if (error <= 1 || error <= progress->best_error) keep_as_best(s, error);
    if (solved) return progress->ray_found ? QPG_DUAL_INFEASIBLE : QPG_SOLVED;
    if (progress->iterations >= progress->next_proof) {
        qpg_status verdict = qpg_find_certificate(s);
        if (verdict == QPG_DUAL_INFEASIBLE && !v0) return settle_feasibility(s);
        if (verdict != QPG_RUNNING) return verdict;
    }
    progress->passing_iterations += progress->best_error <= 1;
    return v0 && progress->passing_iterations > V0_GRACE ? QPG_SOLVED : QPG_RUNNING;
}

// In small control problems often no row is active. The factor of P that showed it convex then
// gives the answer, as one iteration with ρ = 0.
static bool try_without_rows(Solver *s) {
    Progress *progress = &s->progress;
    double *x = s->dx, *Ax = s->dnu, error;
    for (Index j = 0; j < s->n; j += LANES)
        store(x + j, -load(s->scaled.q + j));
    qpg_forward_substitute(s->kkt.dense.L, x);
    qpg_back_substitute(s->kkt.dense.L, s->kkt.factorizer.pivots.inverse, x);
    qpg_multiply(&s->scaled.A, x, Ax);
    for (Index i = 0; i < s->m; i++) {
        if (!(s->scaled.l[i] <= Ax[i] && Ax[i] <= s->scaled.u[i])) return false;
    }
    copy_iterate(s, (Iterate){x, Ax, s->iterate.y}, s->iterate);
    qpg_measure(s);
    if (!is_solved(s, &error)) {
        qpg_reset_iterate(s);
        return start_policy(s, false);
    }
    keep_as_best(s, error);
    fill(s->log_rho, s->m, s->settings.log_rho_min);
    progress->iterations = progress->factorizations = 1;
    progress->cold = false;
    return true;
}

void qpg_begin(Solver *s, bool may_finish) {
    Progress *progress = &s->progress;
    s->runtime.stopped = false;
    forget_ray(s);
    progress->iterations = progress->factorizations = 0;
    progress->work = 0;
    bool solved = start_policy(s, may_finish && s->analyzed);
    if (!solved && may_finish && progress->cold && s->P_is_definite && s->settings.safeguard) {
        solved = qpg_factor_P_alone(s) && try_without_rows(s);
    }
    progress->status = solved ? QPG_SOLVED : QPG_RUNNING;
}

void qpg_set_log_rho(Solver *s, const double *log_rho) {
    for (Index i = 0; i < s->m; i++) {
        s->log_rho[i] = clip(log_rho[i], s->settings.log_rho_min, s->settings.log_rho_max);
    }
    s->progress.until_action = s->settings.interval;
}

// Returns false if that is up to the caller.
static bool choose_rho(Solver *s, const qpg_policy *policy) {
    if (!policy_is_in_charge(s)) {
        qpg_fallback_act(s);
    } else if (policy->kind == QPG_COMPACT) {
        qpg_network_act(s, policy);
    } else if (policy->kind == QPG_ACTIVE_SET_RULE) {
        qpg_active_set_rule(s, policy->step, RULE_REACH, false);
    } else if (policy->kind == QPG_OSQP_RULE) {
        qpg_osqp_rule(s);
    } else {
        return false;
    }
    s->progress.until_action = s->settings.interval;
    return true;
}

static qpg_status check_limits(const Solver *s, Step step) {
    bool no_fallback = !s->settings.safeguard || s->progress.stage == QPG_STAGE_FIXED;
    if (step == STEP_OVERFLOWED && no_fallback) return QPG_NUMERICAL_ERROR;
    return s->progress.iterations >= s->settings.max_iter ? QPG_MAX_ITER : QPG_RUNNING;
}

qpg_status qpg_advance(Solver *s, const qpg_policy *policy, double work) {
    Progress *progress = &s->progress;
    double work_at_start = progress->work;
    s->runtime.stopped = !s->analyzed;
    while (progress->status == QPG_RUNNING && progress->work - work_at_start < work &&
           !s->runtime.stopped) {
        double error_before = progress->now.error, work_before = progress->work;
        bool barrier = progress->stage == QPG_STAGE_BARRIER;

        // 1. Choose ρ.
        if (!barrier && progress->until_action == 0 && !choose_rho(s, policy)) break;

        // 2. Update x, z and y.
        Step step = barrier ? qpg_barrier_step(s) : qpg_admm_step(s);
        if (step == STEP_STOPPED) break;
        progress->until_action -= !barrier;

        // 3. Test the new iterate.
        if (step == STEP_TAKEN) {
            qpg_measure(s);
            if (progress->keeps_rho) {
                progress->keeps_rho = progress->now.error < error_before / GAIN_TO_KEEP_RHO;
                progress->until_action = progress->keeps_rho;
            }
            progress->status = check_termination(s);
        }
        if (progress->status == QPG_RUNNING) progress->status = check_limits(s, step);

        // 4. Fall back if it has stalled.
        if (progress->status == QPG_RUNNING && s->settings.safeguard) {
            qpg_watch(s, policy, step == STEP_OVERFLOWED);
        }
        should_stop(&s->runtime, progress->work - work_before + 1000);
    }
    return progress->status;
}

void qpg_polish(Solver *s, const qpg_policy *policy) {
    Progress *progress = &s->progress;
    if (progress->status != QPG_SOLVED) return;
    if (progress->stage == QPG_STAGE_BARRIER) qpg_cross_over(s);
    bool keeps_rho = progress->factor == HOLDS_ADMM;
    for (int k = 0; k < POLISHING_STEPS && progress->best_error > POLISHED; k++) {
        double before = progress->now.error, error;
        if ((!keeps_rho && !choose_rho(s, policy)) || qpg_admm_step(s) != STEP_TAKEN) return;
        qpg_measure(s);
        keeps_rho = progress->now.error < before / GAIN_TO_KEEP_RHO;
        if (is_solved(s, &error) && error < progress->best_error) keep_as_best(s, error);
    }
}

qpg_result qpg_conclude(Solver *s) {
    Progress *progress = &s->progress;
    qpg_status status = progress->status == QPG_RUNNING ? QPG_TIME_LIMIT : progress->status;
    bool proved = status == QPG_PRIMAL_INFEASIBLE || status == QPG_DUAL_INFEASIBLE;
    bool diverged = proved || progress->ray_found || status == QPG_NUMERICAL_ERROR;
    forget_ray(s);
    if (!progress->at_best) {
        copy_iterate(s, s->best, s->iterate);
        qpg_measure(s);
    }
    qpg_unscale_x(s, s->iterate.x, s->answer.x);
    qpg_unscale_y(s, s->iterate.y, s->answer.y);
    const Measures *now = &progress->now;
    qpg_result result = {
        .status = status,
        .stage = progress->stage,
        .x = s->answer.x,
        .y = s->answer.y,
        .certificate = proved ? s->certificate : NULL,
        .iterations = progress->iterations,
        .factorizations = progress->factorizations,
        .objective = !proved                           ? now->objective
                     : status == QPG_PRIMAL_INFEASIBLE ? INF
                                                       : -INF,
        .primal_residual = now->primal,
        .dual_residual = now->dual,
        .gap = now->gap,
    };
    if (progress->stage == QPG_STAGE_BARRIER && status == QPG_SOLVED) qpg_barrier_rho(s);
    progress->keeps_rho = status == QPG_SOLVED && !s->settings.scaled_termination;
    if (diverged) qpg_reset_iterate(s);
    return result;
}

qpg_result qpg_solve(Solver *s, const qpg_policy *policy) {
    qpg_begin(s, true);
    qpg_advance(s, policy, INF);
    return qpg_conclude(s);
}

const char *qpg_status_name(qpg_status status) {
    static const char *const names[] = {"running",         "solved",   "primal_infeasible",
                                        "dual_infeasible", "max_iter", "time_limit",
                                        "numerical_error"};
    return names[status];
}
