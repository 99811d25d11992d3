// Whether P is positive semidefinite, to within what rounding can do to real data.
#ifndef QPG_CONVEXITY_H
#define QPG_CONVEXITY_H

#include "solver.h"

// It reads only the scaled P. The fault is QPG_NOT_CONVEX, QPG_STOPPED or none.
qpg_fault qpg_check_convexity(Solver *s);
// Factor P with no shift and no rows. Returns whether that shows it clearly definite.
bool qpg_factor_P_alone(Solver *s);

#endif
