// The protocol's test again, on the user's own data, with rounding counted against the answer.
#include "verdict/protocol_test.h"
#include "model/bounds.h"
#include "model/soft.h"

// What the user's own sums, in another order, may add to an exact one, as a share of its terms.
#define LIKELY_ROUNDOFF (UNIT_ROUNDOFF / 2)

void qpg_sum_rows(const Model *model, Answer answer) {
    qpg_multiply_with_terms(&model->original.A, answer.x, answer.Ax, answer.primal_terms);
}

void qpg_sum_variables(const Judge *judge, Answer answer) {
    const Model *model = judge->model;
    const Problem *problem = &model->original;
    qpg_multiply_transposed_with_terms(&problem->P, answer.x, answer.Px, answer.cost_terms);
    qpg_multiply_transposed_with_terms(&problem->A, answer.y, answer.Aty, answer.dual_terms);
    for (Index j = 0; j < model->n; j += LANES) {
        Vec terms = load(answer.cost_terms + j) + q_weight(model) * vabs(load(problem->q + j));
        store(answer.cost_terms + j, terms);
        store(answer.dual_terms + j, load(answer.dual_terms + j) + terms);
    }
    if (problem->soft == NULL) return;
    *answer.hidden_gap = qpg_harden(model, answer.Ax, answer.primal_terms, answer.y,
                                    componentwise_tolerance(judge->settings), answer.l, answer.u);
}

static Sum plain_gap(const Model *model, Answer answer) {
    Sum support = bound_support(answer.l, answer.u, answer.y, model->m);
    double slope = q_weight(model) * dot(answer.x, model->original.q, model->n).value;
    return (Sum){fabs(dot(answer.x, answer.Px, model->n).value + slope + support.value),
                 dot(answer.x, answer.cost_terms, model->n).terms + support.terms};
}

// The test, with `roundoff` of each sum's terms counted against it.
static bool answer_passes(const Judge *judge, Answer answer, double roundoff, double gap) {
    const Model *model = judge->model;
    const qpg_settings *settings = judge->settings;
    const Problem *problem = &model->original;
    Vec primal = splat(0), dual = splat(0), dual_scale = splat(0);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec Ax = load(answer.Ax + i);
        Vec violation = vmax(load(answer.l + i) - Ax, Ax - load(answer.u + i));
        primal = vmax(violation + roundoff * load(answer.primal_terms + i), primal);
    }
    for (Index j = 0; j < model->n; j += LANES) {
        Vec Px = load(answer.Px + j), q = q_weight(model) * load(problem->q + j);
        Vec Aty = load(answer.Aty + j);
        dual = vmax(vabs(Px + q + Aty) + roundoff * load(answer.dual_terms + j), dual);
        dual_scale = vmax(vmax(vmax(vabs(Px), vabs(q)), vabs(Aty)), dual_scale);
    }
    double curvature = dot(answer.x, answer.Px, model->n).value;
    double slope = q_weight(model) * dot(answer.x, problem->q, model->n).value;
    double support = bound_support(answer.l, answer.u, answer.y, model->m).value;
    bool finite = norm_1(answer.Ax, model->m) + norm_1(answer.dual_terms, model->n) < INF;
    if (!finite || excess(settings, vlargest(primal), norm_inf(answer.Ax, model->m)) > 1)
        return false;
    if (tests_only_rows(judge)) return true;
    return excess(settings, vlargest(dual), vlargest(dual_scale)) <= 1 &&
           (!settings->check_gap ||
            excess(settings, gap + *answer.hidden_gap, gap_scale(curvature, slope, support)) <= 1);
}

static double column_product(const Matrix *matrix, Index j, const double *vector, double *error) {
    ExactSum sum = {0};
    for (Entry e = {0}; qpg_next_in_column(matrix, j, &e);)
        add_product(&sum, e.value, vector[e.row]);
    double rounded = sum.value + sum.error;
    *error = sum.error - (rounded - sum.value);
    return rounded;
}

// Compute the answer's products again in twice the precision, and return its gap.
static double refine_answer(const Model *model, Answer answer, Scratch scratch) {
    const Problem *problem = &model->original;
    double *Ax_error = take_m(&scratch), error;
    ExactSum gap = {0};
    fill(answer.Ax, model->m, 0);
    fill(Ax_error, model->m, 0);
    for (Index j = 0; j < model->n; j++) {
        answer.Aty[j] = column_product(&problem->A, j, answer.y, &error);
        answer.Px[j] = column_product(&problem->P, j, answer.x, &error);
        add_product(&gap, answer.x[j], answer.Px[j]);
        add_product(&gap, answer.x[j], error);
        add_product(&gap, answer.x[j], q_weight(model) * problem->q[j]);
        for (Entry e = {0}; qpg_next_in_column(&problem->A, j, &e);) {
            ExactSum sum = {answer.Ax[e.row], Ax_error[e.row]};
            add_product(&sum, e.value, answer.x[j]);
            answer.Ax[e.row] = sum.value;
            Ax_error[e.row] = sum.error;
        }
    }
    for (Index i = 0; i < model->m; i++) {
        double y = answer.y[i];
        answer.Ax[i] += Ax_error[i];
        if (y != 0) add_product(&gap, y, y > 0 ? answer.u[i] : answer.l[i]);
    }
    return fabs(gap.value + gap.error);
}

// Two terms that are exact have one sum in any order, so no room is due for rounding them.
static void forgive_exact_pairs(const Model *model, Answer answer, double *dual_terms) {
    for (Index j = 0; j < model->n; j++) {
        int count = 0;
        bool is_exact = answer.cost_terms[j] == 0;
        for (Entry e = {0}; is_exact && qpg_next_in_column(&model->original.A, j, &e);) {
            ExactSum term = {0};
            add_product(&term, e.value, answer.y[e.row]);
            count += term.value != 0;
            is_exact = term.error == 0 && count <= 2;
        }
        dual_terms[j] = is_exact ? 0 : answer.dual_terms[j];
    }
}

bool qpg_passes_with_room(const Judge *judge, Answer answer) {
    Sum gap = plain_gap(judge->model, answer);
    return answer_passes(judge, answer, UNIT_ROUNDOFF, gap.value + UNIT_ROUNDOFF * gap.terms);
}

bool qpg_passes_protocol_test(const Judge *judge, Answer answer, Scratch scratch) {
    if (qpg_passes_with_room(judge, answer)) return true;
    // Where rounding could decide, the test must pass exactly, and either amply or in plain sums
    // too.
    Sum gap = plain_gap(judge->model, answer);
    double roundoff = judge->settings->eps_rel < ABSOLUTE_ONLY ? 0 : LIKELY_ROUNDOFF;
    bool passes_plainly = answer_passes(judge, answer, 0, gap.value);
    if (!passes_plainly && !answer_passes(judge, answer, 0, 0)) return false;
    double spare = (passes_plainly ? roundoff : AMPLE_ROUNDOFF) * gap.terms;
    double exact_gap = refine_answer(judge->model, answer, scratch);
    double *dual_terms = take_n(&scratch);
    forgive_exact_pairs(judge->model, answer, dual_terms);
    answer.dual_terms = dual_terms;
    return answer_passes(judge, answer, roundoff, exact_gap + spare);
}

bool qpg_violates_empty_row(const Model *model, Scratch scratch) {
    const Problem *scaled = &model->scaled;
    double *norm = take_m(&scratch);
    qpg_largest_entries(&model->original.A, model->scaling.rows, model->scaling.variables, norm,
                        NULL);
    for (Index i = 0; i < model->m; i++) {
        if (soft_weight(scaled, i) < INF) continue;
        if (norm[i] == 0 && larger(scaled->l[i], -scaled->u[i]) > ROUNDED_ZERO) return true;
    }
    return false;
}
