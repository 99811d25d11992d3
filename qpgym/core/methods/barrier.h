// A primal-dual interior-point method on ADMM's linear system.
#ifndef QPG_BARRIER_H
#define QPG_BARRIER_H

#include "methods/method.h"

// Two positive vectors whose products are driven to μ. Where there is none, the multiplier stays 0.
typedef struct {
    double *slack, *multiplier, *slack_step, *multiplier_step;
    double *weight; // multiplier_step = weight · (±Δ(Ax) + shift)
} BarrierSide;

typedef struct {
    double sides, mu;
    double mu_fall, x_change; // The share of μ that the last step left, and how far it moved x.
    int64_t iterations;
    int short_steps; // In a row.
    bool recentred;
    bool warm; // Whether it started from another method's point.

    // The proximal terms.
    double log_rho_cap, lowest_cap;
    double sigma_share;                    // Of the protocol's σ.
    double largest_weight;                 // In the last factorization.
    double expected_primal, expected_dual; // What the last step should have left of the residuals.
    bool refines;                          // From the first step that left far more.
    bool rows_are_held;                    // Whether even refinement has not moved them.
} BarrierState;

typedef struct {
    double *x, *y;
    // The upper bounds and the lower ones. With soft rows there follows, for each, the distance
    // past the bound and the force that is left before the row gives way.
    BarrierSide sides[4];
    BarrierState state;
} Barrier;

// It writes its vectors before it reads them, so most solves never touch their pages.
void qpg_visit_barrier(Barrier *barrier, const Model *model, Walk *walk);
// A warm one starts near the point, and moves that. A cold one finds a start in its first step.
void qpg_start_barrier(Barrier *barrier, const Context *context, Point *point, bool warm);
Step qpg_barrier_step(Barrier *barrier, const Context *context, Point *point);
// Write its own point again, after another method has moved on from it.
void qpg_barrier_point(Barrier *barrier, const Model *model, Point *point);
// A ρ with which ADMM can go on from its point.
void qpg_barrier_rho(const Barrier *barrier, const Model *model, double *log_rho);
// Put each row of its point on the bound that it is nearing, or off both.
void qpg_choose_sides(const Barrier *barrier, const Model *model, Point *point);

static inline Proximal barrier_proximal(const Barrier *barrier) {
    return (Proximal){barrier->state.sigma_share, true};
}

#endif
