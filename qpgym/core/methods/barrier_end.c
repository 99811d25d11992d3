// From the barrier's point to one that ADMM can finish.
#include "methods/barrier.h"

// The decades by which ADMM's first ρ is stiffer on active rows, and looser on the others.
#define CROSSOVER_SPREAD 2.0

// Whichever of the slack and the multiplier the last step shrank more is on its way to zero
// (Tapia, 1980).
static bool nears_bound(const BarrierSide *side, Index i) {
    return side->slack_step[i] * side->multiplier[i] < side->multiplier_step[i] * side->slack[i];
}

static const BarrierSide *pushed_side(const Barrier *barrier, Index i) {
    return barrier->y[i] > 0 ? &barrier->upper : &barrier->lower;
}

void qpg_barrier_rho(const Barrier *barrier, const Model *model, double *log_rho) {
    double cap = smaller(barrier->state.log_rho_cap, 16);
    for (Index i = 0; i < model->m; i++) {
        const BarrierSide *side = pushed_side(barrier, i);
        double log_weight = log10(side->multiplier[i] / side->slack[i] + 1e-30);
        log_weight += nears_bound(side, i) ? CROSSOVER_SPREAD : -CROSSOVER_SPREAD;
        log_rho[i] = model->scaled.l[i] == model->scaled.u[i] ? cap : clip(log_weight, -16, cap);
    }
}

void qpg_choose_sides(const Barrier *barrier, const Model *model, Point *point) {
    const double *l = model->scaled.l, *u = model->scaled.u;
    double *z = point->z, *y = point->y;
    for (Index i = 0; i < model->m; i++) {
        if (l[i] == u[i] || y[i] == 0) continue;
        if (nears_bound(pushed_side(barrier, i), i)) {
            z[i] = y[i] > 0 ? u[i] : l[i];
        } else {
            y[i] = 0;
        }
    }
}
