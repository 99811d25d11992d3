// What every method is lent, and what it says of a step. A method moves a Point, keeps the rest of
// its state in a struct of its own, and knows of no other method.
#ifndef QPG_METHOD_H
#define QPG_METHOD_H

#include "verdict/measures.h"

typedef struct {
    const Model *model;
    const qpg_settings *settings;
    const Judge *judge;
    KKT *kkt;
    Scratch scratch;
} Context;

// Unless a step is taken, the point stays as it was.
typedef enum { STEP_TAKEN, STEP_OVERFLOWED, STEP_STOPPED } Outcome;

typedef struct {
    Outcome outcome;
    int factorizations;
} Step;

// The proximal term on x.
typedef struct {
    double share; // Of the protocol's σ.
    // A variable in very small units creeps if σ outweighs its curvature. This prevents that.
    bool below_curvature;
} Proximal;

// Factor with these weights, and note that in the step and the point. 0 if it was stopped.
Ticket qpg_factor_step(const Context *context, Proximal proximal, const double *rho, Point *point,
                       Step *step, Scratch scratch);
// Whether rounding spoiled the point's `x_change`, so that it must be found again.
bool qpg_step_is_spoiled(const Context *context, const Point *point);
// Count an iteration's work. Returns false if `x_change` or `row_step` has overflowed.
bool qpg_count_step(const Context *context, Point *point, const double *row_step);

#endif
