#include "kkt/scalar_ldl.h"

enum { LEAST_TAIL = 10, COLUMNS_AT_ONCE = 32 };
// The share of its rows that each column of the tail has.
#define TAIL_DENSITY 0.6

static Index tail_width(const Tree *tree, Index size) {
    Index width = 0;
    while (width < size && tree->below[size - 1 - width] >= TAIL_DENSITY * width)
        width++;
    return width < LEAST_TAIL ? 0 : width;
}

static void allocate_tail(Runtime *runtime, Index width, ScalarFactor *factor,
                          Factorizer *factorizer) {
    size_t stride = width > 0 ? (size_t)round_up(width + TILE - 1, TILE) : 0;
    Block block = {NEW(runtime, LASTING, double, stride *(size_t)width), stride};
    factor->tail = (Panel){block, width, width, factor->size - width};
    factor->left = (Block){NEW(runtime, LASTING, double, stride *COLUMNS_AT_ONCE), stride};
    factor->right = (Block){NEW(runtime, LASTING, double, stride *COLUMNS_AT_ONCE), stride};
    factor->gathered = ZEROS(runtime, LASTING, double, stride);
    factorizer->scaled = NEW(runtime, LASTING, double, stride *(size_t)lesser(width, WIDE));
}

ScalarFactor qpg_analyze_scalar(Runtime *runtime, Sparse upper, const Tree *tree, Index size,
                                Factorizer *factorizer) {
    ScalarFactor factor = {.size = size, .row = ZEROS(runtime, LASTING, double, size)};
    allocate_tail(runtime, tail_width(tree, size), &factor, factorizer);
    Index head = factor.tail.first;
    Index *start = factor.L.start = NEW(runtime, LASTING, Index, head + 1);
    Index *next_free = NEW(runtime, SCRATCH, Index, head);
    Index *visited = NEW(runtime, SCRATCH, Index, size);
    start[0] = 0;
    for (Index j = 0; j < head; j++)
        start[j + 1] = (next_free[j] = start[j]) + tree->below[j];
    Index *index = factor.L.index = NEW(runtime, LASTING, Index, start[head]);
    factor.L.value = NEW(runtime, LASTING, double, start[head]);
    factor.tail_entry = NEW(runtime, LASTING, Index, head < size ? head : 0);
    for (Index k = 0; k < size; k++) {
        if (k == head) memcpy(factor.tail_entry, next_free, (size_t)head * sizeof(Index));
        visited[k] = k;
        for (Index p = upper.start[k]; p < upper.start[k + 1]; p++) {
            for (Index j = upper.index[p]; j < head && visited[j] != k; j = tree->parent[j]) {
                index[next_free[j]++] = k;
                visited[j] = k;
            }
        }
        checkpoint(runtime, 10.0 * tree->below[k]);
    }
    factor.by_row =
        qpg_transpose_pattern(runtime, LASTING, factor.L, size, head, &factor.row_entry);
    return factor;
}

// Row k of L, as far as the tail. Returns the work done.
QPG_INLINE int64_t eliminate_row(bool in_tail, const ScalarFactor *factor, const Pivots *pivots,
                                 Sparse upper, Index k) {
    const Index *start = factor->L.start, *index = factor->L.index, head = factor->tail.first;
    double *restrict value = factor->L.value, *restrict row = factor->row;
    int64_t work = 0;
    for (Index p = upper.start[k]; p < upper.start[k + 1]; p++) {
        Index j = upper.index[p];
        if (in_tail && j >= head) {
            *block_at(factor->tail.block, k - head, j - head).value = upper.value[p];
        } else {
            row[j] = upper.value[p];
        }
    }
    double pivot = pivots->value[k], terms = fabs(pivot);
    for (Index t = factor->by_row.start[k], last = factor->by_row.start[k + 1]; t < last; t++) {
        Index j = factor->by_row.index[t], entry = factor->row_entry[t];
        Index end = in_tail ? factor->tail_entry[j] : entry;
        double scaled = row[j], multiplier = scaled * pivots->inverse[j];
        row[j] = 0;
        for (Index p = start[j]; p < end; p++)
            row[index[p]] -= value[p] * scaled;
        work += entry - start[j] + 4;
        value[entry] = multiplier;
        pivot -= multiplier * scaled;
        terms += fabs(multiplier * scaled);
    }
    if (in_tail) {
        pivots->value[k] = pivot;
        factor->gathered[k - head] = terms;
    } else {
        set_pivot(pivots, k, pivot, terms);
    }
    return work;
}

// Subtract L D Lᵀ from the tail: a short column entry by entry, and the long ones together.
static bool update_tail(const ScalarFactor *factor, const Factorizer *factorizer) {
    const Index *index = factor->L.index, head = factor->tail.first, width = factor->tail.width;
    const double *value = factor->L.value;
    double shortest_long = sqrt(width * (width / 12.0 + 2));
    for (Index j = 0; j < head;) {
        Index count = 0;
        for (; j < head && count < COLUMNS_AT_ONCE; j++) {
            Index first = factor->tail_entry[j], end = factor->L.start[j + 1];
            double pivot = factorizer->pivots.guarded[j];
            if (end - first >= shortest_long) {
                double *left = block_at(factor->left, 0, count).value;
                fill(left, (Index)factor->left.stride, 0);
                for (Index p = first; p < end; p++)
                    left[index[p] - head] = value[p];
                double *right = block_at(factor->right, 0, count++).value;
                for (Index i = 0; i < width; i += LANES)
                    store(right + i, load(left + i) * pivot);
                continue;
            }
            for (Index p = first; p < end - 1; p++) {
                double *column = block_at(factor->tail.block, 0, index[p] - head).value;
                double scaled = value[p] * pivot;
                for (Index t = p + 1; t < end; t++)
                    column[index[t] - head] -= value[t] * scaled;
            }
        }
        qpg_lower_product(NULL, (Product){width, width, count, -1, false}, factor->left,
                          factor->right, factor->tail.block);
        if (should_stop(factorizer->runtime, (double)width * width * count / 8)) return false;
    }
    return true;
}

bool qpg_factor_scalar(const ScalarFactor *factor, const Factorizer *factorizer, Sparse upper) {
    const Pivots pivots = factorizer->pivots;
    Panel tail = factor->tail;
    int64_t work = 0;
    memset(tail.block.value, 0, tail.block.stride * (size_t)tail.width * sizeof(double));
    fill(factor->gathered, (Index)tail.block.stride, 0);
    for (Index k = 0; k < factor->size; k++) {
        work += k < tail.first ? eliminate_row(false, factor, &pivots, upper, k)
                               : eliminate_row(true, factor, &pivots, upper, k);
        if (work > (int64_t)WORK_BETWEEN_ASKING) {
            if (should_stop(factorizer->runtime, (double)work)) return false;
            work = 0;
        }
    }
    if (tail.width == 0) return true;
    if (!update_tail(factor, factorizer)) return false;
    for (Index j = 0; j < tail.width; j++)
        *block_at(tail.block, j, j).value = pivots.value[tail.first + j];
    return qpg_factor_panel(factorizer, tail, factor->gathered);
}

void qpg_solve_scalar(const ScalarFactor *factor, const double *inverse, double *x) {
    const Index *start = factor->L.start, *index = factor->L.index;
    const double *value = factor->L.value;
    Panel tail = factor->tail;
    for (Index j = 0; j < tail.first; j++) {
        double known = x[j];
        for (Index p = start[j]; p < start[j + 1]; p++)
            x[index[p]] -= value[p] * known;
    }
    if (tail.width > 0) {
        copy(x + tail.first, tail.width, factor->gathered);
        fill(factor->gathered + tail.width, TILE - 1, 0);
        qpg_forward_substitute(tail, factor->gathered);
        qpg_back_substitute(tail, inverse, factor->gathered);
        copy(factor->gathered, tail.width, x + tail.first);
    }
    for (Index j = tail.first - 1; j >= 0; j--) {
        double total = x[j] * inverse[j];
        for (Index p = start[j + 1] - 1; p >= start[j]; p--)
            total -= value[p] * x[index[p]];
        x[j] = total;
    }
}

void qpg_solve_scalar_bundle(const ScalarFactor *factor, const double *inverse, Bundle *x) {
    const Index *start = factor->L.start, *index = factor->L.index;
    const double *value = factor->L.value;
    for (Index j = 0; j < factor->tail.first; j++) {
        if (is_zero(x[j])) continue; // A row has few entries, and they reach few columns.
        Bundle pushed = multiple(-1, x[j]);
        for (Index p = start[j], end = start[j + 1]; p < end; p++)
            x[index[p]] = plus_multiple(x[index[p]], value[p], pushed);
    }
    qpg_forward_substitute_bundle(factor->tail, NULL, x);
    qpg_back_substitute_bundle(factor->tail, NULL, inverse, x);
    for (Index j = factor->tail.first - 1; j >= 0; j--) {
        Bundle opposite = multiple(-inverse[j], x[j]);
        for (Index p = start[j + 1] - 1; p >= start[j]; p--)
            opposite = plus_multiple(opposite, value[p], x[index[p]]);
        x[j] = multiple(-1, opposite);
    }
}
