// An active-set method learns of a row only by hitting it, so along a long chain of rows it gains
// one an iteration. Under a log barrier every row pushes, with multiplier · slack = μ. Newton's
// step towards that point solves ADMM's own system with ρ = multiplier / slack.
//
// The steps are Mehrotra's predictor and corrector.
#include "methods/barrier_sides.h"

// The share of the way to the boundary that a step leaves: a tenth of the share of μ that the
// predictor would leave, within these limits.
#define LEAST_MARGIN 1e-4
#define MOST_MARGIN 3e-3
// A predictor that is shorter than this says little, and the corrector heeds it in proportion.
#define TRUSTED_LENGTH 0.5
// Along a chain of rows the multipliers must grow by decades, and short steps crawl there. After a
// run of them μ is raised once by this much, from where one long step makes x feasible.
#define SHORT_LENGTH 0.15
#define FAR_INSIDE 1e7
enum { SHORT_STEPS = 3 };

void qpg_visit_barrier(Barrier *barrier, const Model *model, Walk *walk) {
    VISIT(walk, model->n, &barrier->x);
    VISIT(walk, model->m, &barrier->y);
    for (BarrierSide *side = barrier->sides; side < barrier->sides + pairs_of(model); side++) {
        VISIT(walk, model->m, &side->slack, &side->multiplier, &side->slack_step,
              &side->multiplier_step, &side->weight);
    }
    qpg_visit_record(walk, &barrier->state, sizeof barrier->state);
}

// Ax within the bounds, which a soft row has stretched by its distances past them.
static inline Vec value_allowed(Sides sides, const Model *model, Index i, Vec Ax) {
    if (model->scaled.soft == NULL) return within_bounds(&model->scaled, i, Ax);
    Vec limit[2];
    for (int k = 0; k < 2; k++) {
        Side side = sides.side[k];
        Vec unbounded = choose(is_equality(&model->scaled, i), splat(0), splat(INF));
        Vec past = choose(gives_way(model, side, i), load(side.past.slack + i), splat(0));
        limit[k] =
            load(side.bound + i) + side.sign * choose(has_bound(model, side, i), past, unbounded);
    }
    return vclip(Ax, limit[1], limit[0]);
}

void qpg_barrier_point(Barrier *barrier, const Model *model, Point *point) {
    Sides sides = sides_of(barrier, model);
    copy(barrier->x, model->n, point->x);
    qpg_multiply(&model->scaled.A, barrier->x, point->residuals.Ax);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec pushed =
            load(barrier->sides[0].multiplier + i) - load(barrier->sides[1].multiplier + i);
        Vec y = choose(is_equality(&model->scaled, i), load(barrier->y + i), pushed);
        store(barrier->y + i, y);
        store(point->y_change + i, y - load(point->y + i));
        store(point->y + i, y);
        store(point->z + i, value_allowed(sides, model, i, load(point->residuals.Ax + i)));
    }
}

void qpg_start_barrier(Barrier *barrier, const Context *context, Point *point, bool warm) {
    const Model *model = context->model;
    Sides sides = sides_of(barrier, model);
    Vec count = splat(0);
    for (int k = 0; k < pairs_of(model); k++) {
        BarrierSide pair = barrier->sides[k];
        double *vectors[] = {pair.slack, pair.multiplier, pair.slack_step, pair.multiplier_step,
                             pair.weight};
        for (size_t v = 0; v < sizeof vectors / sizeof *vectors; v++)
            fill(vectors[v], padded(model->m), 0);
        for (Index i = 0; i < model->m; i += LANES) {
            Side side = sides.side[k % 2];
            count += indicator(k < 2 ? has_bound(model, side, i) : gives_way(model, side, i));
        }
    }
    fill(barrier->x, padded(model->n), 0);
    fill(barrier->y, padded(model->m), 0);
    barrier->state = (BarrierState){.sides = vsum(count), .mu_fall = INF, .warm = warm};
    qpg_start_proximal_terms(&barrier->state);
    if (!warm) return;
    qpg_point_near_iterate(barrier, model, point, 0);
    qpg_barrier_point(barrier, model, point);
}

typedef struct {
    double primal, dual;
} Lengths;

// The longest steps, up to 1, that go `share` of the way to the boundary.
static Lengths step_lengths(const Barrier *barrier, const Model *model, double share) {
    Vec primal = splat(share), dual = splat(share);
    for (int k = 0; k < pairs_of(model); k++) {
        BarrierSide at = barrier->sides[k];
        for (Index i = 0; i < model->m; i += LANES) {
            primal = vmax(-load(at.slack_step + i) / load(at.slack + i), primal);
            dual = vmax(-load(at.multiplier_step + i) / load(at.multiplier + i), dual);
        }
    }
    return (Lengths){share / vlargest(primal), share / vlargest(dual)};
}

// The mean of slack · multiplier after a step.
static double mu_after(const Barrier *barrier, const Model *model, Lengths lengths) {
    Vec total = splat(0);
    for (int k = 0; k < pairs_of(model); k++) {
        BarrierSide at = barrier->sides[k];
        for (Index i = 0; i < model->m; i += LANES) {
            total += (load(at.slack + i) + lengths.primal * load(at.slack_step + i)) *
                     (load(at.multiplier + i) + lengths.dual * load(at.multiplier_step + i));
        }
    }
    return vsum(total) / larger(barrier->state.sides, 1);
}

static void take_step(Barrier *barrier, const Model *model, const Point *point, const double *nu,
                      Lengths lengths) {
    BarrierState *state = &barrier->state;
    double mu = state->mu;
    state->mu = mu_after(barrier, model, lengths);
    add_multiple(barrier->x, lengths.primal, point->x_change, model->n);
    add_multiple(barrier->y, lengths.dual, nu, model->m);
    for (int k = 0; k < pairs_of(model); k++) {
        BarrierSide at = barrier->sides[k];
        add_multiple(at.slack, lengths.primal, at.slack_step, model->m);
        add_multiple(at.multiplier, lengths.dual, at.multiplier_step, model->m);
    }
    qpg_expect_residuals(state, model, point, lengths.primal, lengths.dual);
    state->mu_fall = state->sides > 0 ? state->mu / mu : 0;
    state->short_steps = lengths.primal < SHORT_LENGTH ? state->short_steps + 1 : 0;
    state->x_change = lengths.primal * norm_inf(point->x_change, model->n);
}

static void recentre_if_crawling(Barrier *barrier, const Context *context, Point *point) {
    const Model *model = context->model;
    BarrierState *state = &barrier->state;
    if (state->short_steps < SHORT_STEPS || state->recentred || point->now.primal_excess <= 1)
        return;
    state->recentred = true;
    qpg_point_near_iterate(barrier, model, point, FAR_INSIDE * state->mu);
    qpg_barrier_point(barrier, model, point);
    qpg_measure(context->judge, point);
}

static Step newton_step(Barrier *barrier, const Context *context, Point *point) {
    const Model *model = context->model;
    BarrierState *state = &barrier->state;
    if (state->x_change > 0) qpg_adapt_proximal_terms(state, context, point);
    recentre_if_crawling(barrier, context, point);
    Scratch scratch = context->scratch;
    double *rho = take_m(&scratch), *nu = take_m(&scratch), fall = 0;
    Step step = {STEP_TAKEN, 0};
    qpg_set_weights(barrier, model, rho);
    do {
        if (!qpg_factor_weights(barrier, context, rho, point, &step, scratch)) return step;
        qpg_find_direction(barrier, context, point, nu, (Aim){0, 0, state->sides == 0}, scratch);
    } while (qpg_step_is_spoiled(context, point));
    if (state->sides > 0) {
        Lengths reach = step_lengths(barrier, model, 1);
        double trust = smaller(smaller(reach.primal, reach.dual) / TRUSTED_LENGTH, 1);
        fall = clip(mu_after(barrier, model, reach) / state->mu, 0, 1);
        Aim aim = {fall * fall * fall * state->mu, trust, true};
        qpg_find_direction(barrier, context, point, nu, aim, scratch);
    }
    if (!qpg_count_step(context, point, nu)) return (Step){STEP_OVERFLOWED, step.factorizations};
    double share = 1 - clip(fall / 10, LEAST_MARGIN, MOST_MARGIN);
    take_step(barrier, model, point, nu, step_lengths(barrier, model, share));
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
