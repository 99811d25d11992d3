// A point of the scaled problem: what the methods move, and the verdicts and policies read.
#ifndef QPG_POINT_H
#define QPG_POINT_H

#include "model/model.h"

typedef struct {
    double *Px, *Aty, *dual; // dual = Px + q + Aᵀy
    double *Ax, *primal;     // primal = Ax − z
} Residuals;

// Norms of the residuals. Each `_excess` is a ratio to the protocol's tolerance.
typedef struct {
    double primal, dual, gap, objective;                         // In the user's units.
    double scaled_primal, scaled_dual, primal_scale, dual_scale; // In the scaled problem's.
    double previous_primal, previous_dual;                       // The scaled ones, a step ago.
    double primal_excess, dual_excess, gap_excess;
    double error;        // The largest excess: at most 1 when the protocol's test passes.
    double cancellation; // Of the factorization that led here,
    int64_t age;         // and the iterations that did.
} Measures;

typedef struct {
    double *x, *z, *y;
    double *x_change, *z_change, *y_change, *was_active; // Of the last step.
    Residuals residuals;
    Measures now;
} Point;

#endif
