// Hand-made rules for ρ. Each writes the next log10 ρ over the current one.
#ifndef QPG_RULES_H
#define QPG_RULES_H

#include "solver.h"

#define OSQP_LOG_RHO (-1.0)
#define OSQP_EQUALITY_BOOST 3.0
// Decades of ρ either side of 1. Beyond them a blind rule loses more to rounding than it gains.
#define RULE_REACH 8.0

// One ρ for inequalities, 1000 times that for equalities, and the least for free rows.
void qpg_spread_like_osqp(Solver *s, double level);
// OSQP's rule: scale ρ by the root of the ratio of the relative residuals.
void qpg_osqp_rule(Solver *s);
// log10 of that root, and 0 before the first iteration.
double qpg_imbalance(const Solver *s);
// SuperADMM's idea: raise ρ where z is on a bound and lower it elsewhere, within ±`reach`.
// With `keep_extremes`, a row that is already beyond that stays there.
void qpg_active_set_rule(Solver *s, double step, double reach, bool keep_extremes);

#endif
