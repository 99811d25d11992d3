// A ray of y with Aᵀy = 0 and uᵀy₊ + lᵀy₋ < 0.
#include "model/bounds.h"
#include "model/scaling.h"
#include "verdict/certificates.h"
#include "verdict/protocol_test.h"

// A ρ beside which P counts for nothing.
#define RIGID 1e30

// Drop what pushes on an infinite bound, or on a soft one.
static bool clean_y(const Model *model, double *ray, double negligible) {
    for (Index i = 0; i < model->m; i += LANES) {
        Vec entry = load(ray + i);
        Vec bound = choose(entry > 0, load(model->scaled.u + i), -load(model->scaled.l + i));
        if (model->scaled.soft != NULL)
            bound = choose(load(model->scaled.soft + i) < INF, splat(INF), bound);
        store(ray + i, choose(bound == INF, splat(0), entry));
    }
    return normalize(ray, model->m, negligible);
}

static bool looks_infeasible(const Model *model, const double *x, double *ray, Scratch scratch) {
    double *product = take_n(&scratch);
    if (!clean_y(model, ray, negligible_in(0))) return false;
    Sum support = bound_support(model->scaled.l, model->scaled.u, ray, model->m);
    if (!(support.value < -MARGIN * support.terms)) return false;
    qpg_multiply_transposed(&model->scaled.A, ray, product);
    // At a feasible x, the support is at least xᵀAᵀray.
    double explained = dot(product, x, model->n).value;
    return norm_inf(product, model->n) < SUSPICIOUS && support.value < -2 * fabs(explained);
}

bool qpg_proves_infeasible(const Search *search, const double *scaled_ray, Scratch scratch) {
    const Judge *judge = search->judge;
    const Model *model = judge->model;
    double *ray = take_m(&scratch), *product = take_n(&scratch), *terms = take_n(&scratch);
    qpg_unscale_y(model, scaled_ray, ray);
    if (!normalize(ray, model->m, 0)) return false;
    qpg_multiply_transposed_with_terms(&model->original.A, ray, product, terms);
    Sum support = bound_support(model->original.l, model->original.u, ray, model->m);
    if (!vanishes(product, terms, model->n) || !(support.value < -MARGIN * support.terms))
        return false;
    double scaled_support =
        bound_support(model->scaled.l, model->scaled.u, scaled_ray, model->m).value;
    double share = scaled_support / search->point->now.primal_scale;
    bool matters = judge->standard->matters(judge->settings, support.value, share);
    if (!matters && !qpg_violates_empty_row(model, scratch)) return false;
    copy(ray, model->m, search->certificate);
    return true;
}

bool qpg_project_y(const Search *search, double *ray, double negligible, Scratch scratch) {
    const Model *model = search->judge->model;
    double *step_x = take_n(&scratch), *step_y = take_m(&scratch);
    for (int k = 0; k < SOLVES_PER_ROUND; k++) {
        qpg_multiply_transposed(&model->scaled.A, ray, step_x);
        fill(step_y, model->m, 0);
        qpg_solve_kkt(search->kkt, step_x, step_y);
        for (Index i = 0; i < model->m; i++)
            ray[i] -= search->kkt->rho[i] > LOOSE ? step_y[i] : 0;
    }
    return norm_inf(ray, model->m) > SUSPICIOUS && clean_y(model, ray, negligible);
}

// A variable's own bound can cancel the rest of its column exactly, if the sign suits it.
static void balance_with_bounds(const Model *model, double size, double *ray, Scratch scratch) {
    const Problem *problem = &model->scaled;
    const Sparse *rows = &problem->A.by_row;
    double *product = take_n(&scratch);
    qpg_multiply_transposed(&problem->A, ray, product);
    for (Index i = 0; i < model->m; i++) {
        if (length_of(rows->start, i) != 1 || rows->value[rows->start[i]] == 0) continue;
        if (soft_weight(problem, i) < INF) continue;
        Index j = rows->index[rows->start[i]];
        double value = rows->value[rows->start[i]], entry = ray[i] - product[j] / value;
        if ((entry > 0 ? problem->u[i] : -problem->l[i]) > NO_BOUND * size) entry = 0;
        product[j] += value * (entry - ray[i]);
        ray[i] = entry;
    }
}

// Small entries move least, so most keep their signs.
static bool factor_by_size(const Search *search, const double *ray, Scratch scratch) {
    const Model *model = search->judge->model;
    double *rho = take_m(&scratch), *sigma = take_n(&scratch), *unused = take_n(&scratch);
    for (Index i = 0; i < model->m; i++)
        rho[i] = larger(RIGID * fabs(ray[i]), LOOSE);
    qpg_multiply_squares_transposed(&model->scaled.A, (double *[]){rho, rho},
                                    (double *[]){sigma, unused});
    for (Index j = 0; j < model->n; j++)
        sigma[j] = EXACT * sigma[j] + LOOSE;
    return qpg_factor_kkt(search->kkt, sigma, rho) != 0;
}

bool qpg_sharpen_y(const Search *search, double *ray, Scratch scratch) {
    const Model *model = search->judge->model;
    for (int round = 0; round < 2 * ROUNDS; round++) {
        if (!factor_by_size(search, ray, scratch)) return false;
        if (!qpg_project_y(search, ray, negligible_in(0), scratch)) return false;
        balance_with_bounds(model, search->point->now.primal_scale, ray, scratch);
        if (!(bound_support(model->scaled.l, model->scaled.u, ray, model->m).value < 0))
            return false;
        if (qpg_proves_infeasible(search, ray, scratch)) return true;
    }
    return false;
}

Finding qpg_seek_infeasibility(const Search *search, Scratch scratch) {
    const Judge *judge = search->judge;
    // Once y has grown far past the cost, it is a steadier guess at the ray than its last step.
    const double *guesses[] = {search->point->y_change, search->point->y};
    double *ray = take_m(&scratch);
    Finding finding = {QPG_RUNNING, 0};
    for (int k = 0; k < lesser(judge->standard->guesses, 2); k++) {
        copy(guesses[k], judge->model->m, ray);
        if (!looks_infeasible(judge->model, search->point->x, ray, scratch)) continue;
        finding.attempts++;
        if (!judge->standard->sharpen_y(search, ray, scratch)) continue;
        finding.verdict = QPG_PRIMAL_INFEASIBLE;
        break;
    }
    return finding;
}
