// The system may be singular, so the factor has proximal terms, and refinement removes them. Where
// that is slow they were too strong, unless what is left lies in the null space.
#include "methods/adjoint.h"

#include "model/bounds.h"

// The first proximal terms, in units of P's size, and how each gives way.
#define FIRST_RHO 1e7
#define FIRST_SIGMA 1e-8
#define WEAKENING 1e2
enum { MOST_FACTORS = 10, MOST_REFINEMENTS = 60, PURIFICATIONS = 30 };
// Refinement goes on while a step leaves less than this share of the residual.
#define PROGRESS 0.7
// Residuals as a share of their terms: one that needs no more work, and the largest that passes.
#define AT_ROUNDING 1e-15
#define ACCURATE 1e-12
// A right side is still in the range of a singular system if this share of it is not.
#define IN_RANGE 1e-7
// A stiff soft row beside hard ones differs from one more of those only by its give. So a row's
// residual is judged beside at most so many times the least give.
#define SPRING_LENGTHS 1e7
// A huge x has huge terms, beside which any residual would pass. So they count only up to this many
// times the forces that it answers to.
#define MOST_FORCES 1e8
// As a share of x.
#define TOUCHING 1e-14

typedef struct {
    const Context *context;
    const Point *point;
    double unit, sigma, rho;
    double touching;   // The slack of a row that is on its bound, but for rounding.
    double least_give; // Of the broken soft rows.
} System;

typedef struct {
    double dual, primal;
} Errors;

// How far a row's value moves for each unit of its multiplier: ∞ for a slack one.
static double give_of(const System *system, Index i) {
    const Problem *problem = &system->context->model->scaled;
    double y = system->point->y[i], z = system->point->z[i];
    double w = soft_weight(problem, i);
    bool is_spring = w == 0 && problem->l[i] == problem->u[i];
    if (w < INF && (is_spring || fabs(y) > w || z < problem->l[i] || z > problem->u[i]))
        return 1 / problem->soft_quadratic[i];
    if (row_is_equality(problem, i)) return 0;
    // A row that only touches its bound is held too, so that repeated rows share their gradient.
    double slack = smaller(z - problem->l[i], problem->u[i] - z);
    return y != 0 || (slack <= system->touching && w > 0) ? 0 : INF;
}

static bool is_held(const System *system, Index i) { return give_of(system, i) < INF; }

static bool factor(const System *system, Scratch scratch) {
    const Model *model = system->context->model;
    double *sigma = take_n(&scratch), *rho = take_m(&scratch), unit = system->unit;
    for (Index i = 0; i < model->m; i++)
        rho[i] = larger(1 / (1 / (system->rho * unit) + give_of(system, i)), NO_RHO);
    for (Index j = 0; j < model->n; j++) {
        double curvature = model->P_diagonal[j];
        sigma[j] = system->sigma * (curvature > 0 ? smaller(curvature, unit) : unit);
    }
    return qpg_factor_kkt(system->context->kkt, sigma, rho) != 0;
}

// Write right − K·at, where a NULL `right` is zero, and return its size beside its terms.
static Errors find_residual(const System *system, const Pair *right, Pair at, Pair residual,
                            Scratch scratch) {
    const Model *model = system->context->model;
    Index n = model->n, m = model->m;
    double *Aty = take_n(&scratch);
    qpg_multiply_transposed(&model->scaled.P, at.x, residual.x);
    qpg_multiply_transposed(&model->scaled.A, at.y, Aty);
    qpg_multiply(&model->scaled.A, at.x, residual.y);
    for (Index j = 0; j < n; j++)
        residual.x[j] = (right != NULL ? right->x[j] : 0) - residual.x[j] - Aty[j];
    for (Index i = 0; i < m; i++)
        residual.y[i] =
            is_held(system, i)
                ? ((right != NULL ? right->y[i] : 0) - residual.y[i] + give_of(system, i) * at.y[i])
                : 0;
    if (!(norm_1(residual.x, n) + norm_1(residual.y, m) < INF)) return (Errors){INF, INF};
    double force = right != NULL ? norm_inf(right->x, n) : 0;
    double length = norm_inf(at.x, n) + (right != NULL ? norm_inf(right->y, m) : 0);
    double forces = force + norm_inf(at.y, m) + system->unit * length + 1e-300;
    double lengths = length + (right != NULL ? force : norm_inf(at.y, m)) / system->unit + 1e-300;
    double pull = right != NULL ? force + norm_inf(at.y, m) + 1e-300 : forces;
    lengths = smaller(SPRING_LENGTHS * system->least_give * pull, lengths);
    if (force > 0) forces = smaller(MOST_FORCES * pull, forces);
    return (Errors){norm_inf(residual.x, n) / forces, norm_inf(residual.y, m) / lengths};
}

static void add_correction(const System *system, Pair residual, Pair at) {
    const Model *model = system->context->model;
    qpg_solve_kkt(system->context->kkt, residual.x, residual.y);
    for (Index j = 0; j < model->n; j++)
        at.x[j] += residual.x[j];
    for (Index i = 0; i < model->m; i++)
        at.y[i] += is_held(system, i) ? residual.y[i] : 0;
}

static double worse(Errors errors) { return larger(errors.dual, errors.primal); }

static void clear(const Model *model, Pair pair) {
    fill(pair.x, model->n, 0);
    fill(pair.y, model->m, 0);
}

static Errors refine(const System *system, const Pair *right, Pair at, Scratch scratch) {
    Pair residual = {take_n(&scratch), take_m(&scratch)};
    Errors errors = find_residual(system, right, at, residual, scratch);
    double best = INF;
    // The first steps may trade one residual for the other.
    for (int k = 0, idle = 0; k < MOST_REFINEMENTS && idle < 2 && worse(errors) > AT_ROUNDING;
         k++) {
        add_correction(system, residual, at);
        errors = find_residual(system, right, at, residual, scratch);
        idle = worse(errors) < PROGRESS * best ? 0 : idle + 1;
        best = smaller(worse(errors), best);
    }
    return errors;
}

// Each step of refinement adds the same vector of the null space, whose pull through the proximal
// terms is the part of `right` that no solution can match. Take that part out, and return its
// share. Returns 0 if no null vector shows. `drift` is room for it.
static double deflate(const System *system, Pair right, Pair drift, Scratch scratch) {
    const Model *model = system->context->model;
    const KKT *kkt = system->context->kkt;
    Pair residual = {take_n(&scratch), take_m(&scratch)};
    clear(model, drift);
    find_residual(system, &right, drift, residual, scratch);
    add_correction(system, residual, drift);
    for (int k = 0; worse(find_residual(system, NULL, drift, residual, scratch)) > 10 * AT_ROUNDING;
         k++) {
        if (k == PURIFICATIONS) return 0;
        add_correction(system, residual, drift);
    }
    // Nearly dependent rows leave no trace in the sum, as a tiny x makes up for Aᵀy.
    qpg_multiply_transposed(&model->scaled.A, drift.y, residual.x);
    double force = norm_inf(drift.y, model->m) + system->unit * norm_inf(drift.x, model->n);
    if (!(norm_inf(residual.x, model->n) <= 30 * AT_ROUNDING * force)) return 0;
    double size = norm_inf(right.x, model->n) + system->unit * norm_inf(right.y, model->m),
           part = 0;
    for (Index j = 0; j < model->n; j++) {
        right.x[j] -= kkt->sigma[j] * drift.x[j];
        part = larger(kkt->sigma[j] * fabs(drift.x[j]), part);
    }
    for (Index i = 0; i < model->m; i++) {
        right.y[i] += drift.y[i] / kkt->rho[i];
        part = larger(system->unit * fabs(drift.y[i]) / kkt->rho[i], part);
    }
    return part / size;
}

qpg_derivative qpg_solve_on_active_set(const Context *context, const Point *point, Pair right,
                                       Pair solution, Scratch scratch) {
    const Model *model = context->model;
    System system = {context,
                     point,
                     .unit = model->P_norm > 0 ? model->P_norm : 1,
                     .sigma = FIRST_SIGMA,
                     .rho = FIRST_RHO,
                     .least_give = INF};
    system.touching = TOUCHING * norm_inf(point->x, model->n);
    for (Index i = 0; i < model->m && model->scaled.soft != NULL; i++) {
        double give = give_of(&system, i);
        if (give > 0) system.least_give = smaller(give, system.least_give);
    }
    double unmatched = 0;
    for (int k = 0; k < MOST_FACTORS; k++) {
        if (!factor(&system, scratch)) return QPG_DERIVATIVE_STOPPED;
        clear(model, solution);
        Errors errors = refine(&system, &right, solution, scratch);
        if (worse(errors) > 100 * AT_ROUNDING) {
            unmatched += deflate(&system, right, solution, scratch);
            clear(model, solution);
            errors = refine(&system, &right, solution, scratch);
        }
        if (worse(errors) <= ACCURATE)
            return unmatched > IN_RANGE ? QPG_DERIVATIVE_NOT_UNIQUE : QPG_DERIVATIVE_FOUND;
        if (errors.primal >= errors.dual) {
            system.rho *= WEAKENING;
        } else {
            system.sigma /= WEAKENING;
        }
    }
    return QPG_DERIVATIVE_INACCURATE;
}
