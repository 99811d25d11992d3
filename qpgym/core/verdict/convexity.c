// P passes if it is definite once its diagonal is raised by an allowance. Independent errors of
// size e in k entries of each column move an eigenvalue by about e√k, and the allowance follows.
#include "verdict/convexity.h"

#include "linalg/pivots.h"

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
static double diagonal_scale(const Model *model, Index j) {
    return model->scaling.cost * model->scaling.variables[j] * model->scaling.variables[j];
}

// Gershgorin's bound on how negative an eigenvalue of the user's P can be.
static double gershgorin_deficit(const Model *model, Scratch scratch) {
    double *unscale = take_n(&scratch), *product = take_n(&scratch), *terms = take_n(&scratch);
    double worst = 0;
    for (Index j = 0; j < model->n; j += LANES)
        store(unscale + j, 1 / load(model->scaling.variables + j));
    qpg_multiply_transposed_with_terms(&model->scaled.P, unscale, product, terms);
    for (Index j = 0; j < model->n; j++) {
        double diagonal = model->P_diagonal[j] * unscale[j];
        double deficit = terms[j] - fabs(diagonal) - diagonal * (1 + 1e-14);
        worst = larger(worst, deficit * unscale[j] / model->scaling.cost);
    }
    return worst;
}

// Factor P + diag(shift). Returns 0 if it was stopped.
static Ticket factor_shifted(const Model *model, KKT *kkt, const double *shift, Scratch scratch) {
    double *rho = take_m(&scratch);
    fill(rho, model->m, NO_RHO);
    return qpg_factor_kkt(kkt, shift, rho);
}

static Index first_negative_pivot(const Model *model, KKT *kkt, const double *shift,
                                  Scratch scratch) {
    return factor_shifted(model, kkt, shift, scratch) != 0 ? qpg_negative_pivot(kkt) : -1;
}

static double largest_diagonal(const Model *model) {
    double top = 0;
    for (Index j = 0; j < model->n; j++)
        top = larger(top, model->P_diagonal[j] / diagonal_scale(model, j));
    return top;
}

// The power of ten that every entry of the user's P is a multiple of, or 0 if there is none
// that rounding to a fixed number of decimals would explain.
static double decimal_grid(const Model *model, double top) {
    double grid = COARSEST_GRID;
    while (grid > COARSEST_GRID_SHARE * top && grid > 1e-20)
        grid /= 10;
    for (Index j = 0; j < model->n; j++) {
        double column_scale = model->scaling.cost * model->scaling.variables[j];
        for (Entry e = {0}; qpg_next_in_column(&model->scaled.P, j, &e);) {
            double value = e.value / (column_scale * model->scaling.variables[e.row]);
            while (fabs(value / grid - round(value / grid)) > 1e-3)
                grid /= 10;
            if (grid < 1e-11 * top) return 0;
        }
    }
    return grid;
}

static void set_allowance(const Model *model, double top, double grid, double *shift) {
    const Matrix *P = &model->scaled.P;
    for (Index j = 0; j < model->n; j++) {
        double root = sqrt(P->dense.count + length_of(P->by_column.start, j));
        double share = larger(LEAST_SHARE, SIX_DIGITS * root);
        shift[j] = share * larger(model->P_diagonal[j], 0) +
                   (COMPUTED_ZERO * top + grid * root) * diagonal_scale(model, j);
    }
}

// The least multiple of the identity that makes the user's P definite, by bisection.
static double least_shift(const Model *model, KKT *kkt, double high, Scratch scratch) {
    double *shift = take_n(&scratch), low = 1e-20 * high;
    for (int k = 0; k < BISECTIONS && !kkt->runtime->stopped; k++) {
        double middle = sqrt(low) * sqrt(high);
        for (Index j = 0; j < model->n; j++)
            shift[j] = middle * diagonal_scale(model, j);
        if (first_negative_pivot(model, kkt, shift, scratch) < 0 && !kkt->runtime->stopped) {
            high = middle;
        } else {
            low = middle;
        }
    }
    return high;
}

// Returns 0 unless that shows P clearly definite.
static Ticket factor_P_alone(const Model *model, KKT *kkt, Scratch scratch) {
    double *shift = take_n(&scratch);
    fill(shift, model->n, 0);
    Ticket ticket = factor_shifted(model, kkt, shift, scratch);
    if (ticket == 0 || qpg_negative_pivot(kkt) >= 0) return 0;
    return qpg_cancellation(kkt) < 1 / (100 * PIVOT_NOISE) ? ticket : 0;
}

static qpg_fault find_fault(const Model *model, KKT *kkt, Scratch scratch) {
    double deficit = gershgorin_deficit(model, scratch);
    if (deficit <= 0) return NO_FAULT;
    double *shift = take_n(&scratch), top = largest_diagonal(model);
    set_allowance(model, top, 0, shift);
    Index culprit = first_negative_pivot(model, kkt, shift, scratch);
    double grid = culprit >= 0 ? decimal_grid(model, top) : 0;
    if (grid > 0) {
        set_allowance(model, top, grid, shift);
        culprit = first_negative_pivot(model, kkt, shift, scratch);
    }
    if (culprit < 0) return NO_FAULT;
    double least = -least_shift(model, kkt, deficit, scratch);
    return (qpg_fault){QPG_NOT_CONVEX, 'P', culprit, culprit, least, .other_value = top};
}

Convexity qpg_check_convexity(const Model *model, KKT *kkt, Scratch scratch) {
    Convexity found = {NO_FAULT, 0};
    // Dense data is often definite as it is, and the solve has a use for that factor.
    if (model->scaled.P.dense.count > 0) found.definite = factor_P_alone(model, kkt, scratch);
    if (found.definite == 0 && !kkt->runtime->stopped)
        found.fault = find_fault(model, kkt, scratch);
    if (found.fault.error == QPG_OK && kkt->runtime->stopped) found.fault.error = QPG_STOPPED;
    return found;
}
