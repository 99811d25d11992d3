// An active-set method learns of a row only by hitting it, so along a long chain of rows it gains
// one an iteration. Under a log barrier every row pushes, with multiplier · slack = μ. Newton's
// step towards that point solves ADMM's own system with ρ = multiplier / slack.
//
// The steps are Mehrotra's predictor and corrector. As in PIQP (Schwan et al., 2023), σ and a cap
// on ρ act as proximal terms, which keep the system solvable without pivoting.
#include "methods/barrier_sides.h"
#include "support/powers.h"

// The share of the way to the boundary that a step leaves: a tenth of the share of μ that the
// predictor would leave, within these limits.
#define LEAST_MARGIN 1e-4
#define MOST_MARGIN 3e-3
// A predictor that is shorter than this says little, and the corrector heeds it in proportion.
#define TRUSTED_LENGTH 0.5
// After a run of steps this short that did not lower μ, it is raised if this many times too small.
#define SHORT_LENGTH 0.15
#define MU_SHORTFALL 3.0
enum { SHORT_STEPS = 3, MOST_RECENTRINGS = 8 };

// The cap on ρ, in decades. The barrier is not held to the range of the protocol's actions.
#define FIRST_CAP 8.0
#define HIGHEST_CAP 20.0
#define MOST_CAP_RISE 1.0
#define MOST_CAP_FALL 2.0
// It moves so that the factorization loses this many digits,
#define DIGITS_TO_LOSE 12.0
// but stays this far above ρ's own unit, forces over distances, which is within so many of 1.
#define LOWEST_CAP 10.5
#define UNIT_REACH 6.0
// A primal residual below this share of its tolerance is worth no digits.
#define NEGLIGIBLE_EXCESS 1e-4
// σ falls by this factor while it holds x back, to this share of the protocol's.
#define SIGMA_FALL 0.01
#define LEAST_SIGMA_SHARE 1e-6
// Once pivots are damped, a weak curvature is being lost beside the stiff rows. The cap may then
// fall this low, and σ rises, up to this share, while so many digits are lost.
#define LOWEST_DAMPED_CAP 6.0
#define MOST_SIGMA_SHARE 1e4
#define DROWNING_CANCELLATION 1e13

void qpg_visit_barrier(Barrier *barrier, const Model *model, Walk *walk) {
    VISIT(walk, model->n, &barrier->x);
    VISIT(walk, model->m, &barrier->y);
    for (int k = 0; k < 2; k++) {
        BarrierSide *side = k == 0 ? &barrier->upper : &barrier->lower;
        VISIT(walk, model->m, &side->slack, &side->multiplier, &side->slack_step,
              &side->multiplier_step, &side->weight);
    }
    qpg_visit_record(walk, &barrier->state, sizeof barrier->state);
}

void qpg_barrier_point(Barrier *barrier, const Model *model, Point *point) {
    copy(barrier->x, model->n, point->x);
    qpg_multiply(&model->scaled.A, barrier->x, point->residuals.Ax);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec pushed = load(barrier->upper.multiplier + i) - load(barrier->lower.multiplier + i);
        Vec y = choose(is_equality(&model->scaled, i), load(barrier->y + i), pushed);
        Vec Ax = load(point->residuals.Ax + i);
        store(barrier->y + i, y);
        store(point->y_change + i, y - load(point->y + i));
        store(point->y + i, y);
        store(point->z + i, within_bounds(&model->scaled, i, Ax));
    }
}

void qpg_start_barrier(Barrier *barrier, const Context *context, Point *point, bool warm) {
    const Model *model = context->model;
    Sides sides = sides_of(barrier, model);
    Vec count = splat(0);
    for (const Side *side = sides.side; side < sides.side + 2; side++) {
        fill(side->at.weight, padded(model->m), 0);
        for (Index i = 0; i < model->m; i += LANES)
            count += indicator(has_bound(model, *side, i));
    }
    barrier->state = (BarrierState){.sides = vsum(count),
                                    .log_rho_cap = FIRST_CAP,
                                    .sigma_share = 1,
                                    .mu_fall = INF,
                                    .warm = warm};
    if (!warm) return;
    qpg_point_near_iterate(barrier, model, point);
    qpg_barrier_point(barrier, model, point);
}

// ρ is the sum of the two sides' weights, each 1 / (slack / multiplier + δ).
static void set_weights(const Barrier *barrier, const Model *model, double delta, double *rho) {
    Sides sides = sides_of(barrier, model);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec total = choose(is_equality(&model->scaled, i), splat(1 / delta), splat(1e-30));
        for (const Side *side = sides.side; side < sides.side + 2; side++) {
            Vec multiplier = load(side->at.multiplier + i);
            Vec weight = multiplier / (load(side->at.slack + i) + delta * multiplier);
            store(side->at.weight + i, weight);
            total += weight;
        }
        store(rho + i, total);
    }
}

// Newton's step for slack · multiplier = target. The corrector also cancels a share of the
// product of the predictor's steps.
static void find_direction(const Barrier *barrier, const Context *context, Point *point, double *nu,
                           double target, double correction, Scratch scratch) {
    const Model *model = context->model;
    const double *rho = context->kkt->rho;
    Sides sides = sides_of(barrier, model);
    double *row_target = take_m(&scratch);
    for (Index j = 0; j < model->n; j += LANES)
        store(point->x_change + j, -load(point->residuals.dual + j));
    for (Index i = 0; i < model->m; i += LANES) {
        Vec Ax = load(point->residuals.Ax + i), push = splat(0);
        for (const Side *side = sides.side; side < sides.side + 2; side++) {
            BarrierSide at = side->at;
            Vec wanted = splat(target);
            if (correction > 0) {
                wanted -= correction * load(at.slack_step + i) * load(at.multiplier_step + i);
            }
            wanted /= load(at.multiplier + i);
            Vec shift = side->sign * (Ax - load(side->bound + i)) + wanted;
            Mask present = has_bound(model, *side, i);
            shift = choose(present, shift, splat(0));
            store(at.multiplier_step + i, shift); // Until the step is known.
            store(at.slack_step + i, choose(present, wanted, splat(0)));
            push += side->sign * load(at.weight + i) * shift;
        }
        Vec right = choose(is_equality(&model->scaled, i), load(model->scaled.l + i) - Ax,
                           -push / load(rho + i));
        store(row_target + i, right);
        store(nu + i, right);
    }
    qpg_solve_kkt(context->kkt, point->x_change, nu);
    context->kkt->runtime->work += context->kkt->solve_work;
    for (Index i = 0; i < model->m; i += LANES) {
        Vec right = load(row_target + i), give = load(nu + i) / load(rho + i);
        for (const Side *side = sides.side; side < sides.side + 2; side++) {
            BarrierSide at = side->at;
            Vec step = load(at.weight + i) *
                       ((side->sign * right + load(at.multiplier_step + i)) + side->sign * give);
            Vec slack_step =
                load(at.slack_step + i) - load(at.slack + i) * (1 + step / load(at.multiplier + i));
            store(at.multiplier_step + i, step);
            store(at.slack_step + i, choose(has_bound(model, *side, i), slack_step, splat(0)));
        }
    }
}

typedef struct {
    double primal, dual;
} Lengths;

// The longest steps, up to 1, that go `share` of the way to the boundary.
static Lengths step_lengths(const Barrier *barrier, const Model *model, double share) {
    Sides sides = sides_of(barrier, model);
    Vec primal = splat(share), dual = splat(share);
    for (const Side *side = sides.side; side < sides.side + 2; side++) {
        for (Index i = 0; i < model->m; i += LANES) {
            primal = vmax(-load(side->at.slack_step + i) / load(side->at.slack + i), primal);
            dual = vmax(-load(side->at.multiplier_step + i) / load(side->at.multiplier + i), dual);
        }
    }
    return (Lengths){share / vlargest(primal), share / vlargest(dual)};
}

// The mean of slack · multiplier after a step.
static double mu_after(const Barrier *barrier, const Model *model, Lengths lengths) {
    Sides sides = sides_of(barrier, model);
    Vec total = splat(0);
    for (const Side *side = sides.side; side < sides.side + 2; side++) {
        BarrierSide at = side->at;
        for (Index i = 0; i < model->m; i += LANES) {
            total += (load(at.slack + i) + lengths.primal * load(at.slack_step + i)) *
                     (load(at.multiplier + i) + lengths.dual * load(at.multiplier_step + i));
        }
    }
    return vsum(total) / larger(barrier->state.sides, 1);
}

static void take_step(Barrier *barrier, const Model *model, const double *x_change,
                      const double *nu, Lengths lengths) {
    Sides sides = sides_of(barrier, model);
    barrier->state.mu = mu_after(barrier, model, lengths);
    add_multiple(barrier->x, lengths.primal, x_change, model->n);
    add_multiple(barrier->y, lengths.dual, nu, model->m);
    for (const Side *side = sides.side; side < sides.side + 2; side++) {
        add_multiple(side->at.slack, lengths.primal, side->at.slack_step, model->m);
        add_multiple(side->at.multiplier, lengths.dual, side->at.multiplier_step, model->m);
    }
}

// Whether a residual has stalled at what a proximal term's pull on the last step leaves of it.
static bool is_held_back(double residual, double previous, double pull) {
    return residual > previous / 2 && pull > residual / 2;
}

// The proximal terms are as weak as the factorization can bear, or weaker if they hold a step back.
static void adapt_proximal_terms(BarrierState *state, const Context *context, const Point *point) {
    const Model *model = context->model;
    const Measures *now = &point->now;
    double cap = state->log_rho_cap, room = DIGITS_TO_LOSE - log10(now->cancellation + 1);
    double row_pull = norm_inf(point->y_change, model->m) * power_of_ten(-cap);
    if (now->primal_excess > NEGLIGIBLE_EXCESS &&
        is_held_back(now->scaled_primal, now->previous_primal, row_pull)) {
        room = MOST_CAP_RISE;
    }
    if (room < 0) cap = smaller(cap, log10(state->largest_weight));
    double unit = clip(log10(now->dual_scale / now->primal_scale), -UNIT_REACH, UNIT_REACH);
    cap += clip(room, -MOST_CAP_FALL, MOST_CAP_RISE);
    bool damped = context->kkt->state.damped;
    state->log_rho_cap = clip(cap, unit + (damped ? LOWEST_DAMPED_CAP : LOWEST_CAP), HIGHEST_CAP);

    double pull = context->settings->sigma * state->sigma_share * state->x_change;
    if (damped && now->cancellation > DROWNING_CANCELLATION) {
        state->sigma_share = smaller(larger(state->sigma_share, 1) / SIGMA_FALL, MOST_SIGMA_SHARE);
    } else if (is_held_back(now->scaled_dual, now->previous_dual, pull)) {
        state->sigma_share = larger(state->sigma_share * SIGMA_FALL, LEAST_SIGMA_SHARE);
    }
}

// Steps stay short when the answer turns out far larger than the start allowed for.
static void recentre_if_stuck(Barrier *barrier, const Context *context, Point *point) {
    const Model *model = context->model;
    if (barrier->state.short_steps < SHORT_STEPS || barrier->state.recentrings >= MOST_RECENTRINGS)
        return;
    if (!(qpg_mu_for_residuals(model, point) > MU_SHORTFALL * barrier->state.mu)) return;
    barrier->state.recentrings++;
    barrier->state.short_steps = 0;
    qpg_point_near_iterate(barrier, model, point);
    qpg_barrier_point(barrier, model, point);
    qpg_measure(context->judge, point);
}

static Step newton_step(Barrier *barrier, const Context *context, Point *point) {
    const Model *model = context->model;
    BarrierState *state = &barrier->state;
    if (state->x_change > 0) adapt_proximal_terms(state, context, point);
    recentre_if_stuck(barrier, context, point);
    Scratch scratch = context->scratch;
    double *rho = take_m(&scratch), *nu = take_m(&scratch), mu = state->mu, fall = 0;
    Step step = {STEP_TAKEN, 0};
    set_weights(barrier, model, power_of_ten(-state->log_rho_cap), rho);
    do {
        if (!factor_weights(barrier, context, rho, point, &step, scratch)) return step;
        find_direction(barrier, context, point, nu, 0, 0, scratch);
    } while (qpg_step_is_spoiled(context, point));
    if (state->sides > 0) {
        Lengths reach = step_lengths(barrier, model, 1);
        double trust = smaller(smaller(reach.primal, reach.dual) / TRUSTED_LENGTH, 1);
        fall = clip(mu_after(barrier, model, reach) / mu, 0, 1);
        find_direction(barrier, context, point, nu, fall * fall * fall * mu, trust, scratch);
    }
    if (!qpg_count_step(context, point, nu)) return (Step){STEP_OVERFLOWED, step.factorizations};
    Lengths lengths = step_lengths(barrier, model, 1 - clip(fall / 10, LEAST_MARGIN, MOST_MARGIN));
    take_step(barrier, model, point->x_change, nu, lengths);
    state->mu_fall = state->sides > 0 ? state->mu / mu : 0;
    bool is_short = smaller(lengths.primal, lengths.dual) < SHORT_LENGTH && state->mu >= mu;
    state->short_steps = is_short ? state->short_steps + 1 : 0;
    state->x_change = lengths.primal * norm_inf(point->x_change, model->n);
    if (!(state->mu < INF)) step.outcome = STEP_OVERFLOWED;
    return step;
}

Step qpg_barrier_step(Barrier *barrier, const Context *context, Point *point) {
    bool has_point = barrier->state.warm || barrier->state.iterations > 0;
    Step step = has_point ? newton_step(barrier, context, point)
                          : qpg_least_squares_point(barrier, context, point);
    if (step.outcome != STEP_TAKEN) return step;
    barrier->state.iterations++;
    qpg_barrier_point(barrier, context->model, point);
    return step;
}
