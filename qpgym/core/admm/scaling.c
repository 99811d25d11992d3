#include "admm/scaling.h"

#include "support/powers.h"

enum { RUIZ_PASSES = 12 };
// Passes end early once one has found every norm within this factor of 1.
#define RUIZ_BALANCE 8.0
// No factor is beyond this or its inverse, so that scaling never overflows.
#define EXTREME 1e100
// A scaling is chosen again once it is off by this factor.
#define STALE 1e3

// An empty row or column is scaled by 1.
static Vec inverse_of(Vec norm) {
    return choose(norm > 0, vclip(1 / norm, splat(1 / EXTREME), splat(EXTREME)), splat(1));
}

// The paper's Algorithm 1: the largest coefficient of the quadratic form becomes 1.
static double paper_cost(const Solver *s) {
    const Matrix *P = &s->original.P;
    double norm = 0;
    for (Index j = 0; j < s->n; j++) {
        for (Entry e = {0}; qpg_next_in_column(P, j, &e);) {
            norm = larger(norm, fabs(e.value) * (e.row == j ? 1 : 2));
        }
    }
    return lane(inverse_of(splat(norm)), 0);
}

// Give each row a largest entry of 1.
static void normalize_rows(Solver *s) {
    double *rows = s->scaling.rows, *norm = s->spare_m[0];
    qpg_largest_entries(&s->original.A, rows, s->scaling.variables, norm, NULL);
    for (Index i = 0; i < s->m; i += LANES)
        store(rows + i, inverse_of(load(norm + i)));
}

// Fill in the column norms of D P, and return the mean of those of D P D.
static double measure_P(const Solver *s, double *norm) {
    const double *variables = s->scaling.variables;
    qpg_largest_entries(&s->original.P, variables, variables, NULL, norm);
    return dot(norm, variables, s->n).value / s->n;
}

// By the larger of two curvatures: P's mean column norm, and q's norm over x's size.
static double cost_factor(const Solver *s, double P_norm, double x_size) {
    Vec q_norm = splat(0);
    for (Index j = 0; j < s->n; j += LANES) {
        q_norm = vmax(vabs(load(s->original.q + j)) * load(s->scaling.variables + j), q_norm);
    }
    return lane(inverse_of(splat(larger(P_norm, vlargest(q_norm) / x_size))), 0);
}

// The geometric mean of the finite, nonzero bounds, as a guess at x's size.
static double typical_bound(const Solver *s) {
    double decades = 0, count = 0;
    for (Index i = 0; i < s->m; i++) {
        double bounds[] = {fabs(s->original.l[i]), fabs(s->original.u[i])};
        for (int side = 0; side < 2; side++) {
            bool counts = (bounds[side] > 0) & (bounds[side] < INF);
            double size = smaller(bounds[side] * s->scaling.rows[i], 1e38);
            decades += counts * (double)rough_log10((float)size);
            count += counts;
        }
    }
    return power_of_ten(clip(decades / count, 0, 6));
}

// Divide by the roots of the norms, and return how far from 1 the worst of them was.
static double divide_by_roots(double *factors, const double *norms, Index count) {
    Vec worst = splat(1);
    for (Index i = 0; i < count; i += LANES) {
        Vec norm = load(norms + i) * load(factors + i), inverse = inverse_of(norm);
        store(factors + i, load(factors + i) * vsqrt(inverse));
        worst = vmax(vmax(inverse, norm), worst);
    }
    return vlargest(worst);
}

// Ruiz's method on the KKT matrix, with cost scaling between the passes.
static void equilibrate(Solver *s) {
    Scaling scaling = s->scaling;
    double *P_norm = s->spare_n[0], *column_norm = s->spare_n[1], *row_norm = s->spare_m[0];
    double entries = (double)(s->original.P.nonzeros + s->original.A.nonzeros);
    for (int pass = 0; pass < RUIZ_PASSES; pass++) {
        double cost = cost_factor(s, measure_P(s, P_norm), 1);
        qpg_largest_entries(&s->original.A, scaling.rows, scaling.variables, row_norm, column_norm);
        for (Index j = 0; j < s->n; j += LANES) {
            store(column_norm + j, vmax(cost * load(P_norm + j), load(column_norm + j)));
        }
        double worst = larger(divide_by_roots(scaling.variables, column_norm, s->n),
                              divide_by_roots(scaling.rows, row_norm, s->m));
        if (worst < RUIZ_BALANCE || should_stop(&s->runtime, 2 * entries)) break;
    }
    normalize_rows(s);
}

void qpg_choose_scaling(Solver *s) {
    fill(s->scaling.variables, padded(s->n), 1);
    fill(s->scaling.rows, padded(s->m), 1);
    if (s->settings.scaling == QPG_RUIZ_SCALING) equilibrate(s);
    if (s->settings.scaling == QPG_PAPER_SCALING) normalize_rows(s);
    double P_norm = measure_P(s, s->spare_n[0]);
    *s->scaling.cost = s->settings.scaling == QPG_RUIZ_SCALING
                           ? cost_factor(s, P_norm, typical_bound(s))
                       : s->settings.scaling == QPG_PAPER_SCALING ? paper_cost(s)
                                                                  : 1;
    s->P_norm = *s->scaling.cost * P_norm;
}

void qpg_scale_matrices(Solver *s) {
    Scaling by = s->scaling;
    qpg_scale_matrix(&s->original.P, by.variables, by.variables, *by.cost, &s->scaled.P);
    qpg_scale_matrix(&s->original.A, by.rows, by.variables, 1, &s->scaled.A);
    s->squares_known = false;
}

void qpg_scale_vectors(Solver *s) {
    double cost = s->progress.ray_found ? 0 : *s->scaling.cost;
    for (Index j = 0; j < s->n; j += LANES) {
        store(s->scaled.q + j, cost * load(s->scaling.variables + j) * load(s->original.q + j));
    }
    for (Index i = 0; i < s->m; i += LANES) {
        store(s->scaled.l + i, load(s->scaling.rows + i) * load(s->original.l + i));
        store(s->scaled.u + i, load(s->scaling.rows + i) * load(s->original.u + i));
    }
}

static bool is_far_from_one(double ratio) {
    return ratio > STALE || (ratio > 0 && ratio < 1 / STALE);
}

bool qpg_scaling_is_stale(Solver *s, bool new_matrices) {
    double cost = *s->scaling.cost, *row_norm = s->spare_m[0];
    if (new_matrices) s->P_norm = cost * measure_P(s, s->spare_n[0]);
    if (s->settings.scaling != QPG_RUIZ_SCALING) return false;
    if (new_matrices) {
        qpg_largest_entries(&s->original.A, s->scaling.rows, s->scaling.variables, row_norm, NULL);
        for (Index i = 0; i < s->m; i++) {
            if (is_far_from_one(row_norm[i] * s->scaling.rows[i])) return true;
        }
    }
    // While P holds the cost near 1, the bounds need no look.
    bool held_by_P =
        s->P_norm > 1 / STALE && !is_far_from_one(cost_factor(s, s->P_norm / cost, 1) / cost);
    return !held_by_P && is_far_from_one(cost_factor(s, s->P_norm / cost, typical_bound(s)) / cost);
}
