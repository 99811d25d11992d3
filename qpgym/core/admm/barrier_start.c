// Where the barrier begins. It needs slacks and multipliers that are positive, have about equal
// products, and are large beside the residuals: otherwise its steps stay short.
#include "admm/barrier_sides.h"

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

// Where a row has this side, give it the slack, and the multiplier that makes their product μ.
static inline void set_side(Solver *s, Side side, Index i, Vec slack) {
    Mask present = has_bound(s, side, i);
    store(side.at.slack + i, choose(present, slack, splat(1)));
    store(side.at.multiplier + i, choose(present, s->barrier.mu / slack, splat(0)));
    store(side.at.slack_step + i, splat(0));
    store(side.at.multiplier_step + i, splat(0));
}

static double least_slack(const Solver *s, const double *Ax) {
    Sides sides = sides_of(s);
    Vec violation = splat(0), total = splat(0);
    for (const Side *side = sides.side; side < sides.side + 2; side++) {
        for (Index i = 0; i < s->m; i += LANES) {
            Vec slack = choose(has_bound(s, *side, i), slack_at(*side, i, Ax), splat(0));
            violation = vmax(-slack, violation);
            total += vabs(slack);
        }
    }
    double least = SHARE_OF_MEAN * vsum(total) / larger(s->barrier.sides, 1);
    least = larger(least, PAST_VIOLATION * vlargest(violation));
    least = larger(least, SHARE_OF_X * norm_inf(s->barrier.x, s->n));
    return least > 0 ? least : 1;
}

// Mehrotra's start: fit the bounds, then shift the slacks and multipliers well inside.
Step qpg_least_squares_point(Solver *s) {
    Barrier *barrier = &s->barrier;
    Sides sides = sides_of(s);
    for (Index j = 0; j < s->n; j += LANES)
        store(s->dx + j, -load(s->scaled.q + j));
    for (Index i = 0; i < s->m; i += LANES) {
        store(s->rho + i, choose(is_equality(s, i), splat(EQUALITY_RHO), splat(1)));
        store(s->dnu + i, vclip(splat(0), load(s->scaled.l + i), load(s->scaled.u + i)));
    }
    if (!factor_weights(s)) return STEP_STOPPED;
    qpg_solve_kkt(&s->kkt, s->rho, s->dx, s->dnu);
    if (!qpg_count_step(s)) return STEP_OVERFLOWED;
    copy(s->dx, padded(s->n), barrier->x);
    copy(s->dnu, padded(s->m), barrier->y);
    double *Ax = s->spare_m[0];
    qpg_multiply(&s->scaled.A, barrier->x, Ax);

    Vec force = splat(0);
    for (Index i = 0; i < s->m; i += LANES) {
        Mask bounded = has_bound(s, sides.side[0], i) | has_bound(s, sides.side[1], i);
        force = vmax(choose(bounded, vabs(load(barrier->y + i)), splat(0)), force);
    }
    double slack = least_slack(s, Ax);
    double multiplier = larger(SHARE_OF_FORCE * vlargest(force), norm_inf(s->scaled.q, s->n));
    barrier->mu = slack * (multiplier > 0 ? multiplier : slack);
    for (const Side *side = sides.side; side < sides.side + 2; side++) {
        for (Index i = 0; i < s->m; i += LANES)
            set_side(s, *side, i, vmax(slack_at(*side, i, Ax), splat(slack)));
    }
    return STEP_TAKEN;
}

static double root_mean_square(const double *vector, Index count) {
    return sqrt(dot(vector, vector, count).value / count) + 1e-30;
}

typedef struct {
    double x, y;
} Sizes;

static Sizes sizes_of(const Solver *s) {
    double y = larger(root_mean_square(s->iterate.y, s->m), root_mean_square(s->scaled.q, s->n));
    return (Sizes){root_mean_square(s->iterate.x, s->n), y};
}

double qpg_mu_for_residuals(const Solver *s) {
    Sizes sizes = sizes_of(s);
    double primal = SHARE_OF_PRIMAL * root_mean_square(s->residuals.primal, s->m) * sizes.y;
    double dual = root_mean_square(s->residuals.dual, s->n) * sizes.x;
    return larger(primal, dual);
}

// ADMM has slack · multiplier = 0. Keep slack − multiplier / ρ, and make the product μ: that is
// its projection with a log barrier in place of the bound, as in ABIP (Lin et al., 2021). One ρ
// serves all rows, since the policy's own would lock in its guess at the active set.
void qpg_point_near_iterate(Solver *s) {
    Barrier *barrier = &s->barrier;
    Sides sides = sides_of(s);
    Sizes sizes = sizes_of(s);
    barrier->mu = larger(qpg_mu_for_residuals(s), LEAST_MU_SHARE * sizes.x * sizes.y);
    copy(s->iterate.x, padded(s->n), barrier->x);
    copy(s->iterate.y, padded(s->m), barrier->y);

    double rho = sizes.y / sizes.x, product = barrier->mu / rho;
    for (const Side *side = sides.side; side < sides.side + 2; side++) {
        for (Index i = 0; i < s->m; i += LANES) {
            Vec push = vmax(side->sign * load(s->iterate.y + i), splat(0));
            Vec difference = slack_at(*side, i, s->iterate.z) - push / rho;
            Vec longer = (vabs(difference) + vsqrt(difference * difference + 4 * product)) / 2;
            set_side(s, *side, i, choose(difference > 0, longer, product / longer));
        }
    }
}
