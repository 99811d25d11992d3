// When a problem has no solution, the steps tend to a ray that proves it (Banjac et al., 2019).
// A step that looks like one is sharpened with the KKT factorization, and counts only if it then
// holds on the user's own data. That test compares each sum with its own terms, so no scaling of
// rows, columns or cost changes its outcome.
#include "admm/certificates.h"

#include "admm/iteration.h"
#include "admm/termination.h"

// A sum that must vanish may be this share of its terms: a few hundred roundings.
#define EXACT 1e-13
// A sum that must be negative has to be this share of its terms.
#define MARGIN 1e-10
// A step is worth sharpening if it misses being a ray by less than this.
#define SUSPICIOUS 1e-3
// Values of ρ for a projection. Beside the first, P counts for nothing.
#define RIGID 1e30
#define STIFF 1e7
#define LOOSE 1e-16
enum { ROUNDS = 6, SOLVES_PER_ROUND = 3 };
// Entries of a ray below this share of the largest are taken for zeros, in each round.
static const double NEGLIGIBLE[ROUNDS] = {1e-15, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6};

static bool normalize(double *ray, Index count, double negligible) {
    double size = norm_inf(ray, count);
    if (!(size > 0 && norm_1(ray, count) < INF)) return false;
    for (Index i = 0; i < count; i += LANES) {
        Vec entry = load(ray + i);
        store(ray + i, choose(vabs(entry) < negligible * size, splat(0), entry / size));
    }
    return true;
}

static bool vanishes(const double *sums, const double *terms, Index count) {
    for (Index k = 0; k < count; k++) {
        if (!(fabs(sums[k]) <= EXACT * terms[k])) return false;
    }
    return true;
}

// Data with rounding in it, such as 0·x ≤ −1e-17, is infeasible only to a pedant.
static bool matters(const Solver *s, double violation, double share) {
    if (s->settings.v0_verdicts) {
        return violation < -larger(s->settings.eps_abs, ROUNDED_ZERO) || share < -V0_UNNOTICED;
    }
    return violation < -ROUNDED_ZERO || share < -ROUNDED_ZERO_SHARE;
}

// Drop what pushes on an infinite bound.
static bool clean_y(const Solver *s, double *ray, double negligible) {
    for (Index i = 0; i < s->m; i += LANES) {
        Vec entry = load(ray + i);
        Vec bound = choose(entry > 0, load(s->scaled.u + i), -load(s->scaled.l + i));
        store(ray + i, choose(bound == INF, splat(0), entry));
    }
    return normalize(ray, s->m, negligible);
}

static bool looks_infeasible(const Solver *s, double *ray) {
    double *product = s->spare_n[1];
    if (!clean_y(s, ray, NEGLIGIBLE[0])) return false;
    Sum support = qpg_bound_support(&s->scaled, ray, s->m);
    if (!(support.value < -MARGIN * support.terms)) return false;
    qpg_multiply_transposed(&s->scaled.A, ray, product);
    // At a feasible x, the support is at least xᵀAᵀray.
    double explained = dot(product, s->iterate.x, s->n).value;
    return norm_inf(product, s->n) < SUSPICIOUS && support.value < -2 * fabs(explained);
}

// Aᵀy = 0 and uᵀy₊ + lᵀy₋ < 0.
static bool proves_infeasible(Solver *s, const double *scaled_ray) {
    double *ray = s->spare_m[2], *product = s->spare_n[1], *terms = s->spare_n[2];
    qpg_unscale_y(s, scaled_ray, ray);
    if (!normalize(ray, s->m, 0)) return false;
    qpg_multiply_transposed_with_terms(&s->original.A, ray, product, terms);
    Sum support = qpg_bound_support(&s->original, ray, s->m);
    if (!vanishes(product, terms, s->n) || !(support.value < -MARGIN * support.terms)) return false;
    double scaled_support = qpg_bound_support(&s->scaled, scaled_ray, s->m).value;
    double share = scaled_support / s->progress.now.primal_scale;
    if (!matters(s, support.value, share) && !qpg_violates_empty_row(s)) return false;
    copy(ray, s->m, s->certificate);
    return true;
}

// Take from the ray the least change, in the metric of ρ, that brings Aᵀray to zero.
static bool project_y(Solver *s, double *ray, double negligible) {
    double *step_x = s->spare_n[1], *step_y = s->spare_m[1];
    if (!qpg_factor_aside(s)) return false;
    for (int k = 0; k < SOLVES_PER_ROUND; k++) {
        qpg_multiply_transposed(&s->scaled.A, ray, step_x);
        fill(step_y, s->m, 0);
        qpg_solve_kkt(&s->kkt, s->rho, step_x, step_y);
        for (Index i = 0; i < s->m; i++)
            ray[i] -= s->rho[i] > LOOSE ? step_y[i] : 0;
    }
    return norm_inf(ray, s->m) > SUSPICIOUS && clean_y(s, ray, negligible);
}

// A variable's own bound can cancel the rest of its column exactly, if the sign suits it.
static void balance_with_bounds(Solver *s, double *ray) {
    double *product = s->spare_n[1];
    const Sparse *rows = &s->scaled.A.by_row;
    qpg_multiply_transposed(&s->scaled.A, ray, product);
    for (const FoldedRow *row = s->kkt.folded; row < s->kkt.folded + s->kkt.folded_count; row++) {
        if (row->value == 0) continue;
        Index i = row->row, j = rows->index[rows->start[i]];
        double entry = ray[i] - product[j] / row->value;
        if ((entry > 0 ? s->scaled.u[i] : -s->scaled.l[i]) == INF) entry = 0;
        product[j] += row->value * (entry - ray[i]);
        ray[i] = entry;
    }
}

// Small entries move least, so most keep their signs. Those that do not are dropped.
static bool sharpen_y(Solver *s, double *ray) {
    double *held = s->spare_n[1];
    for (int round = 0; round < 2 * ROUNDS; round++) {
        for (Index i = 0; i < s->m; i++)
            s->rho[i] = larger(RIGID * fabs(ray[i]), LOOSE);
        qpg_multiply_squares_transposed(&s->scaled.A, (double *[]){s->rho, s->rho},
                                        (double *[]){held, s->spare_n[2]});
        for (Index j = 0; j < s->n; j++)
            s->sigma[j] = EXACT * held[j] + LOOSE;
        if (!project_y(s, ray, NEGLIGIBLE[0])) return false;
        balance_with_bounds(s, ray);
        if (!(qpg_bound_support(&s->scaled, ray, s->m).value < 0)) return false;
        if (proves_infeasible(s, ray)) return true;
    }
    return false;
}

// QPADMM-v0 moves all entries alike, which proves fewer problems.
static bool sharpen_y_as_v0(Solver *s, double *ray) {
    for (int round = 0; round < ROUNDS; round++) {
        for (Index i = 0; i < s->m; i++)
            s->rho[i] = ray[i] != 0 ? STIFF : LOOSE;
        fill(s->sigma, s->n, 1e-6);
        if (!project_y(s, ray, NEGLIGIBLE[round])) return false;
        if (proves_infeasible(s, ray)) return true;
    }
    return false;
}

// How far a row's change heads for a finite bound.
static double overshoot(const Problem *problem, Index i, double change) {
    return (change > 0 ? problem->u[i] : -problem->l[i]) < INF ? fabs(change) : 0;
}

// qᵀray, or 0 if rounding could explain it.
static double slope_along(const double *ray, const double *q, Index n) {
    Sum slope = dot(ray, q, n);
    return fabs(slope.value) > MARGIN * slope.terms ? slope.value : 0;
}

static bool descends(const Solver *s, double *ray, double negligible) {
    return normalize(ray, s->n, negligible) && slope_along(ray, s->scaled.q, s->n) < 0;
}

static bool looks_unbounded(const Solver *s, double *ray) {
    double *curvature = s->spare_n[1], *change = s->spare_m[1];
    if (!descends(s, ray, 0)) return false;
    qpg_multiply_transposed(&s->scaled.P, ray, curvature);
    if (!(norm_inf(curvature, s->n) < SUSPICIOUS)) return false;
    qpg_multiply(&s->scaled.A, ray, change);
    for (Index i = 0; i < s->m; i++) {
        if (!(overshoot(&s->scaled, i, change[i]) < SUSPICIOUS)) return false;
    }
    return true;
}

// Px = 0, qᵀx < 0, and Ax heads for no finite bound.
static bool proves_unbounded(Solver *s, const double *scaled_ray) {
    const Problem *problem = &s->original;
    double *ray = s->spare_n[2], *product = s->spare_n[3], *terms = s->spare_n[4];
    double *change = s->spare_m[2], *row_terms = s->spare_m[3];
    qpg_unscale_x(s, scaled_ray, ray);
    if (!normalize(ray, s->n, 0)) return false;
    double slope = slope_along(ray, problem->q, s->n);
    double share = slope_along(scaled_ray, s->scaled.q, s->n) / s->progress.now.dual_scale;
    if (!(slope < 0 && matters(s, slope, share))) return false;
    qpg_multiply_transposed_with_terms(&problem->P, ray, product, terms);
    qpg_multiply_with_terms(&problem->A, ray, change, row_terms);
    for (Index i = 0; i < s->m; i++)
        change[i] = overshoot(problem, i, change[i]);
    if (!vanishes(product, terms, s->n) || !vanishes(change, row_terms, s->m)) return false;
    copy(ray, s->n, s->certificate);
    return true;
}

// Project the ray on the null space of P and of the rows that it has been seen to push on.
static bool sharpen_x(Solver *s, double *ray) {
    const Problem *problem = &s->scaled;
    double *step_x = s->spare_n[1], *step_y = s->spare_m[1], *rho = s->rho, *sigma = s->sigma;
    fill(rho, s->m, LOOSE);
    for (int round = 0; round < ROUNDS; round++) {
        qpg_multiply(&problem->A, ray, step_y);
        for (Index i = 0; i < s->m; i++) {
            bool boxed = problem->u[i] - problem->l[i] < INF;
            if (boxed || overshoot(problem, i, step_y[i]) > 0) rho[i] = 1;
        }
        // The finer σ tells smaller curvatures from none, and lets in more rounding.
        for (Index j = 0; j < s->n; j++) {
            sigma[j] = ray[j] == 0 ? 1 / LOOSE : round == 0 ? 1e-10 : 1e-13;
        }
        if (!qpg_factor_aside(s)) return false;
        for (int k = 0; k < SOLVES_PER_ROUND; k++) {
            qpg_multiply_transposed(&problem->P, ray, step_x);
            qpg_multiply(&problem->A, ray, step_y);
            for (Index i = 0; i < s->m && !s->settings.v0_verdicts; i++) {
                if (rho[i] == LOOSE) step_y[i] = 0; // Even their faint pull would bend the ray.
            }
            qpg_solve_kkt(&s->kkt, rho, step_x, step_y);
            for (Index j = 0; j < s->n; j++)
                ray[j] -= sigma[j] < 1 ? step_x[j] : 0;
        }
        if (!(norm_inf(ray, s->n) > SUSPICIOUS && descends(s, ray, NEGLIGIBLE[round])))
            return false;
        if (proves_unbounded(s, ray)) return true;
    }
    return false;
}

qpg_status qpg_find_certificate(Solver *s) {
    Progress *progress = &s->progress;
    double *ray_x = s->spare_n[0], *ray_y = s->spare_m[0];
    // A failed attempt puts the next one off, so that they stay a small share of the work.
    int64_t delay = progress->iterations / 4;
    progress->next_proof = progress->iterations + 2;
    // Once y has grown far past the cost, it is a steadier guess at the ray than its last step.
    const double *guesses[] = {s->memory.y_change, s->iterate.y};
    bool v0 = s->settings.v0_verdicts;
    for (int k = 0; k < (v0 ? 1 : 2); k++) {
        copy(guesses[k], s->m, ray_y);
        if (!looks_infeasible(s, ray_y)) continue;
        progress->next_proof += delay;
        if (v0 ? sharpen_y_as_v0(s, ray_y) : sharpen_y(s, ray_y)) return QPG_PRIMAL_INFEASIBLE;
    }
    copy(s->dx, s->n, ray_x);
    if (looks_unbounded(s, ray_x)) {
        progress->next_proof += delay;
        if (sharpen_x(s, ray_x)) return QPG_DUAL_INFEASIBLE;
    }
    return QPG_RUNNING;
}
