#include "verdict/measures.h"

#include "model/bounds.h"
#include "model/soft.h"

// Thousands of like terms round the same way, so a plain sum can be off by this share of them.
#define LONG_SUM_ROUNDOFF (64 * UNIT_ROUNDOFF)

// A residual's norm and the scale that it is relative to, in the scaled problem's and the user's
// units.
typedef struct {
    Vec norm, scale, user_norm, user_scale;
} Norms;

static inline void include(Norms *norms, Vec residual, Vec size, Vec unscale) {
    norms->norm = vmax(vabs(residual), norms->norm);
    norms->scale = vmax(size, norms->scale);
    norms->user_norm = vmax(vabs(residual) * unscale, norms->user_norm);
    norms->user_scale = vmax(size * unscale, norms->user_scale);
}

static double excess_of(const qpg_settings *settings, Norms norms) {
    bool scaled = settings->scaled_termination;
    return excess(settings, vlargest(scaled ? norms.norm : norms.user_norm),
                  vlargest(scaled ? norms.scale : norms.user_scale));
}

// Ax − z
static void measure_primal(const Judge *judge, Point *point) {
    const Model *model = judge->model;
    Measures *now = &point->now;
    Norms norms = {splat(0), splat(0), splat(0), splat(0)};
    for (Index i = 0; i < model->m; i += LANES) {
        Vec Ax = load(point->residuals.Ax + i), z = load(point->z + i);
        store(point->residuals.primal + i, Ax - z);
        include(&norms, Ax - z, vmax(vabs(Ax), vabs(z)), 1 / load(model->scaling.rows + i));
    }
    now->previous_primal = now->scaled_primal;
    now->scaled_primal = vlargest(norms.norm);
    now->primal_scale = vlargest(norms.scale);
    now->primal = vlargest(norms.user_norm);
    now->primal_excess = excess_of(judge->settings, norms);
}

// Px + q + Aᵀy
static void measure_dual(const Judge *judge, Point *point) {
    const Model *model = judge->model;
    Measures *now = &point->now;
    Norms norms = {splat(0), splat(0), splat(0), splat(0)};
    double cost = model->scaling.cost;
    for (Index j = 0; j < model->n; j += LANES) {
        Vec Px = load(point->residuals.Px + j), q = load(model->scaled.q + j);
        Vec Aty = load(point->residuals.Aty + j), size = vmax(vmax(vabs(Px), vabs(q)), vabs(Aty));
        store(point->residuals.dual + j, Px + q + Aty);
        include(&norms, Px + q + Aty, size, 1 / (cost * load(model->scaling.variables + j)));
    }
    now->previous_dual = now->scaled_dual;
    now->scaled_dual = vlargest(norms.norm);
    now->dual_scale = vlargest(norms.scale);
    now->dual = vlargest(norms.user_norm);
    now->dual_excess = excess_of(judge->settings, norms);
}

// Whether these sums' own rounding could keep an answer from the exact test that it would pass.
static bool exact_gap_decides(const Judge *judge, double scale) {
    const qpg_settings *settings = judge->settings;
    if (settings->scaled_termination || !judge->standard->sums_exactly) return false;
    return settings->eps_rel < ABSOLUTE_ONLY && AMPLE_ROUNDOFF * scale < settings->eps_abs;
}

// xᵀPx + qᵀx + uᵀy₊ + lᵀy₋
static void measure_gap(const Judge *judge, Point *point) {
    const Model *model = judge->model;
    Measures *now = &point->now;
    double curvature = dot(point->x, point->residuals.Px, model->n).value;
    double slope = dot(point->x, model->scaled.q, model->n).value;
    double support = bound_support(model->scaled.l, model->scaled.u, point->y, model->m).value;
    if (model->scaled.soft != NULL) {
        slope += qpg_penalty(&model->scaled, model->m, point->z);
        support += qpg_conjugate(&model->scaled, model->m, point->y);
    }
    double gap = fabs(curvature + slope + support), cost = model->scaling.cost;
    double unit = judge->settings->scaled_termination ? 1 : cost;
    now->gap = gap / cost;
    now->objective = (curvature / 2 + slope) / cost;
    double scale = gap_scale(curvature, slope, support);
    if (exact_gap_decides(judge, scale / cost)) gap = larger(gap - LONG_SUM_ROUNDOFF * scale, 0);
    now->gap_excess = excess(judge->settings, gap / unit, scale / unit);
}

static void summarize(const Judge *judge, Point *point) {
    Measures *now = &point->now;
    measure_primal(judge, point);
    measure_dual(judge, point);
    measure_gap(judge, point);
    now->error = larger(now->primal_excess, now->dual_excess);
    if (judge->settings->check_gap) now->error = larger(now->error, now->gap_excess);
}

void qpg_measure(const Judge *judge, Point *point) {
    const Problem *problem = &judge->model->scaled;
    qpg_multiply_transposed(&problem->P, point->x, point->residuals.Px);
    qpg_multiply_transposed(&problem->A, point->y, point->residuals.Aty);
    qpg_multiply(&problem->A, point->x, point->residuals.Ax);
    summarize(judge, point);
}

void qpg_adopt_answer(const Judge *judge, Answer answer, Point *point) {
    const Model *model = judge->model;
    Scaling by = model->scaling;
    for (Index j = 0; j < model->n; j += LANES) {
        Vec scale = by.cost * load(by.variables + j);
        store(point->residuals.Px + j, scale * load(answer.Px + j));
        store(point->residuals.Aty + j, scale * load(answer.Aty + j));
    }
    for (Index i = 0; i < model->m; i += LANES) {
        store(point->residuals.Ax + i, load(by.rows + i) * load(answer.Ax + i));
    }
    summarize(judge, point);
}
