// How a solve ends: with an answer, with a proof that there is none, or at a limit.
//
// An answer that passes the tests is exact for nearby data. Some problems change much with their
// data, so such an answer may still be *blunt*, and the safeguard then goes on for a sharper one.
#include "driver/safeguard.h"
#include "model/bounds.h"
#include "model/scaling.h"
#include "policy/rules.h"
#include "verdict/certificates.h"

// Each is a multiple of the tolerance. An offset in x loosens the tests, but not this limit on the
// loss of cost.
#define SHARP_LOSS 100.0
// A linear cost may hang on a tiny coefficient, in a row that other terms make large.
#define SHARP_ROWS 1e-4
// Past this, its optimum is too often wrong to be returned for want of a sharper one.
#define DOUBTFUL_ROWS 1e-3
// Along a direction of faint curvature, an earlier answer is hardly pulled back.
#define SHARP_VARIABLES 1e-5
// A policy that sharpens an answer by less than this in a step gives way to an exact one.
#define SHARPENING 10.0
enum { MOST_FOCUSED_STEPS = 12 };
// log10 ρ off and on the bounds, for a solve that goes on from the opening's answer.
#define LOOSE_AFTER_OPENING (-4.0)
#define STIFF_AFTER_OPENING 4.0

static void take_zeros(const double *answer, Index count, double *values) {
    for (Index k = 0; k < count; k += LANES)
        store(values + k, choose(load(answer + k) == 0, splat(0), load(values + k)));
}

void qpg_keep_answer(Solver *s, Ruling ruling) {
    qpg_keep_as_best(s, ruling.error);
    if (!ruling.cleared) return;
    take_zeros(s->answer.x, s->model.n, s->best.x);
    take_zeros(s->answer.y, s->model.m, s->best.y);
    s->progress.at_best = false;
}

static bool is_barrier_feasible(const Solver *s) {
    return policy_is_paused(s) && s->watch.barrier_is_feasible;
}

static bool is_doubtful(const Solver *s, Accuracy accuracy) {
    return s->model.P_norm == 0 && !is_barrier_feasible(s) &&
           accuracy.rows > DOUBTFUL_ROWS * componentwise_tolerance(&s->settings);
}

// At most 1 is sharp.
static double bluntness(Solver *s, Accuracy accuracy) {
    Progress *progress = &s->progress;
    if (!s->settings.safeguard || s->model.ignores_q) return 0;
    if (s->history.solved && !s->history.changed) return 0;
    double tolerance = componentwise_tolerance(&s->settings);
    double blunt = accuracy.loss / (SHARP_LOSS * tolerance);
    if ((s->model.P_norm == 0 || policy_is_paused(s)) && !is_barrier_feasible(s))
        blunt = larger(accuracy.rows / (SHARP_ROWS * tolerance), blunt);
    if (progress->stage <= RESUMED && !progress->is_exact) {
        double drift = accuracy.variables / (SHARP_VARIABLES * tolerance);
        progress->needs_exact_step = drift > 1;
        blunt = larger(drift, blunt);
    }
    return smaller(blunt, 1e30);
}

// A ray makes the problem unbounded only if some x is feasible. Solve with q = 0 to find out.
static void settle_feasibility(Solver *s) {
    s->model.ignores_q = true;
    qpg_scale_vectors(&s->model);
    qpg_reset_point(s);
    qpg_start_policy(s);
}

void qpg_forget_ray(Solver *s) {
    if (!s->model.ignores_q) return;
    s->model.ignores_q = s->progress.at_best = false;
    qpg_scale_vectors(&s->model);
}

qpg_status qpg_seek_certificate(Solver *s) {
    Progress *progress = &s->progress;
    Search search = {&s->judge, &s->point, &s->kkt, s->certificate};
    Finding finding = qpg_seek_infeasibility(&search, s->context.scratch);
    int attempts = finding.attempts;
    if (finding.verdict == QPG_RUNNING && progress->stage != OPENING) {
        finding = qpg_seek_unboundedness(&search, s->context.scratch);
        attempts += finding.attempts;
    }
    // A failed attempt puts the next one off, so that they stay a small share of the work.
    progress->next_proof = progress->iterations + 2 + attempts * (progress->iterations / 4);
    if (finding.verdict != QPG_DUAL_INFEASIBLE || !s->judge.standard->settles_feasibility)
        return finding.verdict;
    settle_feasibility(s);
    return qpg_test_point(s);
}

Ruling qpg_rule_on_point(Solver *s) {
    bool is_summed = s->progress.stage == OPENING;
    Judge judge = s->judge;
    judge.is_episode = !s->settings.safeguard && !s->history.has_solved_before;
    Ruling ruling = qpg_rule_on(&judge, &s->point, s->answer, is_summed, s->context.scratch);
    if (ruling.error == NEAR_MISS) s->point.now.error = NEAR_MISS;
    return ruling;
}

// Each exact step gains some six digits on the tail, once the others' rounding is out of its way.
static void focus_on_tail(Solver *s) {
    Progress *progress = &s->progress;
    if (!s->settings.safeguard || progress->stage == BARRIER || progress->stage == FIXED) return;
    if (progress->stage != OPENING && progress->focused_steps++ >= MOST_FOCUSED_STEPS) return;
    qpg_focus_residuals(&s->model, s->answer, &s->point);
    progress->needs_exact_step = true;
}

qpg_status qpg_test_point(Solver *s) {
    Progress *progress = &s->progress;
    Ruling ruling = qpg_rule_on_point(s);
    progress->error = s->point.now.error;
    progress->needs_exact_step = false;
    if (ruling.solved) {
        double blunt = bluntness(s, ruling.accuracy);
        if (progress->least_bluntness == INF) s->watch.least_error = INF;
        if (blunt < progress->least_bluntness) {
            qpg_keep_answer(s, ruling);
            progress->is_doubtful = blunt > 1 && is_doubtful(s, ruling.accuracy);
        }
        progress->needs_exact_step |= blunt > progress->least_bluntness / SHARPENING &&
                                      qpg_method_of(progress->stage) == BY_POLICY;
        progress->least_bluntness = smaller(blunt, progress->least_bluntness);
        progress->error = blunt;
        if (blunt <= 1) return s->model.ignores_q ? QPG_DUAL_INFEASIBLE : QPG_SOLVED;
    } else if (progress->least_bluntness < INF) {
        progress->error = larger(progress->error, progress->least_bluntness);
    } else if (s->point.now.age > 0 && progress->stage != OPENING &&
               ruling.error <= larger(progress->best_error, 1)) {
        // A start is the best point only until there is an iterate, however it compares.
        qpg_keep_as_best(s, ruling.error);
    }
    if (ruling.has_tail) focus_on_tail(s);
    return QPG_RUNNING;
}

void qpg_test_start(Solver *s) {
    s->progress.status = qpg_test_point(s);
    if (s->progress.needs_exact_step) qpg_plan_exact_step(s);
}

static qpg_status final_status(const Progress *progress) {
    bool has_answer = progress->least_bluntness < INF && !progress->is_doubtful;
    if (has_answer && progress->status != QPG_DUAL_INFEASIBLE) return QPG_SOLVED;
    return progress->status == QPG_RUNNING ? QPG_TIME_LIMIT : progress->status;
}

static void prepare_next_solve(Solver *s, qpg_status status, bool diverged) {
    History *history = &s->history;
    View view = view_of(s);
    if (s->progress.stage == BARRIER && status == QPG_SOLVED)
        qpg_barrier_rho(&s->barrier, &s->model, s->admm.log_rho);
    if (s->progress.stage == OPENING && s->progress.iterations > 0) {
        qpg_all_or_nothing(&view, LOOSE_AFTER_OPENING, STIFF_AFTER_OPENING, s->admm.log_rho);
        history->cold = false;
        if (status == QPG_SOLVED) history->failed_openings = 0;
    }
    history->solved = status == QPG_SOLVED;
    history->keeps_rho = history->solved && !s->settings.scaled_termination;
    // A solve that a limit cut short is still far from the new answer, even if its x has passed.
    history->changed &= s->progress.status != QPG_SOLVED;
    history->new_matrices = false;
    history->has_solved_before = true;
    if (diverged) qpg_reset_point(s);
}

static void write_violation(const Model *model, const Point *point, double *violation) {
    for (Index i = 0; i < model->m; i += LANES) {
        Vec distance = distance_outside(&model->scaled, i, load(point->residuals.Ax + i));
        store(violation + i, vmax(distance / load(model->scaling.rows + i), splat(0)));
    }
}

qpg_result qpg_conclude(Solver *s) {
    Progress *progress = &s->progress;
    qpg_status status = final_status(progress);
    bool proved = status == QPG_PRIMAL_INFEASIBLE || status == QPG_DUAL_INFEASIBLE;
    bool diverged = proved || s->model.ignores_q || status == QPG_NUMERICAL_ERROR;
    // Each of the opening's points is nearer the answer than the last.
    bool latest = progress->stage == OPENING && progress->iterations > 0 && status != QPG_SOLVED;
    qpg_forget_ray(s);
    if (!progress->at_best && !latest) {
        copy_iterate(s, s->best, iterate_of(s));
        measure(s);
    }
    qpg_unscale_x(&s->model, s->point.x, s->answer.x);
    qpg_unscale_y(&s->model, s->point.y, s->answer.y);
    write_violation(&s->model, &s->point, s->answer.primal_terms);
    const Measures *now = &s->point.now;
    qpg_result result = {
        .status = status,
        .stage = qpg_reported_stage(progress->stage),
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
        .violation = s->answer.primal_terms,
    };
    prepare_next_solve(s, status, diverged);
    return result;
}
