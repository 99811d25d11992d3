#include "methods/method.h"

// With `below_curvature`, σ is at most this share of a variable's curvature.
#define SIGMA_SHARE 1e-6
#define OVERFLOWING 1e150

Ticket qpg_factor_step(const Context *context, Proximal proximal, const double *rho, Point *point,
                       Step *step, Scratch scratch) {
    const Model *model = context->model;
    double *sigma = take_n(&scratch);
    Vec usual = splat(context->settings->sigma * proximal.share);
    for (Index j = 0; j < model->n; j += LANES) {
        Vec curvature = proximal.below_curvature ? load(model->P_diagonal + j) : splat(0);
        store(sigma + j, choose(curvature > 0, vmin(SIGMA_SHARE * curvature, usual), usual));
    }
    Ticket ticket = qpg_factor_kkt(context->kkt, sigma, rho);
    if (ticket == 0) {
        step->outcome = STEP_STOPPED;
        return 0;
    }
    step->factorizations++;
    point->now.cancellation = qpg_cancellation(context->kkt);
    return ticket;
}

bool qpg_step_is_spoiled(const Context *context, const Point *point) {
    return context->settings->safeguard &&
           qpg_starts_damping(context->kkt, point->now.cancellation, point->x_change, point->x);
}

bool qpg_count_step(const Context *context, Point *point, const double *row_step) {
    const Model *model = context->model;
    const Problem *problem = &model->scaled;
    double products =
        (double)problem->P.nonzeros + 4 * (double)problem->A.nonzeros + 40.0 * model->m;
    point->now.age++;
    context->kkt->runtime->work += context->kkt->solve_work + products;
    if (norm_1(point->x_change, model->n) < OVERFLOWING && norm_1(row_step, model->m) < OVERFLOWING)
        return true;
    fill(point->x_change, padded(model->n), 0);
    return false;
}
