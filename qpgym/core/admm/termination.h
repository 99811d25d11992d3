// Residuals, and the two tests that an answer has to pass.
#ifndef QPG_TERMINATION_H
#define QPG_TERMINATION_H

#include "solver.h"

// A constant this small in the user's units may be a zero with rounding in it, like 0.1 + 0.2 −
// 0.3.
#define ROUNDED_ZERO 1e-12
// It counts as one if it is also below this share of the scaled problem's sizes.
#define ROUNDED_ZERO_SHARE 1e-13

// Compute the iterate's residuals, and summarize them in `s->progress.now`.
void qpg_measure(Solver *s);
// uᵀy₊ + lᵀy₋
Sum qpg_bound_support(const Problem *problem, const double *y, Index m);
// From the scaled problem's units to the user's.
void qpg_unscale_x(const Solver *s, const double *x, double *out);
void qpg_unscale_y(const Solver *s, const double *y, double *out);

// After a ray, any feasible point settles the verdict. The protocol then tests only the rows, as a
// cost in large units could never pass `eps_abs`. The released environments test the cost too.
static inline bool tests_only_rows(const Solver *s) {
    return s->progress.ray_found && s->settings.safeguard && !s->settings.scaled_termination;
}

// Fill in `s->answer`, and repeat the protocol's test on it and the user's own data.
bool qpg_passes_protocol_test(Solver *s);
// Then the test that does not depend on units, as a ratio to its tolerance: at most 1 passes.
double qpg_componentwise_excess(Solver *s);

// What QPADMM-v0 requires in its place: scaled residuals that are small beside the data.
bool qpg_passes_v0_test(const Solver *s);
// It takes a residual below this share of its scale for rounding in the data.
#define V0_UNNOTICED 1e-10
// And it accepts an answer that has passed the protocol's test alone for this many iterations.
enum { V0_GRACE = 30 };

bool qpg_violates_empty_row(const Solver *s);

#endif
