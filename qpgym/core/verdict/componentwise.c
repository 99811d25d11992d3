#include "verdict/componentwise.h"

#include "model/soft.h"

// Where the least cost is 0, all forces vanish. This share of P's size times x's stands in.
#define LEAST_FORCE 1e-4
// What an equation's own rounding can reach, as a share of its terms.
#define ROUNDING 4e-15
// The residuals, each priced by its own unknown, may be this many ε of the objective's terms.
#define PRICED_TOLERANCE 10
// A loss below this share of the objective's terms is none, even where the least cost is 0.
#define NO_COST 1e-18

// An answer that decays along a chain may pass out of the range of doubles, so no point could hold
// every equation. A residual below this share of the problem's size is let go.
#define VANISHING 1e-30
// To get there, a step leaves alone the equations that hold to this share of their terms.
#define FOCUS_ROUNDING 1e-13

// Terms that cancel could hide a conflict between rows. So a violation is also held to ε of this
// many times its bound, though never more than so many times as strictly as to its terms.
#define BOUND_REACH 30.0
#define STRICTEST 1e3
#define STRICTEST_FOR_RAY 1e8

static void find_sizes(const Model *model, const Point *point, Answer answer, Conditions *found) {
    double x = norm_inf(point->x, model->n), q = norm_inf(model->scaled.q, model->n);
    Vec bound = splat(0), force = splat(0);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec l = vabs(load(model->scaled.l + i)), u = vabs(load(model->scaled.u + i));
        bound = vmax(vmax(choose(l < INF, l, splat(0)), choose(u < INF, u, splat(0))), bound);
    }
    for (Index j = 0; j < model->n; j += LANES)
        force = vmax(load(answer.dual_terms + j) * load(model->scaling.variables + j), force);
    double reach =
        smaller(q / larger(model->P_norm, 1), vlargest(bound) > 0 ? vlargest(bound) : INF);
    double y = larger(norm_inf(point->y, model->m), model->scaling.cost * vlargest(force));
    found->x_size = larger(x, reach);
    bool has_cost = q > 0 || model->P_norm > 0 || (model->scaled.soft != NULL && !model->ignores_q);
    found->y_size = has_cost ? larger(y, LEAST_FORCE * model->P_norm * x) : INF;
}

Conditions qpg_conditions(const Judge *judge, const Point *point, Answer answer, Scratch *scratch) {
    const Model *model = judge->model;
    Conditions conditions = {
        .rows = {model->m, answer.y, answer.primal_terms, take_m(scratch), take_m(scratch)},
        .variables = {model->n, answer.x, answer.dual_terms, take_n(scratch), take_n(scratch)},
        .epsilon = componentwise_tolerance(judge->settings),
    };
    find_sizes(model, point, answer, &conditions);
    return conditions;
}

// Returns Σ |yᵢbᵢ|.
static double state_rows(const Model *model, Answer answer, Equations rows, double size) {
    Vec cost = splat(0), strictest = splat(model->ignores_q ? STRICTEST_FOR_RAY : STRICTEST);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec Ax = load(answer.Ax + i), y = load(answer.y + i), terms = load(answer.primal_terms + i);
        Vec l = load(answer.l + i), u = load(answer.u + i);
        Mask upper = (y > 0) | ((y == 0) & (u - Ax < Ax - l));
        Vec bound = choose(upper, u, l), outwards = choose(upper, splat(1), splat(-1));
        Vec scaled = choose(upper, load(model->scaled.u + i), load(model->scaled.l + i));
        Mask zero = is_rounded_zero(bound, scaled, terms, size);
        Vec constant = choose(zero, splat(0), bound);
        Vec past = outwards * (Ax - bound), past_constant = outwards * (Ax - constant);
        Vec residual =
            choose(y != 0, vmin(vabs(past), vabs(past_constant)), vmin(past, past_constant));
        Vec strictness = vmin(terms / (BOUND_REACH * vabs(bound)), strictest);
        Vec violation = choose(vabs(bound) > ROUNDED_ZERO, past * strictness, splat(0));
        store(rows.residual + i, vmax(vmax(violation, residual), splat(0)));
        store(rows.constant + i, vabs(constant));
        cost += choose(y != 0, vabs(y * bound), splat(0));
    }
    return vsum(cost);
}

static void state_variables(const Model *model, Answer answer, Equations variables, double size) {
    for (Index j = 0; j < model->n; j += LANES) {
        Vec q = q_weight(model) * load(model->original.q + j), terms = load(answer.dual_terms + j);
        Vec constant =
            choose(is_rounded_zero(q, load(model->scaled.q + j), terms, size), splat(0), q);
        Vec Px = load(answer.Px + j), Aty = load(answer.Aty + j);
        store(variables.residual + j, vmin(vabs(Px + q + Aty), vabs(Px + constant + Aty)));
        store(variables.constant + j, vabs(constant));
    }
}

double qpg_largest_share(Equations equations) {
    Vec largest = splat(0);
    for (Index k = 0; k < equations.count; k += LANES)
        largest = vmax(load(equations.residual + k) / load(equations.terms + k), largest);
    return vlargest(largest);
}

double qpg_priced_residual(Equations equations) {
    Vec total = splat(0);
    for (Index k = 0; k < equations.count; k += LANES) {
        Vec beyond = load(equations.residual + k) - ROUNDING * load(equations.terms + k);
        total += vmax(beyond, splat(0)) * vabs(load(equations.unknown + k));
    }
    return vsum(total);
}

// A share of a cost that is zero but for rounding, as it is where the best is to do nothing, is
// none.
static double share_of_cost(const Model *model, const Conditions *conditions, double part,
                            double cost) {
    double usual = norm_inf(model->scaled.q, model->n) * conditions->x_size / model->scaling.cost;
    return cost > ROUNDING * usual ? part / cost : 0;
}

double qpg_componentwise_excess(const Model *model, Answer answer, Conditions *conditions) {
    Equations rows = conditions->rows, variables = conditions->variables;
    bool has_q = norm_inf(model->scaled.q, model->n) > 0;
    double cost = fabs(dot(answer.x, answer.Px, model->n).value) +
                  state_rows(model, answer, rows, conditions->x_size) +
                  (has_q ? dot(answer.x, model->original.q, model->n).terms : 0);
    state_variables(model, answer, variables, conditions->y_size);
    // An iterate that runs off along a ray makes every equation's terms huge. What gives it away is
    // that its residuals, priced by the unknowns, are then as large as the objective's terms.
    double priced = qpg_priced_residual(rows) + (has_q ? qpg_priced_residual(variables) : 0);
    double share = larger(qpg_largest_share(rows), qpg_largest_share(variables));
    conditions->priced =
        share_of_cost(model, conditions, priced, cost) / PRICED_TOLERANCE / conditions->epsilon;
    return larger(conditions->priced, share / conditions->epsilon);
}

// Whether each equation holds, or has a residual that is nothing beside the scaled problem's size.
static bool hold_or_vanish(Equations equations, double epsilon, const double *scale, double floor) {
    for (Index k = 0; k < equations.count; k += LANES) {
        Vec residual = load(equations.residual + k);
        Mask fails = residual > epsilon * load(equations.terms + k);
        if (any(fails & (residual * load(scale + k) > floor))) return false;
    }
    return true;
}

bool qpg_fails_only_where_it_vanishes(const Model *model, const Conditions *conditions) {
    Scaling by = model->scaling;
    double epsilon = conditions->epsilon,
           y_size = conditions->y_size < INF ? conditions->y_size : 0;
    return conditions->priced <= 1 &&
           hold_or_vanish(conditions->rows, epsilon, by.rows, VANISHING * conditions->x_size) &&
           hold_or_vanish(conditions->variables, epsilon, by.variables,
                          VANISHING * y_size / by.cost);
}

static void drop_rounding(double *residual, const double *terms, const double *scale, double factor,
                          Index count) {
    for (Index k = 0; k < count; k += LANES) {
        Vec rounding = FOCUS_ROUNDING * factor * load(scale + k) * load(terms + k);
        store(residual + k,
              choose(vabs(load(residual + k)) <= rounding, splat(0), load(residual + k)));
    }
}

void qpg_focus_residuals(const Model *model, Answer answer, Point *point) {
    Scaling by = model->scaling;
    drop_rounding(point->residuals.primal, answer.primal_terms, by.rows, 1, model->m);
    drop_rounding(point->residuals.dual, answer.dual_terms, by.variables, by.cost, model->n);
}

// The objective's terms grow with an offset in x, but this does not: the cost that x would shed if
// each variable were let go, to where its own curvature stops it or to 0.
static double cost_of_rows(const Model *model, Answer answer) {
    Vec total = splat(0);
    for (Index j = 0; j < model->n; j += LANES) {
        Vec D = load(model->scaling.variables + j);
        Vec slope = vabs(load(answer.Px + j) + q_weight(model) * load(model->original.q + j));
        Vec reach = slope * model->scaling.cost * D * D / vabs(load(model->P_diagonal + j));
        total += slope * vmin(reach, vabs(load(answer.x + j)));
    }
    return vsum(total);
}

// The cost that x would shed if each curved variable gave way to the force left over on it.
static double cost_of_residuals(const Model *model, Equations variables) {
    Vec total = splat(0);
    for (Index j = 0; j < model->n; j += LANES) {
        Vec D = load(model->scaling.variables + j), curvature = load(model->P_diagonal + j);
        Vec force = load(variables.residual + j) - ROUNDING * load(variables.terms + j);
        Vec reach = force * model->scaling.cost * D * D / curvature;
        Vec shed = force * vmin(reach, vabs(load(variables.unknown + j)));
        total += choose((force > 0) & (curvature > 0), shed, splat(0));
    }
    return vsum(total);
}

// The largest force that P's terms leave over, as a share of the largest net one. Pricing misses it
// where it pulls on a variable that has yet to move. Forces compare by their squares over Pⱼⱼ.
static double share_of_force(const Model *model, Answer answer, Equations variables) {
    Vec left = splat(0), net = splat(0);
    for (Index j = 0; j < model->n; j += LANES) {
        Vec D = load(model->scaling.variables + j), curvature = load(model->P_diagonal + j);
        Vec give = choose(curvature > 0, D * D / curvature, splat(0));
        Vec terms = load(variables.terms + j);
        Vec beyond = vmax(load(variables.residual + j) - ROUNDING * terms, splat(0));
        beyond = choose(2 * load(answer.cost_terms + j) >= terms, beyond, splat(0));
        Vec force = vmax(vabs(load(answer.Px + j)), load(variables.constant + j));
        left = vmax(give * beyond * beyond, left);
        net = vmax(give * force * force, net);
    }
    return vlargest(left) > 0 ? sqrt(vlargest(left) / vlargest(net)) : 0;
}

Accuracy qpg_accuracy(const Model *model, Answer answer, const Conditions *conditions) {
    Vec priced = splat(0), violated = splat(0), forces = splat(0), share = splat(0);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec Ax = load(answer.Ax + i), y = load(answer.y + i), terms = load(answer.primal_terms + i);
        Vec l = load(answer.l + i), u = load(answer.u + i);
        Vec off = choose(y != 0, vabs(Ax - choose(y > 0, u, l)), vmax(l - Ax, Ax - u));
        Vec beyond =
            vmax(vmin(off, load(conditions->rows.residual + i)) - ROUNDING * terms, splat(0));
        Vec violation = choose((Ax < l) | (Ax > u), beyond, splat(0));
        priced += beyond * vabs(y);
        violated += choose(y == 0, violation, splat(0)) * load(model->scaling.rows + i);
        forces += vabs(y) / load(model->scaling.rows + i);
        share = vmax(violation / terms, share);
    }
    // A violated row without a multiplier is priced by the mean one.
    double loss =
        *answer.hidden_gap + vsum(priced) + vsum(violated) * vsum(forces) / greater(model->m, 1);
    double cost_terms = dot(answer.x, answer.cost_terms, model->n).terms;
    loss += larger(cost_of_residuals(model, conditions->variables) - NO_COST * cost_terms, 0);
    const Problem *problem = &model->original;
    double penalty = problem->soft != NULL ? qpg_penalty(problem, model->m, answer.Ax) : 0;
    loss = share_of_cost(model, conditions, loss, cost_of_rows(model, answer) + penalty);
    // An x that lies along a faint curvature has terms far larger than its cost.
    double own = fabs(dot(answer.x, answer.Px, model->n).value) +
                 dot(answer.x, model->original.q, model->n).terms;
    if (model->P_norm > 0 && own > ROUNDING * cost_terms) {
        loss = larger(qpg_priced_residual(conditions->variables) / own, loss);
        loss = larger(share_of_force(model, answer, conditions->variables), loss);
    }
    return (Accuracy){loss, vlargest(share), qpg_largest_share(conditions->variables)};
}
