// QPADMM-v0 ends its episodes by this test, so it can never change. It depends on units.
#include "admm/termination.h"

// How many times the tolerance the residuals may be, relative to the data.
#define LEEWAY 10.0
// Scaling factors further apart than this make the tolerance as much tighter.
#define WILD_SPREAD 1e3

static double spread_of(const double *factors, Index count) {
    double least = INF, most = 0;
    for (Index k = 0; k < count; k++) {
        least = smaller(factors[k], least);
        most = larger(factors[k], most);
    }
    return most / least;
}

// Such a row has no scale of its own, so the other rows' sizes must not excuse it.
bool qpg_violates_empty_row(const Solver *s) {
    double *norm = s->spare_m[4];
    qpg_largest_entries(&s->original.A, s->scaling.rows, s->scaling.variables, norm, NULL);
    for (Index i = 0; i < s->m; i++) {
        if (norm[i] == 0 && larger(s->scaled.l[i], -s->scaled.u[i]) > ROUNDED_ZERO) return true;
    }
    return false;
}

// Only bounds that exclude 0 can be infeasible, and only a nonzero q can be unbounded, so those
// set the scale. The iterate does not, since it may be diverging.
bool qpg_passes_v0_test(const Solver *s) {
    const Measures *now = &s->progress.now;
    double distance = 0, slope = norm_inf(s->scaled.q, s->n);
    for (Index i = 0; i < s->m; i++) {
        distance = larger(larger(s->scaled.l[i], -s->scaled.u[i]), distance);
    }
    double tolerance = LEEWAY * larger(s->settings.eps_abs, s->settings.eps_rel);
    double spread = larger(spread_of(s->scaling.variables, s->n), spread_of(s->scaling.rows, s->m));
    if (spread > WILD_SPREAD) tolerance /= WILD_SPREAD;
    double primal_limit = larger(tolerance * distance, V0_UNNOTICED * now->primal_scale);
    double dual_limit = larger(tolerance * slope, V0_UNNOTICED * now->dual_scale);
    return !qpg_violates_empty_row(s) && (distance == 0 || now->scaled_primal <= primal_limit) &&
           (slope == 0 || now->scaled_dual <= dual_limit);
}
