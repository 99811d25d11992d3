// From the barrier's point to one that ADMM can finish.
#include "methods/barrier_sides.h"

// The decades by which ADMM's first ρ is stiffer on active rows, and looser on the others.
#define CROSSOVER_SPREAD 2.0

// Whichever of the slack and the multiplier the last step shrank more is on its way to zero
// (Tapia, 1980).
static bool nears_bound(const BarrierSide *side, Index i) {
    return side->slack_step[i] * side->multiplier[i] < side->multiplier_step[i] * side->slack[i];
}

typedef enum { WITHIN, ON_BOUND, PAST_BOUND } Place;

static int pushed_side(const Barrier *barrier, Index i) { return barrier->y[i] > 0 ? 0 : 1; }

static Place place_of(const Barrier *barrier, const Problem *problem, Index i) {
    const BarrierSide *side = barrier->sides + pushed_side(barrier, i);
    if (!nears_bound(side, i)) return WITHIN;
    return soft_weight(problem, i) < INF && !nears_bound(side + 2, i) ? PAST_BOUND : ON_BOUND;
}

void qpg_barrier_rho(const Barrier *barrier, const Model *model, double *log_rho) {
    double cap = smaller(barrier->state.log_rho_cap, 16);
    for (Index i = 0; i < model->m; i++) {
        Place place = place_of(barrier, &model->scaled, i);
        const BarrierSide *side =
            barrier->sides + pushed_side(barrier, i) + (place == PAST_BOUND ? 2 : 0);
        double log_weight = log10(side->multiplier[i] / side->slack[i] + 1e-30);
        log_weight += place == ON_BOUND ? CROSSOVER_SPREAD : -CROSSOVER_SPREAD;
        log_rho[i] = row_is_equality(&model->scaled, i) ? cap : clip(log_weight, -16, cap);
    }
}

void qpg_choose_sides(const Barrier *barrier, const Model *model, Point *point) {
    const Problem *problem = &model->scaled;
    double *z = point->z, *y = point->y;
    for (Index i = 0; i < model->m; i++) {
        if (row_is_equality(problem, i) || y[i] == 0) continue;
        Place place = place_of(barrier, problem, i);
        double sign = y[i] > 0 ? 1 : -1, bound = y[i] > 0 ? problem->u[i] : problem->l[i];
        if (place == WITHIN) {
            y[i] = 0;
            z[i] = clip(z[i], problem->l[i], problem->u[i]);
        } else if (place == ON_BOUND) {
            z[i] = bound;
            y[i] = sign * smaller(fabs(y[i]), soft_weight(problem, i));
        } else {
            double distance = larger(sign * (z[i] - bound), 0);
            z[i] = bound + sign * distance;
            y[i] = sign * (problem->soft[i] + problem->soft_quadratic[i] * distance);
        }
    }
}
