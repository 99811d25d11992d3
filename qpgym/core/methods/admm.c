// The linear system is solved for the step rather than for the new point. That is the same
// iteration in exact arithmetic, and each one repairs the rounding error of the one before.
#include "methods/admm.h"

#include "kkt/refinement.h"
#include "model/bounds.h"
#include "support/powers.h"

// An exact step leaves this share of the dual residual, or else rounding.
#define EXACT_SHARE 1e-5
#define ROUNDING 1e-14

void qpg_visit_admm(Admm *admm, const Model *model, Walk *walk) {
    VISIT(walk, model->m, &admm->log_rho, &admm->factored_log_rho);
    qpg_visit_record(walk, &admm->state, sizeof admm->state);
}

static void powers_of_ten(const double *restrict exponents, Index count, double *restrict powers) {
    for (Index i = 0; i < count; i++)
        powers[i] = power_of_ten(exponents[i]);
}

// Past its bound, a soft row is a spring of stiffness w₂. With that added to its ρ, and with α near
// 2, a step lands where the spring is in balance, as it does for a slack row with a tiny ρ.
static inline Vec spring_at(const Admm *admm, const Problem *problem, const double *z, Index i) {
    Mask is_broken = distance_outside(problem, i, load(z + i)) > 0;
    return choose(is_broken, load(problem->soft_quadratic + i) * (double)!admm->state.is_plain,
                  splat(0));
}

// Bring the factorization up to date with ρ. Returns false if it was stopped.
static bool refactor(Admm *admm, const Context *context, Point *point, Step *step,
                     Scratch scratch) {
    const Problem *problem = &context->model->scaled;
    Index m = context->model->m;
    bool holds = holds_factor(context->kkt, admm->state.factor) &&
                 is_same(admm->log_rho, admm->factored_log_rho, m);
    if (holds && problem->soft == NULL) return true;
    double *rho = take_m(&scratch);
    copy(admm->log_rho, m, admm->factored_log_rho);
    powers_of_ten(admm->log_rho, padded(m), rho);
    for (Index i = 0; i < m && problem->soft != NULL; i += LANES)
        store(rho + i, load(rho + i) + spring_at(admm, problem, point->z, i));
    if (holds && is_same(rho, context->kkt->rho, m)) return true;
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

static void refine(const Context *context, Point *point, double *nu_change, Scratch scratch) {
    const Model *model = context->model;
    const Measures *now = &point->now;
    double *give = take_m(&scratch), force = norm_inf(point->y, model->m) + now->dual_scale;
    double length = norm_inf(point->x, model->n) + norm_inf(point->x_change, model->n);
    for (Index i = 0; i < model->m; i += LANES)
        store(give + i, 1 / load(context->kkt->rho + i));
    ExactSystem system = {
        give,
        {point->residuals.dual, point->residuals.primal},
        .sign = -1,
        .dual_tolerance = EXACT_SHARE * now->scaled_dual + ROUNDING * force + 1e-300,
        .primal_tolerance = ROUNDING * length + 1e-300,
    };
    qpg_refine(context->kkt, &system, (Pair){point->x_change, nu_change}, scratch);
}

// x ← x + αΔx
static void update_x(const Context *context, Point *point) {
    add_multiple(point->x, context->settings->alpha, point->x_change, context->model->n);
}

// z ← Π(z + w/ρ) and y ← w + ρ(z − z⁺), for w = y + αΔν
static void update_z_and_y(const Admm *admm, const Context *context, Point *point,
                           const double *nu_change) {
    const Problem *problem = &context->model->scaled;
    const double *rho = context->kkt->rho, alpha = context->settings->alpha;
    for (Index i = 0; i < context->model->m; i += LANES) {
        Vec z = load(point->z + i), y = load(point->y + i);
        Vec relaxation = splat(alpha);
        if (problem->soft != NULL)
            relaxation += alpha * spring_at(admm, problem, point->z, i) / load(rho + i);
        Vec w = y + relaxation * load(nu_change + i);
        Projection next = project(problem, i, z, w, load(rho + i));
        store(point->was_active + i, indicator(on_bound(problem, i, z)));
        store(point->z_change + i, next.z - z);
        store(point->y_change + i, next.y - y);
        store(point->z + i, next.z);
        store(point->y + i, next.y);
    }
}

Step qpg_admm_step(Admm *admm, const Context *context, Point *point, bool is_exact) {
    Scratch scratch = context->scratch;
    double *nu_change = take_m(&scratch);
    Step step = {STEP_TAKEN, 0};
    do {
        if (!refactor(admm, context, point, &step, scratch)) return step;
        solve_for_step(context, point, nu_change);
    } while (qpg_step_is_spoiled(context, point));
    if (is_exact) refine(context, point, nu_change, scratch);
    if (qpg_count_step(context, point, nu_change)) {
        update_x(context, point);
        update_z_and_y(admm, context, point, nu_change);
    } else {
        step.outcome = STEP_OVERFLOWED;
    }
    return step;
}
