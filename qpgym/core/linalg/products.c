// Products of a Matrix with vectors.
#include "linalg/matrix.h"

static void sparse_products(Sparse matrix, Index count, const double *vector, double *out) {
    if (matrix.start[count] == 0) {
        fill(out, count, 0);
        return;
    }
    for (Index j = 0, p = 0; j < count; j++) {
        double total = 0;
        for (Index end = matrix.start[j + 1]; p < end; p++) {
            total += matrix.value[p] * vector[matrix.index[p]];
        }
        out[j] = total;
    }
}

// Add the dense rows' part of M x to `out`, and unless `terms` is NULL that of |M||x| to it.
QPG_INLINE void add_row_products(DenseRows block, const double *x, double *out, double *terms) {
    for (Index k = 0; k < block.count; k += TILE) {
        const double *rows = dense_row(&block, k);
        Vec total[TILE] = {splat(0)}, size[TILE] = {splat(0)};
        for (Index j = 0; j < block.stride; j += LANES) {
            Vec given = load(x + j);
            for (size_t t = 0; t < TILE; t++) {
                Vec entries = load(rows + t * (size_t)block.stride + j);
                total[t] = madd(entries, given, total[t]);
                if (terms != NULL) size[t] += vabs(entries * given);
            }
        }
        for (int t = 0; t < TILE; t++) {
            out[block.row[k + t]] += vsum(total[t]);
            if (terms != NULL) terms[block.row[k + t]] += vsum(size[t]);
        }
    }
}

QPG_INLINE void add_row_multiples(DenseRows block, const double *y, double *out, double *terms) {
    for (Index k = 0; k < block.count; k += TILE) {
        const double *rows = dense_row(&block, k);
        Vec factor[TILE];
        bool pushes = false; // Most rows of an answer have no multiplier.
        for (int t = 0; t < TILE; t++) {
            factor[t] = splat(y[block.row[k + t]]);
            pushes |= y[block.row[k + t]] != 0;
        }
        if (!pushes) continue;
        for (Index j = 0; j < block.stride; j += LANES) {
            Vec total = splat(0), size = splat(0);
            for (size_t t = 0; t < TILE; t++) {
                Vec entries = load(rows + t * (size_t)block.stride + j);
                total = madd(entries, factor[t], total);
                if (terms != NULL) size += vabs(entries * factor[t]);
            }
            store(out + j, load(out + j) + total);
            if (terms != NULL) store(terms + j, load(terms + j) + size);
        }
    }
}

void qpg_multiply(const Matrix *matrix, const double *x, double *out) {
    sparse_products(matrix->by_row, matrix->rows, x, out);
    add_row_products(matrix->dense, x, out, NULL);
}

void qpg_multiply_transposed(const Matrix *matrix, const double *y, double *out) {
    sparse_products(matrix->by_column, matrix->columns, y, out);
    fill(out + matrix->columns, padded(matrix->columns) - matrix->columns, 0);
    add_row_multiples(matrix->dense, y, out, NULL);
}

void qpg_multiply_with_terms(const Matrix *matrix, const double *x, double *out, double *terms) {
    Sparse sparse = matrix->by_column;
    fill(out, padded(matrix->rows), 0);
    fill(terms, padded(matrix->rows), 0);
    for (Index j = 0, p = 0; j < matrix->columns; j++) {
        for (Index end = sparse.start[j + 1]; p < end; p++) {
            double term = sparse.value[p] * x[j];
            out[sparse.index[p]] += term;
            terms[sparse.index[p]] += fabs(term);
        }
    }
    add_row_products(matrix->dense, x, out, terms);
}

void qpg_multiply_transposed_with_terms(const Matrix *matrix, const double *y, double *out,
                                        double *terms) {
    Sparse sparse = matrix->by_column;
    for (Index j = 0, p = 0; j < matrix->columns; j++) {
        double total = 0, size = 0;
        for (Index end = sparse.start[j + 1]; p < end; p++) {
            double term = sparse.value[p] * y[sparse.index[p]];
            total += term;
            size += fabs(term);
        }
        out[j] = total;
        terms[j] = size;
    }
    for (Index j = matrix->columns; j < padded(matrix->columns); j++)
        out[j] = terms[j] = 0;
    add_row_multiples(matrix->dense, y, out, terms);
}

QPG_INLINE void sparse_squares(Sparse matrix, Index count, int vectors, double *const *given,
                               double *const *out) {
    for (Index j = 0, p = 0; j < count; j++) {
        double total[3] = {0};
        for (Index end = matrix.start[j + 1]; p < end; p++) {
            double square = matrix.value[p] * matrix.value[p];
            for (int v = 0; v < vectors; v++)
                total[v] += square * given[v][matrix.index[p]];
        }
        for (int v = 0; v < vectors; v++)
            out[v][j] = total[v];
    }
}

void qpg_multiply_squares(const Matrix *matrix, double *const x[3], double *const out[3]) {
    DenseRows block = matrix->dense;
    if (block.count < matrix->rows) sparse_squares(matrix->by_row, matrix->rows, 3, x, out);
    for (Index k = 0; k < block.count; k += 2) {
        Vec total[2][3] = {{splat(0)}, {splat(0)}};
        for (Index j = 0; j < block.stride; j += LANES) {
            for (int t = 0; t < 2; t++) {
                Vec entries = load(dense_row(&block, k + t) + j), square = entries * entries;
                for (int v = 0; v < 3; v++)
                    total[t][v] = madd(square, load(x[v] + j), total[t][v]);
            }
        }
        // Backwards, since a row of padding has the index of a real one.
        for (int t = 1; t >= 0; t--) {
            for (int v = 0; v < 3; v++)
                out[v][block.row[k + t]] = vsum(total[t][v]);
        }
    }
}

void qpg_multiply_squares_transposed(const Matrix *matrix, double *const y[2],
                                     double *const out[2]) {
    DenseRows block = matrix->dense;
    sparse_squares(matrix->by_column, matrix->columns, 2, y, out);
    for (Index k = 0; k < block.count; k += TILE) {
        Vec factor[2][TILE];
        for (int v = 0; v < 2; v++) {
            for (int t = 0; t < TILE; t++)
                factor[v][t] = splat(y[v][block.row[k + t]]);
        }
        for (Index j = 0; j < block.stride; j += LANES) {
            Vec total[2] = {splat(0)};
            for (int t = 0; t < TILE; t++) {
                Vec entries = load(dense_row(&block, k + t) + j), square = entries * entries;
                for (int v = 0; v < 2; v++)
                    total[v] = madd(square, factor[v][t], total[v]);
            }
            for (int v = 0; v < 2; v++)
                store(out[v] + j, load(out[v] + j) + total[v]);
        }
    }
}
