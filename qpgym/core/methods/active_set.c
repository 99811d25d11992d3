#include "methods/pivoting.h"
#include "model/bounds.h"
#include "model/scaling.h"
#include "verdict/protocol_test.h"

// The base's ρ on equalities, and its σ where P is singular, in units of P's size. Later steps
// remove both from the answer.
#define BASE_RHO 1e9
#define BASE_SIGMA 1e-7
// A base without σ may lose so many digits.
#define MOST_CANCELLATION 1e13
// A violation below this share of x is rounding. Each further step looks this much closer.
#define ROW_NOISE 1e-12
#define CLOSER 1e-2
// It is worth it if it looks cheaper than so many ADMM iterations. From zero, a sparse problem
// tends to end with several times as many active rows as it first violates.
#define WORTH_GOING_ON 20.0
#define WORTH_COLD_SPARSE 3.0
// The same for factoring the last answer's active rows, which may or may not serve later solves.
#define WORTH_BUILDING 40.0
#define WORTH_BUILDING_ONCE 10.0
// The stiffest ρ leaves no digit of a scaled curvature below this.
#define FAINT_CURVATURE 1e-3
// The solves that a response is taken to serve, if the matrices last.
#define SOLVES_SERVED 50.0

// A point is put together and tested after at most so much work on the rows.
#define ITERATIONS_BETWEEN_TESTS 4

void qpg_allocate_active_set(ActiveSet *method, const Context *context, size_t bytes) {
    KKT *kkt = context->kkt;
    method->schur = (Schur){.responses = {.kkt = kkt, .model = context->model}};
    double slots = context->model->m; // A single solve cannot afford them all.
    if (!context->settings->reuses_matrices)
        slots = smaller(slots, WORTH_GOING_ON * qpg_iteration_work(kkt) /
                                   qpg_response_work(&method->schur.responses));
    qpg_allocate_schur(&method->schur, kkt, context->model, bytes, (Index)slots);
}

void qpg_visit_active_set(ActiveSet *method, Walk *walk) {
    qpg_visit_record(walk, &method->state, sizeof method->state);
    qpg_visit_schur(&method->schur, walk);
}

// Without its response.
static double pivot_work(const Model *model, double stiff) {
    return stiff * (model->n + model->m) / 6 + stiff * (stiff / 4 + 25) + model->m / 2.0 + 60;
}

static double charge_for_response(const ActiveSet *method) {
    return method->state.response_share * qpg_response_work(&method->schur.responses);
}

bool qpg_start_active_set(ActiveSet *method, const Context *context, const Point *point,
                          bool matrices_last) {
    const Model *model = context->model;
    const Schur *schur = &method->schur;
    bool dense = context->kkt->method == QPG_DENSE_LDL;
    method->state.steps = 0;
    method->state.response_share = matrices_last ? 1 / SOLVES_SERVED : 1;
    if (has_base(schur) && schur->count > 0) return true;
    Vec pushed = splat(0);
    for (Index i = 0; i < model->m; i += LANES) {
        Mask in_base = is_equality(&model->scaled, i) & (splat(dense) == 0);
        pushed += indicator((load(point->y + i) != 0) & ~in_base);
    }
    double rows = smaller(vsum(pushed), model->n);
    double work = rows * (qpg_response_work(&schur->responses) + rows * (rows / 12 + 8));
    double worth = matrices_last ? WORTH_BUILDING : WORTH_BUILDING_ONCE;
    return rows <= schur->capacity && work <= worth * qpg_iteration_work(context->kkt);
}

void qpg_offer_base(ActiveSet *method) {
    method->state.is_proximal = false;
    qpg_rebase(&method->schur);
}

// A sparse factor takes the equalities at little cost. A dense one would lose digits to them.
static Mask belongs_in_base(const Context *context, Index i) {
    return is_equality(&context->model->scaled, i) &
           (splat(context->kkt->method != QPG_DENSE_LDL) > 0);
}

static bool base_fits(const Schur *schur, const Context *context) {
    if (!has_base(schur)) return false;
    for (Index i = 0; i < context->model->m && context->kkt->method != QPG_DENSE_LDL; i += LANES) {
        if (any(belongs_in_base(context, i) ^ (load(context->kkt->rho + i) > NO_RHO))) return false;
    }
    return true;
}

// Returns the number of factorizations. The base is then missing only if it was stopped.
static int factor_base(ActiveSet *method, const Context *context, Scratch scratch) {
    const Model *model = context->model;
    KKT *kkt = context->kkt;
    double *sigma = take_n(&scratch), *rho = take_m(&scratch);
    double unit = model->P_norm > 0 ? model->P_norm : 1;
    for (Index i = 0; i < model->m; i += LANES)
        store(rho + i, choose(belongs_in_base(context, i), splat(BASE_RHO * unit), splat(NO_RHO)));
    method->state.is_proximal = false;
    for (Index j = 0; j < model->n; j++) {
        sigma[j] = model->P_diagonal[j] > 0 ? 0 : BASE_SIGMA * unit;
        method->state.is_proximal |= sigma[j] > 0;
    }
    int factorizations = qpg_factor_kkt(kkt, sigma, rho) != 0;
    if (factorizations > 0 && !(qpg_cancellation(kkt) < MOST_CANCELLATION)) {
        fill(sigma, model->n, BASE_SIGMA * unit);
        method->state.is_proximal = true;
        factorizations += qpg_factor_kkt(kkt, sigma, rho) != 0;
    }
    qpg_rebase(&method->schur);
    return factorizations;
}

// The first step solves for x itself, so that no earlier answer leaves its rounding in it. Only the
// rows that are neither stiff nor in the base, and yet push, are in its right side.
static void solve_base_afresh(const Pivoting *p, bool is_proximal) {
    const Schur *schur = p->schur;
    const Model *model = schur->model;
    const KKT *kkt = schur->kkt;
    Scratch scratch = p->scratch;
    double *pushing = take_n(&scratch);
    bool pushes = false;
    fill(p->applied, model->m, 0);
    for (Index i = 0; i < model->m && p->problem->soft != NULL; i++) {
        if (fabs(p->y[i]) == p->problem->soft[i]) p->applied[i] = p->y[i];
        pushes |= p->applied[i] != 0;
    }
    if (pushes) qpg_multiply_transposed(&p->problem->A, p->applied, pushing);
    for (Index j = 0; j < model->n; j += LANES) {
        Vec pull = is_proximal ? load(kkt->sigma + j) * load(p->x + j) : splat(0);
        store(p->x + j, pull - load(p->problem->q + j) - (pushes ? load(pushing + j) : splat(0)));
    }
    for (Index i = 0; i < model->m; i += LANES) {
        Vec rho = load(kkt->rho + i), target = load(p->problem->l + i) - load(p->y + i) / rho;
        store(p->value + i, choose(rho > NO_RHO, target, splat(0)));
    }
    qpg_solve_base(&schur->responses, p->x, p->value);
}

// Later steps solve for the change, and so repair the rounding of those before.
static void solve_base_for_step(const Pivoting *p, Point *point) {
    const Model *model = p->schur->model;
    const double *rho = p->schur->kkt->rho;
    for (Index j = 0; j < model->n; j += LANES)
        store(point->x_change + j, -load(point->residuals.dual + j));
    for (Index i = 0; i < model->m; i += LANES) {
        Mask in_base = load(rho + i) > NO_RHO;
        store(p->value + i, choose(in_base, -load(point->residuals.primal + i), splat(0)));
    }
    qpg_solve_base(&p->schur->responses, point->x_change, p->value);
    add_multiple(p->x, 1, point->x_change, model->n);
    add_multiple(p->value, 1, p->y, model->m);
}

// Put each variable that its own bound holds exactly on it, and compute the rows on the user's
// data.
static void evaluate_rows(const Pivoting *p, Answer answer) {
    const Schur *schur = p->schur;
    const Model *model = schur->model;
    const Sparse *rows = &p->problem->A.by_row;
    for (Index k = 0; k < schur->count; k++) {
        StiffRow row = schur->stiff[k];
        if (row.give > 0 || length_of(rows->start, row.row) != 1) continue;
        double bound = row.side > 0 ? p->problem->u[row.row] : p->problem->l[row.row];
        p->x[rows->index[rows->start[row.row]]] = bound / rows->value[rows->start[row.row]];
    }
    qpg_unscale_x(model, p->x, answer.x);
    qpg_sum_rows(model, answer);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec Ax = load(answer.Ax + i) * load(model->scaling.rows + i);
        store(p->value + i, choose(load(schur->kkt->rho + i) > NO_RHO, load(p->value + i), Ax));
    }
    schur->kkt->runtime->work += product_work(&p->problem->A);
}

static void publish(const Pivoting *p, const Context *context, Point *point, Answer answer) {
    const Model *model = context->model;
    for (Index i = 0; i < model->m; i += LANES) {
        Vec y = choose(load(context->kkt->rho + i) > NO_RHO, load(p->value + i), load(p->y + i));
        Vec Ax = load(answer.Ax + i) * load(model->scaling.rows + i);
        store(point->y + i, y);
        store(point->z + i, nearest_for(p->problem, i, Ax, y));
    }
    qpg_unscale_y(model, point->y, answer.y);
    qpg_sum_variables(context->judge, answer);
    qpg_adopt_answer(context->judge, answer, point);
    point->now.age++;
    context->kkt->runtime->work += product_work(&p->problem->P) + 10.0 * (model->n + model->m);
}

static bool has_faint_curvature(const Model *model) {
    for (Index j = 0; j < model->n; j++) {
        if (model->P_diagonal[j] < FAINT_CURVATURE) return true;
    }
    return false;
}

// About as many rows will change sides as are violated.
static bool is_worth_going_on(const ActiveSet *method, const Pivoting *p, bool is_cold) {
    const Model *model = p->schur->model;
    Vec violated = splat(0), equalities = splat(0);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec value = load(p->value + i);
        Vec low = load(p->low + i), high = load(p->high + i);
        Mask outside = (value < low) | (value > high);
        violated += indicator(outside);
        equalities += indicator(outside & is_equality(p->problem, i));
    }
    // ADMM takes equalities alone in one iteration, unless their stiffness drowns a faint P.
    bool is_linear = vsum(equalities) == vsum(violated) && vsum(equalities) > TILE;
    if (is_cold && is_linear && method->state.response_share == 1 && !has_faint_curvature(model))
        return false;
    double rows = smaller(vsum(violated), model->n);
    double stiff = smaller(p->schur->count + rows / 2, model->n);
    double work = rows * (charge_for_response(method) + pivot_work(model, stiff));
    bool is_sparse = p->schur->kkt->method != QPG_DENSE_LDL;
    return work <= (is_cold && is_sparse ? WORTH_COLD_SPARSE : WORTH_GOING_ON) *
                       qpg_iteration_work(p->schur->kkt);
}

static void settle(const ActiveSet *method, const Pivoting *p, Index row, double tolerance,
                   int64_t spare_iterations, double *ray, ActiveSetStep *step) {
    const Schur *schur = p->schur;
    Runtime *runtime = schur->kkt->runtime;
    double unit = qpg_iteration_work(schur->kkt), charged = 0;
    double response_work = qpg_response_work(&schur->responses);
    double allowed = smaller((double)spare_iterations, ITERATIONS_BETWEEN_TESTS);
    step->outcome = UNSETTLED;
    while (row >= 0 && charged < allowed && !runtime->stopped) {
        Index before = schur->count;
        step->outcome = qpg_bring_in(p, row, ray);
        if (step->outcome != UNSETTLED) break;
        Index loosened = qpg_hold_stiff_rows(p, schur->count > before);
        double work = (1 + loosened / 2.0) * pivot_work(schur->model, schur->count);
        runtime->work += work;
        charged += (work + method->state.response_share * response_work) / unit;
        should_stop(runtime, work + response_work);
        row = qpg_most_violated(p, tolerance);
    }
    if (row < 0) step->outcome = SETTLED;
    step->iterations += (int64_t)clip(ceil(charged), 1, allowed);
}

ActiveSetStep qpg_active_set_step(ActiveSet *method, const Context *context, Point *point,
                                  Answer answer, int64_t spare_iterations) {
    const Model *model = context->model;
    Schur *schur = &method->schur;
    Scratch scratch = context->scratch;
    ActiveSetStep step = {SETTLED, 0, 1};
    if (!base_fits(schur, context)) step.factorizations = factor_base(method, context, scratch);
    if (!has_base(schur)) return (ActiveSetStep){INTERRUPTED, 0, 0};
    const ActiveSetStep gives_up = {GIVEN_UP, step.factorizations, 0};
    Pivoting p = {schur, &model->scaled, point->x, point->y, .value = take_m(&scratch)};
    p.applied = take_m(&scratch);
    p.change = take_m(&scratch);
    p.low = take_m(&scratch);
    p.high = take_m(&scratch);
    p.scratch = scratch;
    bool first = method->state.steps++ == 0;
    if (first && !qpg_stiffen_pushed_rows(&p)) return gives_up;
    if (first) {
        solve_base_afresh(&p, method->state.is_proximal);
    } else {
        copy(p.y, model->m, p.applied);
        solve_base_for_step(&p, point);
    }
    // The other rows' values wait until x is known, which often spares a pass over A.
    for (Index k = 0; k < schur->count; k++)
        p.value[schur->stiff[k].row] = qpg_row_product(&p.problem->A, schur->stiff[k].row, p.x);
    bool is_cold = first && schur->count == 0;
    qpg_find_ranges(&p);
    double loosening = qpg_hold_stiff_rows(&p, false) * pivot_work(model, schur->count) / 2;
    step.iterations +=
        (int64_t)smaller(loosening / qpg_iteration_work(context->kkt), (double)spare_iterations);
    spare_iterations -= step.iterations - 1;
    evaluate_rows(&p, answer);
    context->kkt->runtime->work +=
        qpg_base_work(context->kkt) + loosening + pivot_work(model, schur->count);
    p.size = norm_inf(p.x, model->n);
    double tolerance = ROW_NOISE * p.size * (first ? 1 : CLOSER);
    Index row = qpg_most_violated(&p, tolerance);
    if (row >= 0 && spare_iterations <= 0) step.outcome = UNSETTLED;
    if (row >= 0 && spare_iterations > 0) {
        if (schur->responses.slots == 0 || !is_worth_going_on(method, &p, is_cold)) return gives_up;
        settle(method, &p, row, tolerance, spare_iterations, point->y_change, &step);
        if (step.outcome == GIVEN_UP) return gives_up;
        evaluate_rows(&p, answer);
    }
    publish(&p, context, point, answer);
    if (!(point->now.error < INF)) step.outcome = GIVEN_UP;
    return step;
}
