// The test that does not depend on units.
//
// The optimality conditions are one equation per row, (Ax)ᵢ = bᵢ at the bound that yᵢ pushes on or
// that is violated, and one per variable, (Px + q + Aᵀy)ⱼ = 0. Each has to hold to ε of the sum of
// its own terms' magnitudes. The answer is then exact for data within a relative ε of the user's,
// entry by entry (Oettli and Prager, 1964), and a change of units multiplies both sides alike.
//
// An equation such as xⱼ = 0 could never pass so, as its only term is its residual. So one without
// a constant may leave out the terms of unknowns that are *noise*: tiny in the scaled problem, and
// below ε of every equation that has a constant.
#include "verdict/tests.h"

// Noise is below this share of ε in the scaled problem.
#define NOISE_SHARE 1e-2
// Where the least cost is 0, all forces vanish. This share of P's size times x's stands in.
#define LEAST_FORCE 1e-4
// ε follows the user's tolerances within these limits.
#define TIGHTEST 1e-7
#define LOOSEST 0.1
// What an equation's own rounding can reach, as a share of its terms.
#define ROUNDING 4e-15
// The residuals, each priced by its own unknown, may be this many ε of the objective's terms.
#define PRICED_TOLERANCE 10

// Terms that cancel could hide a conflict between rows. So a violation is also held to ε of this
// many times its bound, though never more than so many times as strictly as to its terms.
#define BOUND_REACH 30.0
#define STRICTEST 1e3
#define STRICTEST_FOR_RAY 1e5

// The rows' equations or the variables'.
typedef struct {
    Index count;
    const double *unknown; // y or x.
    double *terms;
    double *residual;
    // 1 / terms if the equation has a constant. Otherwise it is minus the zero that it has instead,
    // with any rounding in that.
    double *anchor;
} Equations;

// The sizes of x and of y in the scaled problem. Where the answer is 0, the data gives them.
typedef struct {
    double x, y;
} Sizes;

static Sizes scaled_sizes(const Model *model, const Point *point, Answer answer) {
    double x = norm_inf(point->x, model->n), q = norm_inf(model->scaled.q, model->n);
    Vec bound = splat(0);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec l = vabs(load(model->scaled.l + i)), u = vabs(load(model->scaled.u + i));
        bound = vmax(vmax(choose(l < INF, l, splat(0)), choose(u < INF, u, splat(0))), bound);
    }
    double reach =
        smaller(q / larger(model->P_norm, 1), vlargest(bound) > 0 ? vlargest(bound) : INF);
    Vec force = splat(0);
    for (Index j = 0; j < model->n; j += LANES) {
        force = vmax(load(answer.dual_terms + j) * load(model->scaling.variables + j), force);
    }
    double y = larger(norm_inf(point->y, model->m), model->scaling.cost * vlargest(force));
    y = larger(y, LEAST_FORCE * model->P_norm * x);
    return (Sizes){larger(x, reach), q > 0 || model->P_norm > 0 ? y : INF};
}

static inline void set_equation(Equations equations, Index k, Vec residual, Vec terms, Vec constant,
                                Vec scaled_constant, double size) {
    constant = vabs(constant);
    Mask absent = (constant <= ROUNDED_ZERO) &
                  ((vabs(scaled_constant) <= ROUNDED_ZERO_SHARE * size) | (terms == 0));
    store(equations.residual + k, vmax(residual, splat(0)));
    store(equations.terms + k, terms);
    store(equations.anchor + k, choose(absent, -constant, 1 / vmax(terms, constant)));
}

// A row whose y is `idle` need only lie within its bounds. Returns Σ |yᵢbᵢ|.
static double state_rows(const Model *model, Answer answer, Equations rows, const double *idle,
                         Sizes sizes) {
    Vec cost = splat(0), strictest = splat(model->ignores_q ? STRICTEST_FOR_RAY : STRICTEST);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec Ax = load(answer.Ax + i), l = load(model->original.l + i),
            u = load(model->original.u + i);
        Vec y = load(answer.y + i) - (idle != NULL ? load(idle + i) : splat(0));
        Vec bound = choose(y > 0, u, choose(y < 0, l, choose(u - Ax < Ax - l, u, l)));
        Vec residual = choose(y != 0, vabs(Ax - bound), vmax(l - Ax, Ax - u));
        Vec terms = load(answer.primal_terms + i);
        Vec violation = vmax(l - Ax, Ax - u), strictness = terms / (BOUND_REACH * vabs(bound));
        strictness = choose(vabs(bound) > ROUNDED_ZERO, vmin(strictness, strictest), splat(1));
        residual = vmax(violation * strictness, residual);
        set_equation(rows, i, residual, terms, bound, bound * load(model->scaling.rows + i),
                     sizes.x);
        cost += choose(y != 0, vabs(y * bound), splat(0));
    }
    return vsum(cost);
}

static void state_variables(const Model *model, Answer answer, Equations variables, Sizes sizes) {
    for (Index j = 0; j < model->n; j += LANES) {
        Vec q = q_weight(model) * load(model->original.q + j), terms = load(answer.dual_terms + j);
        Vec residual = vabs(load(answer.Px + j) + q + load(answer.Aty + j));
        set_equation(variables, j, residual, terms, q, load(model->scaled.q + j), sizes.y);
    }
}

// The largest share of a residual in its equation's terms.
static double largest_share(Equations equations) {
    Vec largest = splat(0);
    for (Index k = 0; k < equations.count; k += LANES) {
        largest = vmax(load(equations.residual + k) / load(equations.terms + k), largest);
    }
    return vlargest(largest);
}

// The residuals beyond rounding, each times its own unknown.
static double priced_residual(Equations equations) {
    Vec total = splat(0);
    for (Index k = 0; k < equations.count; k += LANES) {
        Vec beyond = load(equations.residual + k) - ROUNDING * load(equations.terms + k);
        total += vmax(beyond, splat(0)) * vabs(load(equations.unknown + k));
    }
    return vsum(total);
}

// `share` holds each unknown's largest coefficient in the equations with a constant, over their
// terms. Replace it with the unknown if that is noise, and with 0 otherwise.
static void keep_noise(Equations equations, const double *scaled, double tiny, double epsilon,
                       double *share) {
    for (Index k = 0; k < equations.count; k += LANES) {
        Vec unknown = load(equations.unknown + k);
        Mask small = vabs(load(scaled + k)) <= tiny;
        Mask noise = small & (vabs(unknown) * load(share + k) <= epsilon);
        store(share + k, choose(noise, unknown, splat(0)));
    }
}

// `noise` has the terms to leave out. A rounded zero goes too, if nothing larger is left beside it.
static void leave_out(Equations equations, const double *noise) {
    for (Index k = 0; k < equations.count; k += LANES) {
        Vec anchor = load(equations.anchor + k), terms = load(equations.terms + k);
        Mask alone = terms * (1 - ROUNDING) - load(noise + k) <= -anchor;
        Vec left_out = load(noise + k) + choose(alone, -anchor, splat(0));
        Vec residual = load(equations.residual + k) - choose(anchor <= 0, left_out, splat(0));
        store(equations.residual + k, vmax(residual, splat(0)));
    }
}

// Leave the noise out of the equations without a constant. `noise_y` ends as y without its noise.
static void leave_out_noise(const Model *model, const Point *point, Answer answer, Equations rows,
                            Equations variables, Sizes sizes, double epsilon, double *noise_y,
                            Scratch scratch) {
    const Problem *problem = &model->original;
    double *noise_x = take_n(&scratch), *product = take_n(&scratch), *terms = take_n(&scratch);
    double *row_noise = take_m(&scratch), *row_sums = take_m(&scratch);
    qpg_largest_entries(&problem->A, rows.anchor, variables.anchor, noise_y, noise_x);
    qpg_largest_entries(&problem->P, variables.anchor, variables.anchor, NULL, product);
    for (Index j = 0; j < model->n; j += LANES) {
        store(noise_x + j, vmax(load(noise_x + j), load(product + j)));
    }
    keep_noise(variables, point->x, NOISE_SHARE * epsilon * sizes.x, epsilon, noise_x);
    keep_noise(rows, point->y, NOISE_SHARE * epsilon * sizes.y, epsilon, noise_y);
    double *of_y = product, *unread = answer.Px;
    fill(of_y, model->n, 0);
    fill(terms, model->n, 0);
    fill(row_noise, model->m, 0);
    if (norm_inf(noise_y, model->m) > 0) {
        state_rows(model, answer, rows, noise_y, sizes);
        qpg_multiply_transposed_with_terms(&problem->A, noise_y, unread, of_y);
    }
    if (norm_inf(noise_x, model->n) > 0) {
        qpg_multiply_transposed_with_terms(&problem->P, noise_x, unread, terms);
        qpg_multiply_with_terms(&problem->A, noise_x, row_sums, row_noise);
    }
    for (Index j = 0; j < model->n; j += LANES)
        store(terms + j, load(terms + j) + load(of_y + j));
    leave_out(variables, terms);
    leave_out(rows, row_noise);
    for (Index i = 0; i < model->m; i += LANES) {
        store(noise_y + i, load(answer.y + i) - load(noise_y + i));
    }
}

// An iterate that runs off along a ray makes every equation's terms huge. What gives it away is
// that its residuals, priced by the unknowns, are then as large as the objective's terms.
static double excess_of(Equations rows, Equations variables, double cost, bool may_be_unbounded,
                        double epsilon) {
    double priced = priced_residual(rows) + (may_be_unbounded ? priced_residual(variables) : 0);
    double share = larger(largest_share(rows), largest_share(variables));
    return larger(priced / (PRICED_TOLERANCE * cost), share) / epsilon;
}

double qpg_componentwise_excess(const Judge *judge, const Point *point, Answer answer,
                                Scratch scratch) {
    const Model *model = judge->model;
    double epsilon =
        clip(larger(judge->settings->eps_abs, judge->settings->eps_rel), TIGHTEST, LOOSEST);
    Equations rows = {model->m, answer.y, answer.primal_terms, take_m(&scratch), take_m(&scratch)};
    Equations variables = {model->n, answer.x, answer.dual_terms, take_n(&scratch),
                           take_n(&scratch)};
    Sizes sizes = scaled_sizes(model, point, answer);
    bool has_q = norm_inf(model->scaled.q, model->n) > 0;
    double cost = fabs(dot(answer.x, answer.Px, model->n).value) +
                  state_rows(model, answer, rows, NULL, sizes) +
                  (has_q ? dot(answer.x, model->original.q, model->n).terms : 0);
    state_variables(model, answer, variables, sizes);
    if (excess_of(rows, variables, cost, has_q, epsilon) <= 1) return 0;

    double *clean_y = take_m(&scratch);
    leave_out_noise(model, point, answer, rows, variables, sizes, epsilon, clean_y, scratch);
    rows.unknown = clean_y;
    return excess_of(rows, variables, cost, has_q, epsilon);
}
