#include "linalg/scalar_ldl.h"

ScalarFactor qpg_analyze_scalar(Runtime *runtime, Sparse upper, const Tree *tree, Index size) {
    ScalarFactor factor = {.size = size, .row = ZEROS(runtime, LASTING, double, size)};
    Index *start = factor.L.start = NEW(runtime, LASTING, Index, size + 1);
    Index *next_free = NEW(runtime, SCRATCH, Index, size);
    Index *visited = NEW(runtime, SCRATCH, Index, size);
    start[0] = 0;
    for (Index j = 0; j < size; j++)
        start[j + 1] = (next_free[j] = start[j]) + tree->below[j];
    Index *index = factor.L.index = NEW(runtime, LASTING, Index, start[size]);
    factor.L.value = NEW(runtime, LASTING, double, start[size]);
    for (Index k = 0; k < size; k++) {
        visited[k] = k;
        for (Index p = upper.start[k]; p < upper.start[k + 1]; p++) {
            for (Index j = upper.index[p]; visited[j] != k; j = tree->parent[j]) {
                index[next_free[j]++] = k;
                visited[j] = k;
            }
        }
        checkpoint(runtime, 10.0 * tree->below[k]);
    }
    factor.by_row =
        qpg_transpose_pattern(runtime, LASTING, factor.L, size, size, &factor.row_entry);
    return factor;
}

bool qpg_factor_scalar(const ScalarFactor *factor, const Factorizer *factorizer, Sparse upper) {
    const Index *start = factor->L.start, *index = factor->L.index;
    const Index *row_start = factor->by_row.start, *row_column = factor->by_row.index;
    double *restrict value = factor->L.value, *restrict row = factor->row;
    Pivots pivots = factorizer->pivots;
    int64_t work = 0;
    for (Index k = 0; k < factor->size; k++) {
        for (Index p = upper.start[k]; p < upper.start[k + 1]; p++) {
            row[upper.index[p]] = upper.value[p];
        }
        double pivot = pivots.value[k], terms = fabs(pivot);
        for (Index t = row_start[k]; t < row_start[k + 1]; t++) {
            Index j = row_column[t], entry = factor->row_entry[t];
            double scaled = row[j], multiplier = scaled * pivots.inverse[j];
            row[j] = 0;
            for (Index p = start[j]; p < entry; p++)
                row[index[p]] -= value[p] * scaled;
            work += entry - start[j] + 4;
            value[entry] = multiplier;
            pivot -= multiplier * scaled;
            terms += fabs(multiplier * scaled);
        }
        set_pivot(&pivots, k, pivot, terms);
        if (work > (int64_t)WORK_BETWEEN_ASKING) {
            if (should_stop(factorizer->runtime, (double)work)) return false;
            work = 0;
        }
    }
    return true;
}

void qpg_solve_scalar(const ScalarFactor *factor, const double *inverse, double *x) {
    const Index *start = factor->L.start, *index = factor->L.index;
    const double *value = factor->L.value;
    for (Index j = 0; j < factor->size; j++) {
        double known = x[j];
        for (Index p = start[j]; p < start[j + 1]; p++)
            x[index[p]] -= value[p] * known;
    }
    for (Index j = factor->size - 1; j >= 0; j--) {
        double total = x[j] * inverse[j];
        for (Index p = start[j + 1] - 1; p >= start[j]; p--)
            total -= value[p] * x[index[p]];
        x[j] = total;
    }
}
