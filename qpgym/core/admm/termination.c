// The protocol's test: norms of the residuals, and the duality gap.
#include "admm/termination.h"

#define UNIT_ROUNDOFF 1.1e-16
// What the user's own sums, in another order, may add to an exact one, as a share of its terms.
#define LIKELY_ROUNDOFF (UNIT_ROUNDOFF / 2)
// With a smaller eps_rel the tolerance may be below rounding itself, and no room is left for that.
#define ABSOLUTE_ONLY 1e-11
// Thousands of like terms round the same way, so a plain sum can be off by this share of them.
#define LONG_SUM_ROUNDOFF (64 * UNIT_ROUNDOFF)
// An exact gap that passes with this share of its terms to spare needs no plain one beside it.
#define AMPLE_ROUNDOFF (4 * UNIT_ROUNDOFF)

// A residual over its tolerance. NaN becomes infinite.
static double excess(const Solver *s, double residual, double scale) {
    return smaller(residual / (s->settings.eps_abs + s->settings.eps_rel * scale + 1e-300), INF);
}

Sum qpg_bound_support(const Problem *problem, const double *y, Index m) {
    Vec total = splat(0), terms = splat(0);
    for (Index i = 0; i < m; i += LANES) {
        Vec force = load(y + i), lower = choose(force < 0, load(problem->l + i), splat(0));
        Vec term = force * choose(force > 0, load(problem->u + i), lower);
        total += term;
        terms += vabs(term);
    }
    return (Sum){vsum(total), vsum(terms)};
}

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

static double excess_of(const Solver *s, Norms norms) {
    bool scaled = s->settings.scaled_termination;
    return excess(s, vlargest(scaled ? norms.norm : norms.user_norm),
                  vlargest(scaled ? norms.scale : norms.user_scale));
}

// Ax − z
static void measure_primal(Solver *s, Measures *now) {
    Norms norms = {splat(0), splat(0), splat(0), splat(0)};
    for (Index i = 0; i < s->m; i += LANES) {
        Vec Ax = load(s->residuals.Ax + i), z = load(s->iterate.z + i);
        store(s->residuals.primal + i, Ax - z);
        include(&norms, Ax - z, vmax(vabs(Ax), vabs(z)), 1 / load(s->scaling.rows + i));
    }
    now->previous_primal = now->scaled_primal;
    now->scaled_primal = vlargest(norms.norm);
    now->primal_scale = vlargest(norms.scale);
    now->primal = vlargest(norms.user_norm);
    now->primal_excess = excess_of(s, norms);
}

// Px + q + Aᵀy
static void measure_dual(Solver *s, Measures *now) {
    Norms norms = {splat(0), splat(0), splat(0), splat(0)};
    double cost = *s->scaling.cost;
    for (Index j = 0; j < s->n; j += LANES) {
        Vec Px = load(s->residuals.Px + j), q = load(s->scaled.q + j);
        Vec Aty = load(s->residuals.Aty + j), size = vmax(vmax(vabs(Px), vabs(q)), vabs(Aty));
        store(s->residuals.dual + j, Px + q + Aty);
        include(&norms, Px + q + Aty, size, 1 / (cost * load(s->scaling.variables + j)));
    }
    now->previous_dual = now->scaled_dual;
    now->scaled_dual = vlargest(norms.norm);
    now->dual_scale = vlargest(norms.scale);
    now->dual = vlargest(norms.user_norm);
    now->dual_excess = excess_of(s, norms);
}

static double gap_scale(double curvature, double slope, double support) {
    return larger(larger(fabs(curvature), fabs(slope)), fabs(support));
}

// Whether these sums' own rounding could keep an answer from the exact test that it would pass.
static bool exact_gap_decides(const Solver *s, double scale) {
    const qpg_settings *settings = &s->settings;
    if (settings->scaled_termination || settings->v0_verdicts) return false;
    return settings->eps_rel < ABSOLUTE_ONLY && AMPLE_ROUNDOFF * scale < settings->eps_abs;
}

// xᵀPx + qᵀx + uᵀy₊ + lᵀy₋
static void measure_gap(Solver *s, Measures *now) {
    double curvature = dot(s->iterate.x, s->residuals.Px, s->n).value;
    double slope = dot(s->iterate.x, s->scaled.q, s->n).value;
    double support = qpg_bound_support(&s->scaled, s->iterate.y, s->m).value;
    double gap = fabs(curvature + slope + support), cost = *s->scaling.cost;
    double unit = s->settings.scaled_termination ? 1 : cost;
    now->gap = gap / cost;
    now->objective = (curvature / 2 + slope) / cost;
    double scale = gap_scale(curvature, slope, support);
    if (exact_gap_decides(s, scale / cost)) gap = larger(gap - LONG_SUM_ROUNDOFF * scale, 0);
    now->gap_excess = excess(s, gap / unit, scale / unit);
}

void qpg_measure(Solver *s) {
    Measures *now = &s->progress.now;
    qpg_multiply_transposed(&s->scaled.P, s->iterate.x, s->residuals.Px);
    qpg_multiply_transposed(&s->scaled.A, s->iterate.y, s->residuals.Aty);
    qpg_multiply(&s->scaled.A, s->iterate.x, s->residuals.Ax);
    measure_primal(s, now);
    measure_dual(s, now);
    measure_gap(s, now);
    now->error = larger(now->primal_excess, now->dual_excess);
    if (s->settings.check_gap) now->error = larger(now->error, now->gap_excess);
    s->progress.at_best = false;
}

void qpg_unscale_x(const Solver *s, const double *x, double *out) {
    for (Index j = 0; j < s->n; j += LANES) {
        store(out + j, load(x + j) * load(s->scaling.variables + j));
    }
}

void qpg_unscale_y(const Solver *s, const double *y, double *out) {
    double cost = *s->scaling.cost;
    for (Index i = 0; i < s->m; i += LANES) {
        store(out + i, load(y + i) * load(s->scaling.rows + i) / cost);
    }
}

// The test of `s->answer`, with `roundoff` of each sum's terms counted against it.
static bool answer_passes(const Solver *s, double roundoff, double gap) {
    const Problem *problem = &s->original;
    Answer answer = s->answer;
    double q_weight = !s->progress.ray_found;
    Vec primal = splat(0), dual = splat(0), dual_scale = splat(0);
    for (Index i = 0; i < s->m; i += LANES) {
        Vec Ax = load(answer.Ax + i);
        Vec violation = vmax(load(problem->l + i) - Ax, Ax - load(problem->u + i));
        primal = vmax(violation + roundoff * load(answer.primal_terms + i), primal);
    }
    for (Index j = 0; j < s->n; j += LANES) {
        Vec Px = load(answer.Px + j), q = q_weight * load(problem->q + j);
        Vec Aty = load(answer.Aty + j);
        dual = vmax(vabs(Px + q + Aty) + roundoff * load(answer.dual_terms + j), dual);
        dual_scale = vmax(vmax(vmax(vabs(Px), vabs(q)), vabs(Aty)), dual_scale);
    }
    double curvature = dot(answer.x, answer.Px, s->n).value;
    double slope = q_weight * dot(answer.x, problem->q, s->n).value;
    double support = qpg_bound_support(problem, answer.y, s->m).value;
    bool finite = norm_1(answer.Ax, s->m) + norm_1(answer.dual_terms, s->n) < INF;
    if (!finite || excess(s, vlargest(primal), norm_inf(answer.Ax, s->m)) > 1) return false;
    if (tests_only_rows(s)) return true;
    return excess(s, vlargest(dual), vlargest(dual_scale)) <= 1 &&
           (!s->settings.check_gap || excess(s, gap, gap_scale(curvature, slope, support)) <= 1);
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
static double refine_answer(Solver *s) {
    const Problem *problem = &s->original;
    Answer answer = s->answer;
    double *Ax_error = s->spare_m[0], error, q_weight = !s->progress.ray_found;
    ExactSum gap = {0};
    fill(answer.Ax, s->m, 0);
    fill(Ax_error, s->m, 0);
    for (Index j = 0; j < s->n; j++) {
        answer.Aty[j] = column_product(&problem->A, j, answer.y, &error);
        answer.Px[j] = column_product(&problem->P, j, answer.x, &error);
        add_product(&gap, answer.x[j], answer.Px[j]);
        add_product(&gap, answer.x[j], error);
        add_product(&gap, answer.x[j], q_weight * problem->q[j]);
        for (Entry e = {0}; qpg_next_in_column(&problem->A, j, &e);) {
            ExactSum sum = {answer.Ax[e.row], Ax_error[e.row]};
            add_product(&sum, e.value, answer.x[j]);
            answer.Ax[e.row] = sum.value;
            Ax_error[e.row] = sum.error;
        }
    }
    for (Index i = 0; i < s->m; i++) {
        double y = answer.y[i];
        answer.Ax[i] += Ax_error[i];
        if (y != 0) add_product(&gap, y, y > 0 ? problem->u[i] : problem->l[i]);
    }
    return fabs(gap.value + gap.error);
}

bool qpg_passes_protocol_test(Solver *s) {
    const Problem *problem = &s->original;
    Answer answer = s->answer;
    double *P_terms = s->spare_n[0], q_weight = !s->progress.ray_found;
    qpg_unscale_x(s, s->iterate.x, answer.x);
    qpg_unscale_y(s, s->iterate.y, answer.y);
    qpg_multiply_with_terms(&problem->A, answer.x, answer.Ax, answer.primal_terms);
    qpg_multiply_transposed_with_terms(&problem->P, answer.x, answer.Px, P_terms);
    qpg_multiply_transposed_with_terms(&problem->A, answer.y, answer.Aty, answer.dual_terms);
    for (Index j = 0; j < s->n; j += LANES) {
        Vec terms = load(P_terms + j) + q_weight * vabs(load(problem->q + j));
        store(P_terms + j, terms);
        store(answer.dual_terms + j, load(answer.dual_terms + j) + terms);
    }
    Sum support = qpg_bound_support(problem, answer.y, s->m);
    double gap_terms = dot(answer.x, P_terms, s->n).terms + support.terms;
    double gap = fabs(dot(answer.x, answer.Px, s->n).value +
                      q_weight * dot(answer.x, problem->q, s->n).value + support.value);
    if (answer_passes(s, UNIT_ROUNDOFF, gap + UNIT_ROUNDOFF * gap_terms)) return true;
    if (s->settings.v0_verdicts) return false;
    // Where rounding could decide, the test must pass exactly, and either amply or in plain sums
    // too.
    double roundoff = s->settings.eps_rel < ABSOLUTE_ONLY ? 0 : LIKELY_ROUNDOFF;
    bool passes_plainly = answer_passes(s, 0, gap);
    if (!passes_plainly && !answer_passes(s, 0, 0)) return false;
    double spare = (passes_plainly ? roundoff : AMPLE_ROUNDOFF) * gap_terms;
    return answer_passes(s, roundoff, refine_answer(s) + spare);
}
