// A soft row may leave its bounds by d, at a cost of w·d + ½w₂d². Its multiplier then is w + w₂d.
#ifndef QPG_SOFT_H
#define QPG_SOFT_H

#include "model/model.h"

// Check the caller's weights, of which either may be NULL.
qpg_fault qpg_check_weights(Index m, const double *soft, const double *soft_quadratic);
// Copy checked weights into the original problem. NULL keeps one as it is.
void qpg_take_weights(Model *model, const double *soft, const double *soft_quadratic);

// Σ w·d + ½w₂d² for the rows' values z.
double qpg_penalty(const Problem *problem, Index m, const double *z);
// What its conjugate adds to the bounds' support: Σ (|y| − w)₊² / 2w₂.
double qpg_conjugate(const Problem *problem, Index m, const double *y);

// The bounds of a hard problem that has the same answer: each broken row is held where it is, as
// far as its y bears that out to a share `epsilon`. Returns the part of the gap that this hides.
double qpg_harden(const Model *model, const double *Ax, const double *terms, const double *y,
                  double epsilon, double *l, double *u);

#endif
