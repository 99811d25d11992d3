// Hand-made rules for ρ.
#ifndef QPG_RULES_H
#define QPG_RULES_H

#include "policy/view.h"
#include "qpgym_inspect.h"

#define OSQP_LOG_RHO (-1.0)

// One ρ for inequalities, 1000 times that for equalities, and the least for free rows.
void qpg_spread_like_osqp(const View *view, double level, double *log_rho);
// OSQP's rule: scale ρ by the root of the ratio of the relative residuals.
void qpg_osqp_rule(const View *view, double *log_rho);
// log10 of that root, and 0 before the first iteration.
double qpg_imbalance(const View *view);
// SuperADMM's idea: raise ρ where z is on a bound and lower it elsewhere, within QPG_RULE_REACH.
// With `keep_extremes`, a row that is already beyond that stays there.
void qpg_active_set_rule(const View *view, double step, bool keep_extremes, double *log_rho);

// One log10 ρ off the bounds, and another on them.
void qpg_all_or_nothing(const View *view, double loose, double stiff, double *log_rho);

#endif
