// The safeguard's first fallback: a primal-dual interior-point method on ADMM's linear system.
#ifndef QPG_BARRIER_H
#define QPG_BARRIER_H

#include "admm/iteration.h"

// A warm one starts near `s->iterate`, and moves that. A cold one finds a start in its first step.
void qpg_start_barrier(Solver *s, bool warm);
// Take one step, and put its point in `s->iterate`.
Step qpg_barrier_step(Solver *s);
// Put its point there again, after ADMM has moved on from it.
void qpg_resume_barrier(Solver *s);
// Give ADMM a ρ that suits the barrier's point.
void qpg_barrier_rho(Solver *s);
// Also put each row on the bound that it is nearing or off both, for ADMM to finish.
void qpg_leave_barrier(Solver *s);

#endif
