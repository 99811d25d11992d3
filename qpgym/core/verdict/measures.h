// A point's residuals and their norms, as the protocol's test takes them.
#ifndef QPG_MEASURES_H
#define QPG_MEASURES_H

#include "verdict/judge.h"

#define UNIT_ROUNDOFF 1.1e-16
// With a smaller eps_rel the tolerance may be below rounding itself, and no room is left for that.
#define ABSOLUTE_ONLY 1e-11
// An exact gap that passes with this share of its terms to spare needs no plain one beside it.
#define AMPLE_ROUNDOFF (4 * UNIT_ROUNDOFF)

// A residual over its tolerance. NaN becomes infinite.
static inline double excess(const qpg_settings *settings, double residual, double scale) {
    return smaller(residual / (settings->eps_abs + settings->eps_rel * scale + 1e-300), INF);
}

static inline double gap_scale(double curvature, double slope, double support) {
    return larger(larger(fabs(curvature), fabs(slope)), fabs(support));
}

// Compute the point's residuals, and summarize them in its `now`.
void qpg_measure(const Judge *judge, Point *point);

// The same from the sums of the answer that was made of it.
void qpg_adopt_answer(const Judge *judge, Answer answer, Point *point);

#endif
