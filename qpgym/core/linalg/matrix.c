// A Matrix's norms, scaling and single entries.
#include "linalg/matrix.h"

QPG_INLINE void largest_entries(const Matrix *matrix, const double *row_scale,
                                const double *column_scale, double *row_norm, double *column_norm) {
    Sparse sparse = matrix->by_column;
    DenseRows block = matrix->dense;
    if (row_norm != NULL) fill(row_norm, matrix->rows, 0);
    for (Index j = 0, p = 0; j < matrix->columns; j++) {
        double norm = 0, scale = column_scale[j];
        for (Index end = sparse.start[j + 1]; p < end; p++) {
            Index i = sparse.index[p];
            double size = fabs(sparse.value[p]);
            if (column_norm != NULL) norm = larger(size * row_scale[i], norm);
            if (row_norm != NULL) row_norm[i] = larger(size * scale, row_norm[i]);
        }
        if (column_norm != NULL) column_norm[j] = norm;
    }
    for (Index k = 0; k < block.count; k += TILE) {
        Vec norm[TILE] = {splat(0)}, scale[TILE];
        for (int t = 0; t < TILE; t++)
            scale[t] = splat(row_scale[block.row[k + t]]);
        for (Index j = 0; j < block.stride; j += LANES) {
            Vec largest = splat(0);
            for (int t = 0; t < TILE; t++) {
                Vec size = vabs(load(dense_row(&block, k + t) + j));
                norm[t] = vmax(size * load(column_scale + j), norm[t]);
                largest = vmax(size * scale[t], largest);
            }
            if (column_norm != NULL) store(column_norm + j, vmax(largest, load(column_norm + j)));
        }
        // Backwards, since a row of padding has the index of a real one.
        for (int t = TILE - 1; t >= 0 && row_norm != NULL; t--) {
            row_norm[block.row[k + t]] = vlargest(norm[t]);
        }
    }
}

void qpg_largest_entries(const Matrix *matrix, const double *row_scale, const double *column_scale,
                         double *row_norm, double *column_norm) {
    if (row_norm == NULL) {
        largest_entries(matrix, row_scale, column_scale, NULL, column_norm);
    } else if (column_norm == NULL) {
        largest_entries(matrix, row_scale, column_scale, row_norm, NULL);
    } else {
        largest_entries(matrix, row_scale, column_scale, row_norm, column_norm);
    }
}

Matrix qpg_matrix_like(Runtime *runtime, const Matrix *original, bool symmetric) {
    Matrix matrix = *original;
    matrix.by_column.value = NEW(runtime, LASTING, double, sparse_entries(original));
    matrix.dense.value = NEW(runtime, LASTING, double, dense_entries(&original->dense));
    matrix.by_row = matrix.by_column;
    if (!symmetric) {
        matrix.by_row = qpg_transpose_pattern(runtime, LASTING, matrix.by_column, matrix.rows,
                                              matrix.columns, &matrix.source);
        matrix.by_row.value = NEW(runtime, LASTING, double, sparse_entries(original));
    }
    return matrix;
}

void qpg_scale_matrix(const Matrix *original, const double *left, const double *right,
                      double factor, Matrix *scaled) {
    Sparse sparse = original->by_column;
    double *value = scaled->by_column.value;
    for (Index j = 0, p = 0; j < original->columns; j++) {
        double scale = right[j];
        for (Index end = sparse.start[j + 1]; p < end; p++) {
            value[p] = sparse.value[p] * (left[sparse.index[p]] * scale) * factor;
        }
    }
    if (scaled->source != NULL) {
        gather(value, scaled->source, sparse_entries(scaled), scaled->by_row.value);
    }
    DenseRows block = original->dense;
    for (Index k = 0; k < round_up(block.count, TILE); k++) {
        const double *source = dense_row(&block, k);
        double *target = dense_row(&scaled->dense, k), scale = left[block.row[k]];
        for (Index j = 0; j < block.stride; j += LANES) {
            store(target + j, load(source + j) * (scale * load(right + j)) * factor);
        }
    }
}

void qpg_diagonal(const Matrix *matrix, double *diagonal) {
    Sparse sparse = matrix->by_column;
    for (Index j = 0, p = 0; j < matrix->columns; j++) {
        double found = 0;
        for (Index end = sparse.start[j + 1]; p < end; p++) {
            found = sparse.index[p] == j ? sparse.value[p] : found;
        }
        diagonal[j] = found;
    }
    for (Index k = 0; k < matrix->dense.count; k++) {
        diagonal[matrix->dense.row[k]] = dense_row(&matrix->dense, k)[matrix->dense.row[k]];
    }
}

// The place of `wanted` in sorted[low..high), or -1.
static Index search(const Index *sorted, Index low, Index high, Index wanted) {
    while (low < high) {
        Index middle = low + (high - low) / 2;
        if (sorted[middle] == wanted) return middle;
        if (sorted[middle] < wanted) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return -1;
}

double *qpg_find_entry(const Matrix *matrix, Index row, Index column) {
    Index k = search(matrix->dense.row, 0, matrix->dense.count, row);
    if (k >= 0) return dense_row(&matrix->dense, k) + column;
    Sparse sparse = matrix->by_column;
    Index p = search(sparse.index, sparse.start[column], sparse.start[column + 1], row);
    return p >= 0 ? sparse.value + p : NULL;
}

RowEntries qpg_row_entries(const Matrix *matrix, Index row) {
    const Sparse *rows = &matrix->by_row;
    Index first = rows->start[row], count = length_of(rows->start, row);
    Index k = count > 0 ? -1 : search(matrix->dense.row, 0, matrix->dense.count, row);
    if (k >= 0) return (RowEntries){matrix->columns, NULL, dense_row(&matrix->dense, k)};
    return (RowEntries){count, rows->index + first, rows->value + first};
}

double qpg_row_product(const Matrix *matrix, Index row, const double *x) {
    RowEntries entries = qpg_row_entries(matrix, row);
    if (entries.index == NULL) return dot(entries.value, x, entries.count).value;
    double total = 0;
    for (Index k = 0; k < entries.count; k++)
        total += entries.value[k] * x[entries.index[k]];
    return total;
}

static inline bool next_stored(const Matrix *matrix, Index column, Entry *entry) {
    const Sparse *sparse = &matrix->by_column;
    const DenseRows *block = &matrix->dense;
    Index p = sparse->start[column] + entry->sparse_seen, k = entry->dense_seen;
    bool more_sparse = p < sparse->start[column + 1];
    if (k < block->count && (!more_sparse || block->row[k] < sparse->index[p])) {
        entry->row = block->row[k];
        entry->value = dense_row(block, k)[column];
        entry->dense_seen++;
    } else if (more_sparse) {
        entry->row = sparse->index[p];
        entry->value = sparse->value[p];
        entry->sparse_seen++;
    } else {
        return false;
    }
    return true;
}

bool qpg_next_in_column(const Matrix *matrix, Index column, Entry *entry) {
    while (next_stored(matrix, column, entry)) {
        if (entry->value != 0) return true;
    }
    return false;
}

size_t qpg_write_columns(const Matrix *matrix, bool keep_zeros, Index *start, Index *index,
                         double *value) {
    size_t count = 0;
    for (Index j = 0; j < matrix->columns; j++) {
        if (start != NULL) start[j] = (Index)count;
        for (Entry e = {0}; next_stored(matrix, j, &e);) {
            if (e.value == 0 && !keep_zeros) continue;
            if (start != NULL) {
                index[count] = e.row;
                value[count] = e.value;
            }
            count++;
        }
    }
    if (start != NULL) start[matrix->columns] = (Index)count;
    return count;
}
