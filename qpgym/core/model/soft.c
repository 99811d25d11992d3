#include "model/soft.h"

#include "model/bounds.h"

// What a row's own rounding can reach, as a share of its terms. No weight is charged for it.
#define ROUNDING 4e-15

qpg_fault qpg_check_weights(Index m, const double *soft, const double *soft_quadratic) {
    for (Index i = 0; i < m && soft != NULL; i++) {
        if (!(soft[i] >= 0))
            return (qpg_fault){QPG_BAD_WEIGHT, .row = i, .value = soft[i], .name = "soft"};
    }
    for (Index i = 0; i < m && soft_quadratic != NULL; i++) {
        double value = soft_quadratic[i];
        if (!(value >= 0 && value < INFINITE_BOUND))
            return (qpg_fault){QPG_BAD_WEIGHT, .row = i, .value = value, .name = "soft_quadratic"};
    }
    return NO_FAULT;
}

void qpg_take_weights(Model *model, const double *soft, const double *soft_quadratic) {
    const Problem *problem = &model->original;
    model->has_linear_weights |= soft != NULL;
    for (Index i = 0; i < model->m; i++) {
        // Clipped, in case another thread has changed them since they were checked.
        if (soft_quadratic != NULL)
            problem->soft_quadratic[i] = clip(soft_quadratic[i], 0, INFINITE_BOUND);
        if (soft != NULL) problem->soft[i] = soft[i] < INFINITE_BOUND ? larger(soft[i], 0) : INF;
        if (!model->has_linear_weights) problem->soft[i] = problem->soft_quadratic[i] > 0 ? 0 : INF;
    }
    fill(problem->soft + model->m, padded(model->m) - model->m, INF);
}

static inline Vec penalty_at(const Problem *problem, Index i, Vec distance) {
    Vec w = load(problem->soft + i), w2 = load(problem->soft_quadratic + i);
    return choose((distance > 0) & (w < INF), distance * (w + w2 * distance / 2), splat(0));
}

static inline Vec conjugate_at(const Problem *problem, Index i, Vec y) {
    Vec beyond = vabs(y) - load(problem->soft + i), w2 = load(problem->soft_quadratic + i);
    return choose((beyond > 0) & (w2 > 0), beyond * beyond / (2 * w2), splat(0));
}

double qpg_penalty(const Problem *problem, Index m, const double *z) {
    Vec total = splat(0);
    for (Index i = 0; i < m; i += LANES)
        total += penalty_at(problem, i, distance_outside(problem, i, load(z + i)));
    return vsum(total);
}

double qpg_conjugate(const Problem *problem, Index m, const double *y) {
    Vec total = splat(0);
    for (Index i = 0; i < m; i += LANES)
        total += conjugate_at(problem, i, load(y + i));
    return vsum(total);
}

double qpg_harden(const Model *model, const double *Ax, const double *terms, const double *y,
                  double epsilon, double *l, double *u) {
    const Problem *problem = &model->original;
    Vec hidden = splat(0);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec value = load(Ax + i), force = load(y + i), w = load(problem->soft + i);
        Ranges ranges = ranges_for(problem, i, force, epsilon);
        Vec held = vclip(value, ranges.low, ranges.high);
        Vec borne = vmax(distance_outside(problem, i, held), splat(0));
        Mask is_free = (w < INF) & (splat(model->ignores_q) > 0), is_broken = borne > 0;
        store(l + i, choose(is_free, splat(-INF), choose(is_broken, held, load(problem->l + i))));
        store(u + i, choose(is_free, splat(INF), choose(is_broken, held, load(problem->u + i))));
        Vec distance = distance_outside(problem, i, value) - ROUNDING * load(terms + i);
        hidden += penalty_at(problem, i, vmax(distance, borne)) + conjugate_at(problem, i, force) -
                  vabs(force) * borne;
    }
    return model->ignores_q ? 0 : fabs(vsum(hidden));
}
