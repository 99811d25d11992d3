// The linear system is solved for the step rather than for the new point. That is the same
// iteration in exact arithmetic, and each one repairs the rounding error of the one before.
#include "methods/admm.h"

#include "model/bounds.h"
#include "support/powers.h"

void qpg_visit_admm(Admm *admm, const Model *model, Walk *walk) {
    VISIT(walk, model->m, &admm->log_rho, &admm->factored_log_rho);
    qpg_visit_record(walk, &admm->state, sizeof admm->state);
}

static void powers_of_ten(const double *restrict exponents, Index count, double *restrict powers) {
    for (Index i = 0; i < count; i++)
        powers[i] = power_of_ten(exponents[i]);
}

// Bring the factorization up to date with ρ. Returns false if it was stopped.
static bool refactor(Admm *admm, const Context *context, Point *point, Step *step,
                     Scratch scratch) {
    Index m = context->model->m;
    if (holds_factor(context->kkt, admm->state.factor) &&
        memcmp(admm->log_rho, admm->factored_log_rho, (size_t)m * sizeof(double)) == 0) {
        return true;
    }
    double *rho = take_m(&scratch);
    copy(admm->log_rho, m, admm->factored_log_rho);
    powers_of_ten(admm->log_rho, padded(m), rho);
    admm->state.factor = qpg_factor_step(context, admm->state.proximal, rho, point, step, scratch);
    return admm->state.factor != 0;
}

// [P + σI, Aᵀ; A, −1/ρ] [Δx; Δν] = −[Px + q + Aᵀy; Ax − z]
static void solve_for_step(const Context *context, Point *point, double *nu_change) {
    for (Index j = 0; j < context->model->n; j += LANES)
        store(point->x_change + j, -load(point->residuals.dual + j));
    for (Index i = 0; i < context->model->m; i += LANES)
        store(nu_change + i, -load(point->residuals.primal + i));
    qpg_solve_kkt(context->kkt, point->x_change, nu_change);
}

// x ← x + αΔx
static void update_x(const Context *context, Point *point) {
    add_multiple(point->x, context->settings->alpha, point->x_change, context->model->n);
}

// z ← Π(z + w/ρ) and y ← w + ρ(z − z⁺), for w = y + αΔν
static void update_z_and_y(const Context *context, Point *point, const double *nu_change) {
    const Problem *problem = &context->model->scaled;
    const double *rho = context->kkt->rho, alpha = context->settings->alpha;
    for (Index i = 0; i < context->model->m; i += LANES) {
        Vec z = load(point->z + i), y = load(point->y + i);
        Projection next = project(problem, i, z, y + alpha * load(nu_change + i), load(rho + i));
        store(point->was_active + i, indicator(on_bound(problem, i, z)));
        store(point->z_change + i, next.z - z);
        store(point->y_change + i, next.y - y);
        store(point->z + i, next.z);
        store(point->y + i, next.y);
    }
}

Step qpg_admm_step(Admm *admm, const Context *context, Point *point) {
    Scratch scratch = context->scratch;
    double *nu_change = take_m(&scratch);
    Step step = {STEP_TAKEN, 0};
    do {
        if (!refactor(admm, context, point, &step, scratch)) return step;
        solve_for_step(context, point, nu_change);
    } while (qpg_step_is_spoiled(context, point));
    if (qpg_count_step(context, point, nu_change)) {
        update_x(context, point);
        update_z_and_y(context, point, nu_change);
    } else {
        step.outcome = STEP_OVERFLOWED;
    }
    return step;
}
