// A ray of x with Px = 0, qᵀx < 0, and Ax heading for no finite bound.
#include "model/bounds.h"
#include "model/scaling.h"
#include "verdict/certificates.h"

// Such a row stops no ray. It only adds to the slope along it.
static bool only_slopes(const Problem *problem, Index i) {
    return soft_weight(problem, i) < INF && problem->soft_quadratic[i] == 0;
}

static double outwards(const Problem *problem, Index i, double change) {
    return (change > 0 ? problem->u[i] : -problem->l[i]) < INF ? fabs(change) : 0;
}

// How far a row's change heads for a bound that would stop it.
static double overshoot(const Problem *problem, Index i, double change) {
    return only_slopes(problem, i) ? 0 : outwards(problem, i, change);
}

// qᵀray and what the soft rows add with their `change`, or 0 if rounding could explain it. Without
// `change` it is a lower limit.
static double slope_along(const Problem *problem, const double *ray, const double *change) {
    Sum slope = dot(ray, problem->q, problem->A.columns);
    for (Index i = 0; i < problem->A.rows && problem->soft != NULL && change != NULL; i++) {
        double term =
            only_slopes(problem, i) ? problem->soft[i] * outwards(problem, i, change[i]) : 0;
        slope = (Sum){slope.value + term, slope.terms + term};
    }
    return fabs(slope.value) > MARGIN * slope.terms ? slope.value : 0;
}

static bool descends(const Model *model, double *ray, double negligible) {
    return normalize(ray, model->n, negligible) && slope_along(&model->scaled, ray, NULL) < 0;
}

static bool looks_unbounded(const Model *model, double *ray, Scratch scratch) {
    double *curvature = take_n(&scratch), *change = take_m(&scratch);
    if (!descends(model, ray, 0)) return false;
    qpg_multiply_transposed(&model->scaled.P, ray, curvature);
    if (!(norm_inf(curvature, model->n) < SUSPICIOUS)) return false;
    qpg_multiply(&model->scaled.A, ray, change);
    for (Index i = 0; i < model->m; i++) {
        if (!(overshoot(&model->scaled, i, change[i]) < SUSPICIOUS)) return false;
    }
    return slope_along(&model->scaled, ray, change) < 0;
}

static bool proves_unbounded(const Search *search, const double *scaled_ray, Scratch scratch) {
    const Judge *judge = search->judge;
    const Model *model = judge->model;
    const Problem *problem = &model->original;
    double *ray = take_n(&scratch), *product = take_n(&scratch), *terms = take_n(&scratch);
    double *change = take_m(&scratch), *row_terms = take_m(&scratch);
    qpg_unscale_x(model, scaled_ray, ray);
    if (!normalize(ray, model->n, 0)) return false;
    qpg_multiply_with_terms(&problem->A, ray, change, row_terms);
    double slope = slope_along(problem, ray, change);
    double share = slope_along(&model->scaled, scaled_ray, NULL) / search->point->now.dual_scale;
    if (!(slope < 0 && judge->standard->matters(judge->settings, slope, share))) return false;
    qpg_multiply_transposed_with_terms(&problem->P, ray, product, terms);
    for (Index i = 0; i < model->m; i++)
        change[i] = overshoot(problem, i, change[i]);
    if (!vanishes(product, terms, model->n) || !vanishes(change, row_terms, model->m)) return false;
    copy(ray, model->n, search->certificate);
    return true;
}

// Project the ray on the null space of P and of the rows that it has been seen to push on, which
// `rho` gathers from round to round.
static bool project_x(const Search *search, double *ray, double *rho, int round, Scratch scratch) {
    const Model *model = search->judge->model;
    const Problem *problem = &model->scaled;
    double *step_x = take_n(&scratch), *sigma = take_n(&scratch), *step_y = take_m(&scratch);
    qpg_multiply(&problem->A, ray, step_y);
    for (Index i = 0; i < model->m; i++) {
        bool boxed = problem->u[i] - problem->l[i] < INF && !only_slopes(problem, i);
        if (boxed || overshoot(problem, i, step_y[i]) > 0) rho[i] = 1;
    }
    // The finer σ tells smaller curvatures from none, and lets in more rounding.
    for (Index j = 0; j < model->n; j++)
        sigma[j] = ray[j] == 0 ? 1 / LOOSE : round == 0 ? 1e-10 : 1e-13;
    if (qpg_factor_kkt(search->kkt, sigma, rho) == 0) return false;
    for (int k = 0; k < SOLVES_PER_ROUND; k++) {
        qpg_multiply_transposed(&problem->P, ray, step_x);
        qpg_multiply(&problem->A, ray, step_y);
        for (Index i = 0; i < model->m && !search->judge->standard->loose_rows_pull; i++) {
            if (rho[i] == LOOSE) step_y[i] = 0; // Even their faint pull would bend the ray.
        }
        qpg_solve_kkt(search->kkt, step_x, step_y);
        for (Index j = 0; j < model->n; j++)
            ray[j] -= sigma[j] < 1 ? step_x[j] : 0;
    }
    return norm_inf(ray, model->n) > SUSPICIOUS && descends(model, ray, negligible_in(round));
}

Finding qpg_seek_unboundedness(const Search *search, Scratch scratch) {
    const Model *model = search->judge->model;
    double *ray = take_n(&scratch), *rho = take_m(&scratch);
    copy(search->point->x_change, model->n, ray);
    if (!looks_unbounded(model, ray, scratch)) return (Finding){QPG_RUNNING, 0};
    fill(rho, model->m, LOOSE);
    for (int round = 0; round < ROUNDS && project_x(search, ray, rho, round, scratch); round++) {
        if (proves_unbounded(search, ray, scratch)) return (Finding){QPG_DUAL_INFEASIBLE, 1};
    }
    return (Finding){QPG_RUNNING, 1};
}
