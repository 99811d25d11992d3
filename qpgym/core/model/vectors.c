// From the caller's vectors to checked ones.
#include "model/model.h"

// Bounds that cross by less than this share of their size are one bound, computed in two ways.
#define CROSSED_BY_ROUNDING 1e-14

qpg_fault qpg_read_vectors(Index n, Index m, const double *q, const double *l, const double *u,
                           const Problem *into) {
    for (Index j = 0; j < n; j++) {
        double value = q[j];
        if (!(fabs(value) < INF)) return (qpg_fault){QPG_NOT_FINITE, 'q', j, .value = value};
        if (into != NULL) into->q[j] = value;
    }
    for (Index i = 0; i < m; i++) {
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
