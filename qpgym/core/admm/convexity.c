// P passes if it is definite once its diagonal is raised by an allowance. Independent errors of
// size e in k entries of each column move an eigenvalue by about e√k, and the allowance follows.
#include "admm/convexity.h"

#include "admm/iteration.h"

// The error of six significant digits, and the least allowance, as shares of a diagonal entry.
#define SIX_DIGITS 1e-5
#define LEAST_SHARE 3e-5
// A share of the largest diagonal entry, for zeros that were computed.
#define COMPUTED_ZERO 1e-14
// Data with a fixed number of decimals needs at least six, and three digits on the diagonal.
#define COARSEST_GRID 1e-6
#define COARSEST_GRID_SHARE 1e-3
enum { BISECTIONS = 16 };

// What turns the user's P[j, j] into the scaled one.
static double diagonal_scale(const Solver *s, Index j) {
    return *s->scaling.cost * s->scaling.variables[j] * s->scaling.variables[j];
}

// Gershgorin's bound on how negative an eigenvalue of the user's P can be.
static double gershgorin_deficit(Solver *s) {
    double *unscale = s->spare_n[0], *product = s->spare_n[1], *terms = s->spare_n[2], worst = 0;
    for (Index j = 0; j < s->n; j += LANES)
        store(unscale + j, 1 / load(s->scaling.variables + j));
    qpg_multiply_transposed_with_terms(&s->scaled.P, unscale, product, terms);
    for (Index j = 0; j < s->n; j++) {
        double diagonal = s->kkt.P_diagonal[j] * unscale[j];
        double deficit = terms[j] - fabs(diagonal) - diagonal * (1 + 1e-14);
        worst = larger(worst, deficit * unscale[j] / *s->scaling.cost);
    }
    return worst;
}

// Factor P + diag(s->sigma), and return the first variable whose pivot is negative, or -1.
static Index first_negative_pivot(Solver *s) {
    fill(s->rho, s->m, NO_RHO);
    if (!qpg_factor_aside(s)) return -1;
    const Index *position = s->kkt.position;
    Index culprit = -1;
    for (Index j = 0; j < s->n; j++) {
        double pivot = s->kkt.factorizer.pivots.value[position[j]];
        bool failed = !(pivot >= 0 && pivot < INF);
        if (failed && (culprit < 0 || position[j] < position[culprit])) culprit = j;
    }
    return culprit;
}

static double largest_diagonal(const Solver *s) {
    double top = 0;
    for (Index j = 0; j < s->n; j++)
        top = larger(top, s->kkt.P_diagonal[j] / diagonal_scale(s, j));
    return top;
}

// The power of ten that every entry of the user's P is a multiple of, or 0 if there is none
// that rounding to a fixed number of decimals would explain.
static double decimal_grid(const Solver *s, double top) {
    double grid = COARSEST_GRID;
    while (grid > COARSEST_GRID_SHARE * top && grid > 1e-20)
        grid /= 10;
    for (Index j = 0; j < s->n; j++) {
        double column_scale = *s->scaling.cost * s->scaling.variables[j];
        for (Entry e = {0}; qpg_next_in_column(&s->scaled.P, j, &e);) {
            double value = e.value / (column_scale * s->scaling.variables[e.row]);
            while (fabs(value / grid - round(value / grid)) > 1e-3)
                grid /= 10;
            if (grid < 1e-11 * top) return 0;
        }
    }
    return grid;
}

static void set_allowance(Solver *s, double top, double grid) {
    const Matrix *P = &s->scaled.P;
    for (Index j = 0; j < s->n; j++) {
        double root = sqrt(P->dense.count + length_of(P->by_column.start, j));
        double share = larger(LEAST_SHARE, SIX_DIGITS * root);
        s->sigma[j] = share * larger(s->kkt.P_diagonal[j], 0) +
                      (COMPUTED_ZERO * top + grid * root) * diagonal_scale(s, j);
    }
}

// The least multiple of the identity that makes the user's P definite, by bisection.
static double least_shift(Solver *s, double high) {
    double low = 1e-20 * high;
    for (int k = 0; k < BISECTIONS && !s->runtime.stopped; k++) {
        double middle = sqrt(low) * sqrt(high);
        for (Index j = 0; j < s->n; j++)
            s->sigma[j] = middle * diagonal_scale(s, j);
        if (first_negative_pivot(s) < 0 && !s->runtime.stopped) {
            high = middle;
        } else {
            low = middle;
        }
    }
    return high;
}

bool qpg_factor_P_alone(Solver *s) {
    if (s->progress.factor == HOLDS_P_ALONE) return true;
    fill(s->sigma, s->n, 0);
    if (first_negative_pivot(s) >= 0 || s->runtime.stopped) return false;
    if (!(qpg_cancellation(&s->kkt) < 1 / (100 * PIVOT_NOISE))) return false;
    s->progress.factor = HOLDS_P_ALONE;
    return true;
}

static qpg_fault passed(const Solver *s) {
    return (qpg_fault){.error = s->runtime.stopped ? QPG_STOPPED : QPG_OK};
}

qpg_fault qpg_check_convexity(Solver *s) {
    // Dense data is often definite as it is, and the solve has a use for that factor.
    s->P_is_definite = s->scaled.P.dense.count > 0 && qpg_factor_P_alone(s);
    if (s->P_is_definite || s->runtime.stopped) return passed(s);
    double deficit = gershgorin_deficit(s);
    if (deficit <= 0) return passed(s);

    double top = largest_diagonal(s);
    set_allowance(s, top, 0);
    Index culprit = first_negative_pivot(s);
    double grid = culprit >= 0 ? decimal_grid(s, top) : 0;
    if (grid > 0) {
        set_allowance(s, top, grid);
        culprit = first_negative_pivot(s);
    }
    if (culprit < 0) return passed(s);
    return (qpg_fault){QPG_NOT_CONVEX, 'P', culprit, culprit, -least_shift(s, deficit), top};
}
