// The test that does not depend on units.
//
// The optimality conditions are one equation per row, (Ax)ᵢ = bᵢ at the bound that yᵢ pushes on or
// that is violated, and one per variable, (Px + q + Aᵀy)ⱼ = 0. Each has to hold to ε of the sum of
// its own terms' magnitudes. The answer is then exact for data within a relative ε of the user's,
// entry by entry (Oettli and Prager, 1964), and a change of units multiplies both sides alike.
#ifndef QPG_COMPONENTWISE_H
#define QPG_COMPONENTWISE_H

#include "verdict/judge.h"

// The rows' equations or the variables'.
typedef struct {
    Index count;
    double *unknown; // y or x.
    const double *terms;
    double *residual;
    double *constant; // Its magnitude. A zero with rounding in it counts as 0.
} Equations;

typedef struct {
    Equations rows, variables;
    double epsilon;
    double x_size, y_size; // In the scaled problem. Where the answer is 0, the data gives them.
    double priced;         // The part of the excess that shows a runaway.
} Conditions;

static inline Mask is_rounded_zero(Vec constant, Vec scaled_constant, Vec terms, double size) {
    Mask is_tiny = vabs(constant) <= ROUNDED_ZERO;
    return is_tiny & ((vabs(scaled_constant) <= ROUNDED_ZERO_SHARE * size) | (terms == 0));
}

// The largest share of a residual in its equation's terms.
double qpg_largest_share(Equations equations);
// The residuals beyond rounding, each times its own unknown.
double qpg_priced_residual(Equations equations);

// Their vectors are taken from the caller's scratch.
Conditions qpg_conditions(const Judge *judge, const Point *point, Answer answer, Scratch *scratch);
// As a ratio to the tolerance: at most 1 passes.
double qpg_componentwise_excess(const Model *model, Answer answer, Conditions *conditions);
// Of an answer that has just passed.
Accuracy qpg_accuracy(const Model *model, Answer answer, const Conditions *conditions);

// After it has failed: whether only equations that have decayed to nothing are at fault.
bool qpg_fails_only_where_it_vanishes(const Model *model, const Conditions *conditions);
// After it has failed: set the answer's noise to zero. Returns false if that cannot help.
bool qpg_clear_noise(const Model *model, const Point *point, const Conditions *conditions,
                     Scratch scratch);

#endif
