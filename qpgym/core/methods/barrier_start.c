// Where the barrier begins. It needs slacks and multipliers that are positive, have about equal
// products, and are large beside the residuals: otherwise its steps stay short.
#include "methods/barrier_sides.h"

// The least-squares point fits equalities this much more closely than other rows.
#define EQUALITY_RHO 1e6
// Its slacks are at least these multiples of the worst violation, of x's size and of their mean.
#define PAST_VIOLATION 1.5
#define SHARE_OF_X 0.1
#define SHARE_OF_MEAN 0.5
// Its largest multiplier is at least this share of the fit's largest force.
#define SHARE_OF_FORCE 0.1
// Near ADMM's iterate, μ covers the dual residual, and these shares of the primal one and of x · y.
#define SHARE_OF_PRIMAL 0.3
#define LEAST_MU_SHARE 1e-4

static inline Vec slack_at(Side side, Index i, const double *rows) {
    return side.sign * (load(side.bound + i) - load(rows + i));
}

static inline void set_pair(BarrierSide pair, Index i, Mask present, Vec slack, double mu) {
    store(pair.slack + i, choose(present, slack, splat(1)));
    store(pair.multiplier + i, choose(present, mu / slack, splat(0)));
    store(pair.slack_step + i, splat(0));
    store(pair.multiplier_step + i, splat(0));
}

// The distance d past a soft bound with d · (w + w₂d − multiplier) = μ.
static inline Vec distance_for(Vec spare_force, Vec w2, double mu) {
    Vec longer = vabs(spare_force) + vsqrt(spare_force * spare_force + 4 * w2 * mu);
    return choose(spare_force > 0, 2 * mu / longer, longer / (2 * w2));
}

// Where a row has this side, give it the slack, and the multiplier that makes their product μ. A
// soft side that is `broken` by some distance starts about that far past its bound.
static inline void set_side(const Barrier *barrier, const Model *model, Side side, Index i,
                            Vec slack, Vec broken) {
    double mu = barrier->state.mu;
    if (model->scaled.soft != NULL) {
        Mask soft = gives_way(model, side, i);
        Vec w = load(model->scaled.soft + i), w2 = load(model->scaled.soft_quadratic + i);
        Vec reach = vmax(broken, splat(0)) + slack, resistance = w + w2 * reach;
        Vec most = vmax(resistance / 2, resistance - mu / reach);
        Vec multiplier = choose(broken > 0, most, vmin(mu / slack, most));
        slack = choose(soft, mu / multiplier, slack);
        set_pair(side.past, i, soft, distance_for(w - multiplier, w2, mu), mu);
    }
    set_pair(side.at, i, has_bound(model, side, i), slack, mu);
}

static double least_slack(const Barrier *barrier, const Model *model, const double *Ax) {
    Sides sides = sides_of(barrier, model);
    Vec violation = splat(0), total = splat(0), far = splat(NO_BOUND * norm_inf(Ax, model->m));
    for (const Side *side = sides.side; side < sides.side + 2; side++) {
        for (Index i = 0; i < model->m; i += LANES) {
            Vec slack = choose(has_bound(model, *side, i), slack_at(*side, i, Ax), splat(0));
            violation = vmax(-slack, violation);
            total += choose(slack < far, vabs(slack), splat(0));
        }
    }
    double least = SHARE_OF_MEAN * vsum(total) / larger(barrier->state.sides, 1);
    least = larger(least, PAST_VIOLATION * vlargest(violation));
    least = larger(least, SHARE_OF_X * norm_inf(barrier->x, model->n));
    return least > 0 ? least : 1;
}

// Mehrotra's start: fit the bounds, then shift the slacks and multipliers well inside.
Step qpg_least_squares_point(Barrier *barrier, const Context *context, Point *point) {
    const Model *model = context->model;
    Scratch scratch = context->scratch;
    double *rho = take_m(&scratch), *nu = take_m(&scratch), *Ax = take_m(&scratch);
    Step step = {STEP_TAKEN, 0};
    Sides sides = sides_of(barrier, model);
    for (Index j = 0; j < model->n; j += LANES)
        store(point->x_change + j, -load(model->scaled.q + j));
    for (Index i = 0; i < model->m; i += LANES) {
        store(rho + i, choose(is_equality(&model->scaled, i), splat(EQUALITY_RHO), splat(1)));
        store(nu + i, within_bounds(&model->scaled, i, splat(0)));
    }
    if (!qpg_factor_weights(barrier, context, rho, point, &step, scratch)) return step;
    qpg_solve_kkt(context->kkt, point->x_change, nu);
    if (!qpg_count_step(context, point, nu)) return (Step){STEP_OVERFLOWED, 1};
    copy(point->x_change, padded(model->n), barrier->x);
    copy(nu, padded(model->m), barrier->y);
    qpg_multiply(&model->scaled.A, barrier->x, Ax);

    Vec force = splat(0);
    for (Index i = 0; i < model->m; i += LANES) {
        Mask bounded = has_bound(model, sides.side[0], i) | has_bound(model, sides.side[1], i);
        force = vmax(choose(bounded, vabs(load(barrier->y + i)), splat(0)), force);
    }
    double slack = least_slack(barrier, model, Ax);
    double multiplier =
        larger(SHARE_OF_FORCE * vlargest(force), norm_inf(model->scaled.q, model->n));
    barrier->state.mu = slack * (multiplier > 0 ? multiplier : slack);
    for (const Side *side = sides.side; side < sides.side + 2; side++) {
        for (Index i = 0; i < model->m; i += LANES)
            set_side(barrier, model, *side, i, vmax(slack_at(*side, i, Ax), splat(slack)),
                     splat(0));
    }
    return step;
}

static double root_mean_square(const double *vector, Index count) {
    return sqrt(dot(vector, vector, count).value / count) + 1e-30;
}

typedef struct {
    double x, y;
} Sizes;

static Sizes sizes_of(const Model *model, const Point *point) {
    double y =
        larger(root_mean_square(point->y, model->m), root_mean_square(model->scaled.q, model->n));
    return (Sizes){root_mean_square(point->x, model->n), y};
}

// The least μ from which long steps can remove the point's residuals.
static double mu_for_residuals(const Model *model, const Point *point, Sizes sizes) {
    double primal = SHARE_OF_PRIMAL * root_mean_square(point->residuals.primal, model->m) * sizes.y;
    double dual = root_mean_square(point->residuals.dual, model->n) * sizes.x;
    return larger(primal, dual);
}

// ADMM has slack · multiplier = 0. Keep slack − multiplier / ρ, and make the product μ: that is
// its projection with a log barrier in place of the bound, as in ABIP (Lin et al., 2021). One ρ
// serves all rows, since the policy's own would lock in its guess at the active set.
void qpg_point_near_iterate(Barrier *barrier, const Model *model, const Point *point,
                            double least_mu) {
    Sides sides = sides_of(barrier, model);
    Sizes sizes = sizes_of(model, point);
    least_mu = larger(least_mu, LEAST_MU_SHARE * sizes.x * sizes.y);
    barrier->state.mu = larger(mu_for_residuals(model, point, sizes), least_mu);
    copy(point->x, padded(model->n), barrier->x);
    copy(point->y, padded(model->m), barrier->y);

    double rho = sizes.y / sizes.x, product = barrier->state.mu / rho;
    for (const Side *side = sides.side; side < sides.side + 2; side++) {
        for (Index i = 0; i < model->m; i += LANES) {
            Vec push = vmax(side->sign * load(point->y + i), splat(0));
            Vec difference = slack_at(*side, i, point->z) - push / rho;
            Vec longer = (vabs(difference) + vsqrt(difference * difference + 4 * product)) / 2;
            set_side(barrier, model, *side, i, choose(difference > 0, longer, product / longer),
                     -slack_at(*side, i, point->z));
        }
    }
}
