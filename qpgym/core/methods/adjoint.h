// Derivatives of the answer, by implicit differentiation on the active set (Amos and Kolter, 2017).
#ifndef QPG_ADJOINT_H
#define QPG_ADJOINT_H

#include "kkt/refinement.h"
#include "methods/method.h"

// Solve [P, Aᵀ; A, 0] `solution` = `right` on the rows that are active at the point, in the scaled
// problem's units. `right` is overwritten.
qpg_derivative qpg_solve_on_active_set(const Context *context, const Point *point, Pair right,
                                       Pair solution, Scratch scratch);

#endif
