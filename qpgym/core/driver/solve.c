// The solve loop: choose ρ, iterate, test.
#include "driver/safeguard.h"
#include "model/bounds.h"
#include "model/scaling.h"
#include "policy/network.h"
#include "policy/rules.h"
#include "verdict/certificates.h"
#include "verdict/convexity.h"

// Steps say little about infeasibility before this many iterations.
enum { FIRST_PROOF = 8 };
// A re-solve keeps its ρ while each iteration divides the error by this.
#define GAIN_TO_KEEP_RHO 100.0
// Polishing ends at this share of the tolerance, or after this many steps.
#define POLISHED 1e-6
enum { POLISHING_STEPS = 8 };

static Ruling rule_on_point(Solver *s) {
    Ruling ruling = qpg_rule_on(&s->judge, &s->point, s->answer, s->context.scratch);
    if (ruling.error == NEAR_MISS) s->point.now.error = NEAR_MISS;
    return ruling;
}

static void keep_as_best(Solver *s, double error) {
    s->progress.best_error = error;
    s->progress.at_best = true;
    copy_iterate(s, iterate_of(s), s->best);
}

static bool zero_is_the_answer(const Model *model) {
    if (norm_inf(model->scaled.q, model->n) > 0) return false;
    for (Index i = 0; i < model->m; i++) {
        if (model->scaled.l[i] > 0 || model->scaled.u[i] < 0) return false;
    }
    return true;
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

// Start the policy from the current point and ρ. Returns whether that is already the answer.
static bool start_policy(Solver *s, bool may_finish) {
    Progress *progress = &s->progress;
    View view = view_of(s);
    if (!progress->cold && zero_is_the_answer(&s->model)) qpg_reset_point(s);
    measure(s);
    forget_last_step(&s->model, &s->point);
    qpg_reset_memory(s->observer.memory, &view);
    qpg_start_watch(s);
    progress->until_action = progress->keeps_rho;
    progress->next_proof = progress->iterations + FIRST_PROOF;
    progress->passing_iterations = 0;
    // The starting point is the answer only until there is an iterate, however it compares.
    keep_as_best(s, INF);
    return may_finish && rule_on_point(s).solved;
}

// A ray makes the problem unbounded only if some x is feasible. Solve with q = 0 to find out.
static qpg_status settle_feasibility(Solver *s) {
    s->model.ignores_q = true;
    qpg_scale_vectors(&s->model);
    qpg_reset_point(s);
    return start_policy(s, true) ? QPG_DUAL_INFEASIBLE : QPG_RUNNING;
}

static void forget_ray(Solver *s) {
    if (!s->model.ignores_q) return;
    s->model.ignores_q = s->progress.at_best = false;
    qpg_scale_vectors(&s->model);
}

static qpg_status seek_certificate(Solver *s) {
    Progress *progress = &s->progress;
    Search search = {&s->judge, &s->point, &s->kkt, s->certificate};
    Finding finding = qpg_seek_infeasibility(&search, s->context.scratch);
    int attempts = finding.attempts;
    if (finding.verdict == QPG_RUNNING) {
        finding = qpg_seek_unboundedness(&search, s->context.scratch);
        attempts += finding.attempts;
    }
    // A failed attempt puts the next one off, so that they stay a small share of the work.
    progress->next_proof = progress->iterations + 2 + attempts * (progress->iterations / 4);
    return finding.verdict;
}

static qpg_status check_termination(Solver *s) {
    Progress *progress = &s->progress;
    const Standard *standard = s->judge.standard;
    Ruling ruling = rule_on_point(s);
    if (ruling.error <= 1 || ruling.error <= progress->best_error) keep_as_best(s, ruling.error);
    if (ruling.solved) return s->model.ignores_q ? QPG_DUAL_INFEASIBLE : QPG_SOLVED;
    if (progress->iterations >= progress->next_proof) {
        qpg_status verdict = seek_certificate(s);
        if (verdict == QPG_DUAL_INFEASIBLE && standard->settles_feasibility)
            return settle_feasibility(s);
        if (verdict != QPG_RUNNING) return verdict;
    }
    progress->passing_iterations += progress->best_error <= 1;
    return progress->passing_iterations > standard->grace ? QPG_SOLVED : QPG_RUNNING;
}

// In small control problems often no row is active. The factor of P that showed it convex then
// gives the answer, as one iteration with ρ = 0.
static bool try_without_rows(Solver *s) {
    Progress *progress = &s->progress;
    const Model *model = &s->model;
    Scratch scratch = s->context.scratch;
    if (!holds_factor(&s->kkt, progress->P_alone)) {
        Ticket ticket = qpg_factor_P_alone(model, &s->kkt, scratch);
        if (ticket == 0) return false;
        progress->P_alone = ticket;
    }
    double *x = take_n(&scratch), *Ax = take_m(&scratch);
    for (Index j = 0; j < model->n; j += LANES)
        store(x + j, -load(model->scaled.q + j));
    qpg_solve_without_rows(&s->kkt, x);
    qpg_multiply(&model->scaled.A, x, Ax);
    for (Index i = 0; i < model->m; i++) {
        if (!(model->scaled.l[i] <= Ax[i] && Ax[i] <= model->scaled.u[i])) return false;
    }
    copy(x, model->n, s->point.x);
    copy(Ax, model->m, s->point.z);
    measure(s);
    Ruling ruling = rule_on_point(s);
    if (!ruling.solved) {
        qpg_reset_point(s);
        return start_policy(s, false);
    }
    keep_as_best(s, ruling.error);
    fill(s->admm.log_rho, model->m, s->settings.log_rho_min);
    progress->iterations = progress->factorizations = 1;
    progress->cold = false;
    return true;
}

void qpg_begin(Solver *s, bool may_finish) {
    Progress *progress = &s->progress;
    s->runtime.stopped = false;
    forget_ray(s);
    progress->iterations = progress->factorizations = 0;
    s->runtime.work = 0;
    bool solved = start_policy(s, may_finish && s->analyzed);
    if (!solved && may_finish && progress->cold && progress->P_alone && s->settings.safeguard)
        solved = try_without_rows(s);
    progress->status = solved ? QPG_SOLVED : QPG_RUNNING;
}

void qpg_set_log_rho(Solver *s, const double *log_rho) {
    for (Index i = 0; i < s->model.m; i++)
        s->admm.log_rho[i] = clip(log_rho[i], s->settings.log_rho_min, s->settings.log_rho_max);
    s->progress.until_action = s->settings.interval;
}

// Returns false if that is up to the caller.
static bool choose_rho(Solver *s, const qpg_policy *policy) {
    Method method = qpg_method_of(s->progress.stage);
    View view = view_of(s);
    double *log_rho = s->admm.log_rho;
    if (method != BY_POLICY) {
        if (method == BY_RULE) qpg_active_set_rule(&view, 1, true, log_rho);
    } else if (policy->kind == QPG_COMPACT) {
        qpg_network_act(&view, &s->observer, policy, log_rho, s->context.scratch);
    } else if (policy->kind == QPG_ACTIVE_SET_RULE) {
        qpg_active_set_rule(&view, policy->step, false, log_rho);
    } else if (policy->kind == QPG_OSQP_RULE) {
        qpg_osqp_rule(&view, log_rho);
    } else {
        return false;
    }
    s->progress.until_action = s->settings.interval;
    return true;
}

static Outcome take_step(Solver *s, bool barrier) {
    Progress *progress = &s->progress;
    Step step = barrier ? qpg_barrier_step(&s->barrier, &s->context, &s->point)
                        : qpg_admm_step(&s->admm, &s->context, &s->point);
    progress->factorizations += step.factorizations;
    if (step.outcome == STEP_STOPPED) return step.outcome;
    progress->iterations++;
    progress->until_action -= !barrier;
    progress->cold = false;
    if (step.outcome != STEP_TAKEN) return step.outcome;
    View view = view_of(s);
    if (!barrier) qpg_update_memory(s->observer.memory, &view);
    double error_before = s->point.now.error;
    measure(s);
    if (progress->keeps_rho) {
        progress->keeps_rho = s->point.now.error < error_before / GAIN_TO_KEEP_RHO;
        progress->until_action = progress->keeps_rho;
    }
    return step.outcome;
}

static qpg_status check_limits(const Solver *s, Outcome outcome) {
    bool no_fallback = !s->settings.safeguard || s->progress.stage == QPG_STAGE_FIXED;
    if (outcome == STEP_OVERFLOWED && no_fallback) return QPG_NUMERICAL_ERROR;
    return s->progress.iterations >= s->settings.max_iter ? QPG_MAX_ITER : QPG_RUNNING;
}

qpg_status qpg_advance(Solver *s, const qpg_policy *policy, double work) {
    Progress *progress = &s->progress;
    Runtime *runtime = &s->runtime;
    double work_at_start = runtime->work;
    runtime->stopped = !s->analyzed;
    if (qpg_check_policy(policy).error != QPG_OK) progress->status = QPG_BAD_POLICY;
    while (progress->status == QPG_RUNNING && runtime->work - work_at_start < work &&
           !runtime->stopped) {
        double work_before = runtime->work;
        bool barrier = qpg_method_of(progress->stage) == BY_BARRIER;

        // 1. Choose ρ.
        if (!barrier && progress->until_action == 0 && !choose_rho(s, policy)) break;

        // 2. Update x, z and y.
        Outcome outcome = take_step(s, barrier);
        if (outcome == STEP_STOPPED) break;

        // 3. Test the new point.
        if (outcome == STEP_TAKEN) progress->status = check_termination(s);
        if (progress->status == QPG_RUNNING) progress->status = check_limits(s, outcome);

        // 4. Fall back if it has stalled.
        if (progress->status == QPG_RUNNING && s->settings.safeguard)
            qpg_watch(s, policy, outcome == STEP_OVERFLOWED);
        should_stop(runtime, runtime->work - work_before + 1000);
    }
    return progress->status;
}

void qpg_polish(Solver *s, const qpg_policy *policy) {
    Progress *progress = &s->progress;
    if (progress->status != QPG_SOLVED || qpg_check_policy(policy).error != QPG_OK) return;
    if (progress->stage == QPG_STAGE_BARRIER) qpg_cross_over(s);
    progress->keeps_rho = false;
    bool keeps_rho = holds_factor(&s->kkt, s->admm.state.factor);
    for (int k = 0; k < POLISHING_STEPS && progress->best_error > POLISHED; k++) {
        double before = s->point.now.error;
        if ((!keeps_rho && !choose_rho(s, policy)) || take_step(s, false) != STEP_TAKEN) return;
        keeps_rho = s->point.now.error < before / GAIN_TO_KEEP_RHO;
        Ruling ruling = rule_on_point(s);
        if (ruling.solved && ruling.error < progress->best_error) keep_as_best(s, ruling.error);
    }
}

qpg_result qpg_conclude(Solver *s) {
    Progress *progress = &s->progress;
    qpg_status status = progress->status == QPG_RUNNING ? QPG_TIME_LIMIT : progress->status;
    bool proved = status == QPG_PRIMAL_INFEASIBLE || status == QPG_DUAL_INFEASIBLE;
    bool diverged = proved || s->model.ignores_q || status == QPG_NUMERICAL_ERROR;
    forget_ray(s);
    if (!progress->at_best) {
        copy_iterate(s, s->best, iterate_of(s));
        measure(s);
    }
    qpg_unscale_x(&s->model, s->point.x, s->answer.x);
    qpg_unscale_y(&s->model, s->point.y, s->answer.y);
    const Measures *now = &s->point.now;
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
    if (progress->stage == QPG_STAGE_BARRIER && status == QPG_SOLVED)
        qpg_barrier_rho(&s->barrier, &s->model, s->admm.log_rho);
    progress->keeps_rho = status == QPG_SOLVED && !s->settings.scaled_termination;
    if (diverged) qpg_reset_point(s);
    return result;
}

qpg_result qpg_solve(Solver *s, const qpg_policy *policy) {
    qpg_begin(s, true);
    // Nobody could give an external policy's actions.
    if (policy == NULL || policy->kind == QPG_EXTERNAL) s->progress.status = QPG_BAD_POLICY;
    qpg_advance(s, policy, INF);
    return qpg_conclude(s);
}
