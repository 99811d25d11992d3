#include "model/scaling.h"

#include "model/bounds.h"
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
static double paper_cost(const Model *model) {
    const Matrix *P = &model->original.P;
    double norm = 0;
    for (Index j = 0; j < model->n; j++) {
        for (Entry e = {0}; qpg_next_in_column(P, j, &e);) {
            norm = larger(norm, fabs(e.value) * (e.row == j ? 1 : 2));
        }
    }
    return lane(inverse_of(splat(norm)), 0);
}

// Give each row a largest entry of 1.
static void normalize_rows(Model *model, Scratch scratch) {
    double *rows = model->scaling.rows, *norm = take_m(&scratch);
    qpg_largest_entries(&model->original.A, rows, model->scaling.variables, norm, NULL);
    for (Index i = 0; i < model->m; i += LANES)
        store(rows + i, inverse_of(load(norm + i)));
}

// Fill in the column norms of D P, and return the mean of those of D P D.
static double measure_P(const Model *model, double *norm) {
    const double *variables = model->scaling.variables;
    qpg_largest_entries(&model->original.P, variables, variables, NULL, norm);
    return dot(norm, variables, model->n).value / model->n;
}

// The curvature that the softest row stands for, where nothing else has a cost. 0 if there is none.
static double least_weight(const Model *model, double x_size) {
    const Problem *problem = &model->original;
    double least = INF;
    for (Index i = 0; i < model->m && problem->soft != NULL; i++) {
        double E = model->scaling.rows[i];
        double weight = problem->soft[i] / (E * x_size) + problem->soft_quadratic[i] / (E * E);
        if (weight > 0) least = smaller(weight, least);
    }
    return least < INF ? least : 0;
}

// By the larger of two curvatures: P's mean column norm, and q's norm over x's size.
static double cost_factor(const Model *model, double P_norm, double x_size) {
    Vec q_norm = splat(0);
    for (Index j = 0; j < model->n; j += LANES) {
        q_norm =
            vmax(vabs(load(model->original.q + j)) * load(model->scaling.variables + j), q_norm);
    }
    double curvature = larger(P_norm, vlargest(q_norm) / x_size);
    return lane(inverse_of(splat(curvature > 0 ? curvature : least_weight(model, x_size))), 0);
}

// The geometric mean of the finite, nonzero bounds, as a guess at x's size.
static double typical_bound(const Model *model) {
    double decades = 0, count = 0;
    for (Index i = 0; i < model->m; i++) {
        double bounds[] = {fabs(model->original.l[i]), fabs(model->original.u[i])};
        for (int side = 0; side < 2; side++) {
            bool counts = (bounds[side] > 0) & (bounds[side] < INF);
            double size = smaller(bounds[side] * model->scaling.rows[i], 1e38);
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
static void equilibrate(Model *model, Runtime *runtime, Scratch scratch) {
    Scaling scaling = model->scaling;
    double *P_norm = take_n(&scratch), *column_norm = take_n(&scratch);
    double *row_norm = take_m(&scratch);
    double entries = (double)(model->original.P.nonzeros + model->original.A.nonzeros);
    for (int pass = 0; pass < RUIZ_PASSES; pass++) {
        double cost = cost_factor(model, measure_P(model, P_norm), 1);
        qpg_largest_entries(&model->original.A, scaling.rows, scaling.variables, row_norm,
                            column_norm);
        for (Index j = 0; j < model->n; j += LANES) {
            store(column_norm + j, vmax(cost * load(P_norm + j), load(column_norm + j)));
        }
        double worst = larger(divide_by_roots(scaling.variables, column_norm, model->n),
                              divide_by_roots(scaling.rows, row_norm, model->m));
        if (worst < RUIZ_BALANCE || should_stop(runtime, 2 * entries)) break;
    }
    normalize_rows(model, scratch);
}

void qpg_choose_scaling(Model *model, Runtime *runtime, Scratch scratch) {
    qpg_scaling kind = model->scaling.kind;
    fill(model->scaling.variables, padded(model->n), 1);
    fill(model->scaling.rows, padded(model->m), 1);
    if (kind == QPG_RUIZ_SCALING) equilibrate(model, runtime, scratch);
    if (kind == QPG_PAPER_SCALING) normalize_rows(model, scratch);
    double P_norm = measure_P(model, take_n(&scratch));
    model->scaling.cost = kind == QPG_RUIZ_SCALING
                              ? cost_factor(model, P_norm, typical_bound(model))
                          : kind == QPG_PAPER_SCALING ? paper_cost(model)
                                                      : 1;
    model->P_norm = model->scaling.cost * P_norm;
}

void qpg_scale_P(Model *model, const Matrix *P) {
    Scaling by = model->scaling;
    qpg_scale_matrix(P, by.variables, by.variables, by.cost, &model->scaled.P);
    qpg_diagonal(&model->scaled.P, model->P_diagonal);
}

void qpg_scale_A(Model *model) {
    Scaling by = model->scaling;
    qpg_scale_matrix(&model->original.A, by.rows, by.variables, 1, &model->scaled.A);
}

// A regulator's state decays through every size, down to numbers that have no digits left.
static inline Vec unless_vanishing(const double *values) {
    return choose(vabs(load(values)) < 1 / EXTREME, splat(0), load(values));
}

void qpg_scale_vectors(Model *model) {
    const Problem *from = &model->original, *to = &model->scaled;
    Scaling by = model->scaling;
    double cost = q_weight(model) * by.cost;
    for (Index j = 0; j < model->n; j += LANES)
        store(to->q + j, cost * load(by.variables + j) * unless_vanishing(from->q + j));
    for (Index i = 0; i < model->m; i += LANES) {
        store(to->l + i, load(by.rows + i) * unless_vanishing(from->l + i));
        store(to->u + i, load(by.rows + i) * unless_vanishing(from->u + i));
    }
    for (Index i = 0; i < padded(model->m) && from->soft != NULL; i += LANES) {
        Vec w = load(from->soft + i), E = load(by.rows + i);
        store(to->soft + i, choose(w < INF, cost * w / E, w));
        store(to->soft_quadratic + i,
              choose(w < INF, cost * load(from->soft_quadratic + i) / (E * E), splat(0)));
    }
}

void qpg_unscale_x(const Model *model, const double *x, double *out) {
    for (Index j = 0; j < model->n; j += LANES)
        store(out + j, load(x + j) * load(model->scaling.variables + j));
}

void qpg_unscale_y(const Model *model, const double *y, double *out) {
    for (Index i = 0; i < model->m; i += LANES) {
        Vec force = load(y + i) * load(model->scaling.rows + i) / model->scaling.cost;
        store(out + i, within_weights(&model->original, i, force));
    }
}

static bool is_far_from_one(double ratio) {
    return ratio > STALE || (ratio > 0 && ratio < 1 / STALE);
}

void qpg_measure_P(Model *model, Scratch scratch) {
    model->P_norm = model->scaling.cost * measure_P(model, take_n(&scratch));
}

bool qpg_rows_are_stale(const Model *model, Scratch scratch) {
    Scaling by = model->scaling;
    if (by.kind != QPG_RUIZ_SCALING) return false;
    double *norm = take_m(&scratch);
    qpg_largest_entries(&model->original.A, by.rows, by.variables, norm, NULL);
    for (Index i = 0; i < model->m; i++) {
        if (is_far_from_one(norm[i] * by.rows[i])) return true;
    }
    return false;
}

bool qpg_cost_is_stale(const Model *model) {
    if (model->scaling.kind != QPG_RUIZ_SCALING) return false;
    double cost = model->scaling.cost, P_norm = model->P_norm / cost;
    // While P holds the cost near 1, the bounds need no look.
    if (model->P_norm > 1 / STALE && !is_far_from_one(cost_factor(model, P_norm, 1) / cost))
        return false;
    return is_far_from_one(cost_factor(model, P_norm, typical_bound(model)) / cost);
}
