// What the barrier's start and its steps share: each row as up to two one-sided bounds.
#ifndef QPG_BARRIER_SIDES_H
#define QPG_BARRIER_SIDES_H

#include "admm/iteration.h"

// The upper sides have sign 1 and the lower ones −1, so that sign · (bound − Ax) is the slack.
typedef struct {
    BarrierSide at;
    const double *bound;
    double sign;
} Side;

typedef struct {
    Side side[2];
} Sides;

static inline Sides sides_of(const Solver *s) {
    return (Sides){{{s->barrier.upper, s->scaled.u, 1}, {s->barrier.lower, s->scaled.l, -1}}};
}

static inline Mask is_equality(const Solver *s, Index i) {
    return load(s->scaled.l + i) == load(s->scaled.u + i);
}

static inline Mask has_bound(const Solver *s, Side side, Index i) {
    Mask finite = vabs(load(side.bound + i)) < INF;
    return finite & ~is_equality(s, i);
}

// Factor with the weights in `s->rho`. Returns false if it was stopped.
static inline bool factor_weights(Solver *s) {
    qpg_set_sigma(s);
    if (!qpg_factor_aside(s)) return false;
    s->progress.factorizations++;
    s->progress.now.cancellation = qpg_cancellation(&s->kkt);
    return true;
}

// Fill in the barrier's point. The first takes a factorization, and counts as an iteration.
Step qpg_least_squares_point(Solver *s);
void qpg_point_near_iterate(Solver *s);
// The least μ from which long steps can remove the iterate's residuals.
double qpg_mu_for_residuals(const Solver *s);

#endif
