// What the barrier's start and its steps share: each row as up to two one-sided bounds.
#ifndef QPG_BARRIER_SIDES_H
#define QPG_BARRIER_SIDES_H

#include "methods/barrier.h"
#include "model/bounds.h"

// The upper sides have sign 1 and the lower ones −1, so that sign · (bound − Ax) is the slack.
typedef struct {
    BarrierSide at;
    const double *bound;
    double sign;
} Side;

typedef struct {
    Side side[2];
} Sides;

static inline Sides sides_of(const Barrier *barrier, const Model *model) {
    return (Sides){{{barrier->upper, model->scaled.u, 1}, {barrier->lower, model->scaled.l, -1}}};
}

static inline Mask has_bound(const Model *model, Side side, Index i) {
    Mask finite = vabs(load(side.bound + i)) < INF;
    return finite & ~is_equality(&model->scaled, i);
}

// Returns false if it was stopped.
static inline bool factor_weights(Barrier *barrier, const Context *context, const double *rho,
                                  Point *point, Step *step, Scratch scratch) {
    double largest = 0; // Without the padding, which counts as equalities.
    for (Index i = 0; i < context->model->m; i++)
        largest = larger(rho[i], largest);
    barrier->state.largest_weight = largest;
    return qpg_factor_step(context, barrier_proximal(barrier), rho, point, step, scratch) != 0;
}

// Fill in the barrier's own point. The first takes a factorization, and counts as an iteration.
Step qpg_least_squares_point(Barrier *barrier, const Context *context, Point *point);
void qpg_point_near_iterate(Barrier *barrier, const Model *model, const Point *point);
// The least μ from which long steps can remove the point's residuals.
double qpg_mu_for_residuals(const Model *model, const Point *point);

#endif
