#include "linalg/bundle.h"

QPG_INLINE Bundle *row_of(Panel panel, const Index *rows, Bundle *x, Index i) {
    return x + (rows != NULL ? rows[i] : panel.first + i);
}

QPG_INLINE void forward_columns(int count, Panel panel, const Index *rows, Index j, Bundle *x) {
    const double *column[TILE];
    Bundle pushed[TILE], *own = x + panel.first + j;
    bool pushes = false;
    for (int c = 0; c < count; c++) {
        column[c] = block_at(panel.block, 0, j + c).value;
        for (int k = 0; k < c; k++)
            own[c] = plus_multiple(own[c], column[k][j + c], pushed[k]);
        pushed[c] = multiple(-1, own[c]);
        pushes |= !is_zero(own[c]);
    }
    for (Index i = j + count; i < panel.height && pushes; i++) {
        Bundle *target = row_of(panel, rows, x, i), rest = *target;
        for (int c = 0; c < count; c++)
            rest = plus_multiple(rest, column[c][i], pushed[c]);
        *target = rest;
    }
}

QPG_INLINE void back_columns(int count, Panel panel, const Index *rows, Index j,
                             const double *inverse, Bundle *x) {
    const double *column[TILE];
    Bundle opposite[TILE], *own = x + panel.first + j;
    for (int c = 0; c < count; c++) {
        column[c] = block_at(panel.block, 0, j + c).value;
        opposite[c] = multiple(-inverse[panel.first + j + c], own[c]);
    }
    for (Index i = panel.height - 1; i >= j + count; i--) {
        Bundle given = *row_of(panel, rows, x, i);
        for (int c = 0; c < count; c++)
            opposite[c] = plus_multiple(opposite[c], column[c][i], given);
    }
    for (int c = count - 1; c >= 0; c--) {
        own[c] = multiple(-1, opposite[c]);
        for (int k = 0; k < c; k++)
            opposite[k] = plus_multiple(opposite[k], column[k][j + c], own[c]);
    }
}

void qpg_forward_substitute_bundle(Panel panel, const Index *rows, Bundle *x) {
    for (Index j = 0; j < panel.width; j += TILE) {
        if (rows == NULL) {
            WITH_CONSTANT(panel.width - j, forward_columns, panel, NULL, j, x);
        } else {
            WITH_CONSTANT(panel.width - j, forward_columns, panel, rows, j, x);
        }
    }
}

void qpg_back_substitute_bundle(Panel panel, const Index *rows, const double *inverse, Bundle *x) {
    for (Index j = round_up(panel.width, TILE) - TILE; j >= 0; j -= TILE) {
        if (rows == NULL) {
            WITH_CONSTANT(panel.width - j, back_columns, panel, NULL, j, inverse, x);
        } else {
            WITH_CONSTANT(panel.width - j, back_columns, panel, rows, j, inverse, x);
        }
    }
}

void qpg_multiply_bundle(const Matrix *matrix, const Bundle *x, double *const out[TILE]) {
    const Sparse *sparse = &matrix->by_row;
    const DenseRows *block = &matrix->dense;
    double *const vectors[TILE] = {out[0], out[1], out[2], out[3]};
    for (Index i = 0, p = 0; i < matrix->rows && block->count < matrix->rows; i++) {
        Bundle total = {0};
        for (Index end = sparse->start[i + 1]; p < end; p++)
            total = plus_multiple(total, sparse->value[p], x[sparse->index[p]]);
        unbundle(total, vectors, i);
    }
    for (Index k = 0; k < block->count; k += TILE) {
        Bundle even[TILE] = {0}, odd[TILE] = {0}; // Eight sums hide a multiply-add's latency.
        for (Index j = 0; j < block->stride; j += 2) {
            for (int t = 0; t < TILE; t++) {
                even[t] = plus_multiple(even[t], dense_row(block, k + t)[j], x[j]);
                odd[t] = plus_multiple(odd[t], dense_row(block, k + t)[j + 1], x[j + 1]);
            }
        }
        // Backwards, since a row of padding has the index of a real one.
        for (int t = TILE - 1; t >= 0; t--)
            unbundle(plus_multiple(even[t], 1, odd[t]), vectors, block->row[k + t]);
    }
}
