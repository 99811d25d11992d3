// From the caller's vectors to checked ones.
#include "model/model.h"

// Bounds that cross by less than this share of their size are one bound, computed in two ways.
#define CROSSED_BY_ROUNDING 1e-14

// These two take whole registers until one has something odd in it, and return how many entries.
static Index read_plain_costs(Index n, const double *q, const Problem *into) {
    Index j = 0;
    for (; j + LANES <= n; j += LANES) {
        Vec value = load(q + j);
        if (any(indicator(vabs(value) < INF) == 0)) break;
        if (into != NULL) store(into->q + j, value);
    }
    return j;
}

static Index read_plain_bounds(Index m, const double *l, const double *u, const Problem *into) {
    Index i = 0;
    for (; i + LANES <= m; i += LANES) {
        Vec low = l != NULL ? load(l + i) : splat(-INF),
            high = u != NULL ? load(u + i) : splat(INF);
        Mask plain = (low < INFINITE_BOUND) & (high > -INFINITE_BOUND) & (low <= high);
        if (any(indicator(plain) == 0)) break;
        if (into == NULL) continue;
        store(into->l + i, choose(low <= -INFINITE_BOUND, splat(-INF), low));
        store(into->u + i, choose(high >= INFINITE_BOUND, splat(INF), high));
    }
    return i;
}

qpg_fault qpg_read_vectors(Index n, Index m, const double *q, const double *l, const double *u,
                           const Problem *into) {
    for (Index j = read_plain_costs(n, q, into); j < n; j++) {
        double value = q[j];
        if (!(fabs(value) < INF)) return (qpg_fault){QPG_NOT_FINITE, 'q', j, .value = value};
        if (into != NULL) into->q[j] = value;
    }
    for (Index i = read_plain_bounds(m, l, u, into); i < m; i++) {
        double low = l != NULL ? l[i] : -INF, high = u != NULL ? u[i] : INF;
        if (!(low < INFINITE_BOUND)) return (qpg_fault){QPG_BAD_BOUND, 'l', i, .value = low};
        if (!(high > -INFINITE_BOUND)) return (qpg_fault){QPG_BAD_BOUND, 'u', i, .value = high};
        if (low > high) {
            if (low - high > CROSSED_BY_ROUNDING * fabs(low)) {
                return (qpg_fault){QPG_CROSSED, 'l', i, .value = low, .other_value = high};
            }
            low = high;
        }
        if (into == NULL) continue;
        into->l[i] = low <= -INFINITE_BOUND ? -INF : low;
        into->u[i] = high >= INFINITE_BOUND ? INF : high;
    }
    return NO_FAULT;
}

qpg_fault qpg_check_finite(char name, const double *vector, Index count) {
    for (Index k = 0; k < count && vector != NULL; k++) {
        if (!(fabs(vector[k]) < INF))
            return (qpg_fault){QPG_NOT_FINITE, name, k, .value = vector[k]};
    }
    return NO_FAULT;
}
