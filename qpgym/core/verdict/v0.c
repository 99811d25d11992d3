// QPADMM-v0 ends its episodes by these rules, so they can never change. They depend on units.
#include "verdict/certificates.h"
#include "verdict/protocol_test.h"

// How many times the tolerance the residuals may be, relative to the data.
#define LEEWAY 10.0
// Scaling factors further apart than this make the tolerance as much tighter.
#define WILD_SPREAD 1e3
// A residual below this share of its scale is taken for rounding in the data.
#define UNNOTICED 1e-10
#define STIFF 1e7

static double spread_of(const double *factors, Index count) {
    double least = INF, most = 0;
    for (Index k = 0; k < count; k++) {
        least = smaller(factors[k], least);
        most = larger(factors[k], most);
    }
    return most / least;
}

// Only bounds that exclude 0 can be infeasible, and only a nonzero q can be unbounded, so those
// set the scale. The iterate does not, since it may be diverging.
static bool is_small_beside_data(const Judge *judge, const Measures *now) {
    const Model *model = judge->model;
    double distance = 0, slope = norm_inf(model->scaled.q, model->n);
    for (Index i = 0; i < model->m; i++)
        distance = larger(larger(model->scaled.l[i], -model->scaled.u[i]), distance);
    double tolerance = LEEWAY * larger(judge->settings->eps_abs, judge->settings->eps_rel);
    double spread = larger(spread_of(model->scaling.variables, model->n),
                           spread_of(model->scaling.rows, model->m));
    if (spread > WILD_SPREAD) tolerance /= WILD_SPREAD;
    double primal_limit = larger(tolerance * distance, UNNOTICED * now->primal_scale);
    double dual_limit = larger(tolerance * slope, UNNOTICED * now->dual_scale);
    return (distance == 0 || now->scaled_primal <= primal_limit) &&
           (slope == 0 || now->scaled_dual <= dual_limit);
}

static Ruling confirm(const Judge *judge, const Point *point, Answer answer, Scratch scratch) {
    if (!qpg_passes_with_room(judge, answer)) return (Ruling){.error = NEAR_MISS};
    bool empty = qpg_violates_empty_row(judge->model, scratch);
    return (Ruling){.solved = !empty && is_small_beside_data(judge, &point->now)};
}

// All entries move alike, which proves fewer problems.
static bool sharpen_y(const Search *search, double *ray, Scratch scratch) {
    const Model *model = search->judge->model;
    double *sigma = take_n(&scratch), *rho = take_m(&scratch);
    fill(sigma, model->n, 1e-6);
    for (int round = 0; round < ROUNDS; round++) {
        for (Index i = 0; i < model->m; i++)
            rho[i] = ray[i] != 0 ? STIFF : LOOSE;
        if (qpg_factor_kkt(search->kkt, sigma, rho) == 0) return false;
        if (!qpg_project_y(search, ray, negligible_in(round), scratch)) return false;
        if (qpg_proves_infeasible(search, ray, scratch)) return true;
    }
    return false;
}

static bool matters(const qpg_settings *settings, double violation, double share) {
    return violation < -larger(settings->eps_abs, ROUNDED_ZERO) || share < -UNNOTICED;
}

const Standard *qpg_v0_standard(void) {
    static const Standard standard = {
        .confirm = confirm,
        .grace = 30,
        .guesses = 1,
        .sharpen_y = sharpen_y,
        .loose_rows_pull = true,
        .matters = matters,
    };
    return &standard;
}
