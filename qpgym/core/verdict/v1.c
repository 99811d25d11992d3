// QPADMM-v1 ends an episode no sooner than this test passes, so it can never change. It lets noise
// pay for a real term, and so today's test has to pass too.
//
// An equation without a constant may leave out the terms of unknowns that are noise: tiny in the
// scaled problem, and below ε of every equation that has a constant.
#include "verdict/componentwise.h"

#define NOISE_SHARE 1e-2
#define ROUNDING 4e-15
#define PRICED_TOLERANCE 10
#define BOUND_REACH 30.0
#define STRICTEST 1e3
#define STRICTEST_FOR_RAY 1e5

// Here an equation's `constant` is 1 / terms if it has one. Otherwise it is minus the zero that it
// has instead, with any rounding in that.
static inline void set_equation(Equations equations, Index k, Vec residual, Vec constant,
                                Vec scaled_constant, double size) {
    Vec terms = load(equations.terms + k);
    Mask absent = is_rounded_zero(constant, scaled_constant, terms, size);
    store(equations.residual + k, vmax(residual, splat(0)));
    store(equations.constant + k, choose(absent, -vabs(constant), 1 / vmax(terms, vabs(constant))));
}

// Returns Σ |yᵢbᵢ|.
static double state_rows(const Model *model, Answer answer, Equations rows, double size) {
    Vec cost = splat(0), strictest = splat(model->ignores_q ? STRICTEST_FOR_RAY : STRICTEST);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec Ax = load(answer.Ax + i), l = load(answer.l + i), u = load(answer.u + i);
        Vec y = load(rows.unknown + i), violation = vmax(l - Ax, Ax - u);
        Vec bound = choose(y > 0, u, choose(y < 0, l, choose(u - Ax < Ax - l, u, l)));
        Vec strictness = load(rows.terms + i) / (BOUND_REACH * vabs(bound));
        strictness = choose(vabs(bound) > ROUNDED_ZERO, vmin(strictness, strictest), splat(1));
        Vec residual = vmax(violation * strictness, choose(y != 0, vabs(Ax - bound), violation));
        set_equation(rows, i, residual, bound, bound * load(model->scaling.rows + i), size);
        cost += choose(y != 0, vabs(y * bound), splat(0));
    }
    return vsum(cost);
}

static void state_variables(const Model *model, Answer answer, Equations variables, double size) {
    for (Index j = 0; j < model->n; j += LANES) {
        Vec q = q_weight(model) * load(model->original.q + j);
        Vec residual = vabs(load(answer.Px + j) + q + load(answer.Aty + j));
        set_equation(variables, j, residual, q, load(model->scaled.q + j), size);
    }
}

// `share` holds each unknown's largest coefficient in the equations with a constant, over their
// terms. Replace it with the unknown if that is noise, and with 0 otherwise.
static void keep_noise(Equations equations, const double *scaled, double size, double epsilon,
                       double *share) {
    for (Index k = 0; k < equations.count; k += LANES) {
        Vec unknown = load(equations.unknown + k);
        Mask small = vabs(load(scaled + k)) <= NOISE_SHARE * epsilon * size;
        Mask noise = small & (vabs(unknown) * load(share + k) <= epsilon);
        store(share + k, choose(noise, unknown, splat(0)));
    }
}

// `noise` has the terms to leave out. A rounded zero goes too, if nothing larger is left beside it.
static void leave_out(Equations equations, const double *noise) {
    for (Index k = 0; k < equations.count; k += LANES) {
        Vec anchor = load(equations.constant + k), terms = load(equations.terms + k);
        Mask alone = terms * (1 - ROUNDING) - load(noise + k) <= -anchor;
        Vec left_out = load(noise + k) + choose(alone, -anchor, splat(0));
        Vec residual = load(equations.residual + k) - choose(anchor <= 0, left_out, splat(0));
        store(equations.residual + k, vmax(residual, splat(0)));
    }
}

// The rows' `unknown` becomes y without its noise, in a vector of the caller's scratch.
static void leave_out_noise(const Model *model, const Point *point, Answer answer, Conditions *c,
                            Scratch *scratch) {
    const Problem *problem = &model->original;
    double *noise_x = take_n(scratch), *of_x = take_n(scratch), *of_y = take_n(scratch);
    double *noise_y = take_m(scratch), *real_y = take_m(scratch), *in_rows = take_m(scratch);
    double *unread_n = take_n(scratch), *unread_m = take_m(scratch);
    const double *anchor = c->variables.constant;
    qpg_largest_entries(&problem->A, c->rows.constant, anchor, noise_y, noise_x);
    qpg_largest_entries(&problem->P, anchor, anchor, NULL, of_x);
    for (Index j = 0; j < model->n; j += LANES)
        store(noise_x + j, vmax(load(noise_x + j), load(of_x + j)));
    keep_noise(c->variables, point->x, c->x_size, c->epsilon, noise_x);
    keep_noise(c->rows, point->y, c->y_size, c->epsilon, noise_y);
    for (Index i = 0; i < model->m; i += LANES)
        store(real_y + i, load(answer.y + i) - load(noise_y + i));
    c->rows.unknown = real_y;
    state_rows(model, answer, c->rows, c->x_size);
    qpg_multiply_transposed_with_terms(&problem->A, noise_y, unread_n, of_y);
    qpg_multiply_transposed_with_terms(&problem->P, noise_x, unread_n, of_x);
    qpg_multiply_with_terms(&problem->A, noise_x, unread_m, in_rows);
    add_multiple(of_x, 1, of_y, model->n);
    leave_out(c->variables, of_x);
    leave_out(c->rows, in_rows);
}

static bool holds(const Conditions *c, double cost, bool has_q) {
    double priced = qpg_priced_residual(c->rows) + (has_q ? qpg_priced_residual(c->variables) : 0);
    double share = larger(qpg_largest_share(c->rows), qpg_largest_share(c->variables));
    return larger(priced / (PRICED_TOLERANCE * cost), share) / c->epsilon <= 1;
}

bool qpg_passes_v1_test(const Judge *judge, const Point *point, Answer answer, Scratch scratch) {
    const Model *model = judge->model;
    if (model->scaled.soft != NULL) return true;
    Conditions c = qpg_conditions(judge, point, answer, &scratch);
    bool has_q = norm_inf(model->scaled.q, model->n) > 0;
    double cost = fabs(dot(answer.x, answer.Px, model->n).value) +
                  state_rows(model, answer, c.rows, c.x_size) +
                  (has_q ? dot(answer.x, model->original.q, model->n).terms : 0);
    state_variables(model, answer, c.variables, c.y_size);
    if (holds(&c, cost, has_q)) return true;
    leave_out_noise(model, point, answer, &c, &scratch);
    return holds(&c, cost, has_q);
}
