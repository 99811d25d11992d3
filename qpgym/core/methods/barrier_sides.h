// What the barrier's files share: each row as up to two one-sided bounds.
#ifndef QPG_BARRIER_SIDES_H
#define QPG_BARRIER_SIDES_H

#include "methods/barrier.h"
#include "model/bounds.h"

// The upper sides have sign 1 and the lower ones −1, so that sign · (bound − Ax) is the slack, less
// any distance `past` the bound.
typedef struct {
    BarrierSide at, past;
    const double *bound;
    double sign;
} Side;

typedef struct {
    Side side[2];
} Sides;

static inline Sides sides_of(const Barrier *barrier, const Model *model) {
    const BarrierSide *own = barrier->sides;
    return (Sides){{{own[0], own[2], model->scaled.u, 1}, {own[1], own[3], model->scaled.l, -1}}};
}

static inline int pairs_of(const Model *model) { return model->scaled.soft != NULL ? 4 : 2; }

static inline Mask has_bound(const Model *model, Side side, Index i) {
    const Problem *problem = &model->scaled;
    Mask present = (vabs(load(side.bound + i)) < INF) & ~is_equality(problem, i);
    if (problem->soft == NULL) return present;
    return present & (load(problem->soft + i) + load(problem->soft_quadratic + i) > 0);
}

// Only for a problem with soft rows.
static inline Mask gives_way(const Model *model, Side side, Index i) {
    return has_bound(model, side, i) & (load(model->scaled.soft + i) < INF);
}

// ---- barrier_direction.c ----

// Returns false if it was stopped.
bool qpg_factor_weights(Barrier *barrier, const Context *context, const double *rho, Point *point,
                        Step *step, Scratch scratch);
void qpg_set_weights(const Barrier *barrier, const Model *model, double *rho);

// Newton's step for slack · multiplier = `mu`, less a share of the product of the last steps.
typedef struct {
    double mu, correction;
    bool is_final; // If not, it only predicts.
} Aim;
void qpg_find_direction(const Barrier *barrier, const Context *context, Point *point, double *nu,
                        Aim aim, Scratch scratch);

// ---- barrier_proximal.c ----

void qpg_start_proximal_terms(BarrierState *state);
void qpg_adapt_proximal_terms(BarrierState *state, const Context *context, const Point *point);
// The residuals that a step of these lengths should leave.
void qpg_expect_residuals(BarrierState *state, const Model *model, const Point *point,
                          double primal_length, double dual_length);
// The largest residuals that a direction may leave in its own system.
double qpg_dual_inexactness(const Measures *now);
double qpg_primal_inexactness(const Measures *now);

// ---- barrier_start.c ----

// Fill in the barrier's own point. The first takes a factorization, and counts as an iteration.
Step qpg_least_squares_point(Barrier *barrier, const Context *context, Point *point);
void qpg_point_near_iterate(Barrier *barrier, const Model *model, const Point *point,
                            double least_mu);

#endif
