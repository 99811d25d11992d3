// One iteration of ADMM in OSQP's form (Stellato et al., 2020), with a ρ per row.
#ifndef QPG_ITERATION_H
#define QPG_ITERATION_H

#include "solver.h"

// Unless a step is taken, the iterate stays as it was.
typedef enum { STEP_TAKEN, STEP_OVERFLOWED, STEP_STOPPED } Step;

// Take one step with `s->log_rho`.
Step qpg_admm_step(Solver *s);
// Bring the factorization up to date with `s->log_rho`. Returns false if it was stopped.
bool qpg_refactor(Solver *s);
// Factor with `s->sigma` and `s->rho` as they are, for something other than an ADMM step.
bool qpg_factor_aside(Solver *s);
// Turn damping on if rounding has spoiled `s->dx`. If so, factor and solve again.
bool qpg_starts_damping(Solver *s);
// Fill in `s->sigma` for an iteration of the present stage.
void qpg_set_sigma(Solver *s);
// Count an iteration and its work. Returns false if `s->dx` or `s->dnu` has overflowed.
bool qpg_count_step(Solver *s);

// x = 0, y = 0, z nearest to 0, and OSQP's initial ρ.
void qpg_reset_iterate(Solver *s);
void qpg_reset_memory(Solver *s);

#endif
