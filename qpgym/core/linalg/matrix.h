// P or A, as the sum of a sparse part and a block of dense rows. A sparse problem has no such
// block. A dense one keeps in the sparse part only its rows with one entry, which are bounds.
#ifndef QPG_MATRIX_H
#define QPG_MATRIX_H

#include "linalg/sparse.h"

enum { TILE = 4 }; // Dense kernels take this many rows or columns at once.

typedef struct {
    Index count;  // Rows of zeros follow, up to a multiple of TILE.
    Index stride; // The columns, likewise rounded up.
    Index *row;   // Which row of the matrix each one is, in increasing order.
    double *value;
} DenseRows;

typedef struct {
    Index rows, columns;
    Sparse by_column;
    Sparse by_row; // Only in the scaled problem. P's is its `by_column`.
    Index *source; // Where in `by_column` each entry of A's `by_row` is.
    DenseRows dense;
    size_t nonzeros;
} Matrix;

static inline Index sparse_entries(const Matrix *matrix) {
    return matrix->by_column.start[matrix->columns];
}
static inline double *dense_row(const DenseRows *block, Index k) {
    return block->value + (size_t)k * (size_t)block->stride;
}
static inline size_t dense_entries(const DenseRows *block) {
    return (size_t)round_up(block->count, TILE) * (size_t)block->stride;
}

// Multiply-adds that a dense product with a vector does in the time of one indexed, sparse one.
#define VECTOR_SPEEDUP 5.0

static inline double product_work(const Matrix *matrix) {
    return sparse_entries(matrix) + (double)dense_entries(&matrix->dense) / VECTOR_SPEEDUP +
           matrix->rows;
}

// out = M x, which needs `by_row`, and out = Mᵀ y.
void qpg_multiply(const Matrix *matrix, const double *x, double *out);
void qpg_multiply_transposed(const Matrix *matrix, const double *y, double *out);
// The same, with terms = |M||x| or |M|ᵀ|y|.
void qpg_multiply_with_terms(const Matrix *matrix, const double *x, double *out, double *terms);
void qpg_multiply_transposed_with_terms(const Matrix *matrix, const double *y, double *out,
                                        double *terms);
// Products with the matrix of squared entries, of several vectors in one pass.
void qpg_multiply_squares(const Matrix *matrix, double *const x[3], double *const out[3]);
void qpg_multiply_squares_transposed(const Matrix *matrix, double *const y[2],
                                     double *const out[2]);

// row_norm[i] = maxⱼ |Mᵢⱼ| column_scale[j], and column_norm[j] = maxᵢ |Mᵢⱼ| row_scale[i].
// Either norm may be NULL.
void qpg_largest_entries(const Matrix *matrix, const double *row_scale, const double *column_scale,
                         double *row_norm, double *column_norm);

// A matrix with the same pattern, and room for its own values by columns and by rows.
Matrix qpg_matrix_like(Runtime *runtime, const Matrix *original, bool symmetric);
// scaled = factor · diag(left) original diag(right). The two may be the same matrix.
void qpg_scale_matrix(const Matrix *original, const double *left, const double *right,
                      double factor, Matrix *scaled);
// One row, which needs `by_row`: its entries, and its product with a vector.
typedef struct {
    Index count;
    const Index *index; // NULL if it is dense.
    const double *value;
} RowEntries;
RowEntries qpg_row_entries(const Matrix *matrix, Index row);
double qpg_row_product(const Matrix *matrix, Index row, const double *x);
void qpg_diagonal(const Matrix *matrix, double *diagonal);
// Where an entry is stored, by columns, or NULL.
double *qpg_find_entry(const Matrix *matrix, Index row, Index column);

// Copy out compressed columns, unless `start` is NULL, and return their number of entries.
size_t qpg_write_columns(const Matrix *matrix, bool keep_zeros, Index *start, Index *index,
                         double *value);

// Visit the nonzeros of a column, in order: for (Entry e = {0}; qpg_next_in_column(M, j, &e);).
// This is for code that runs seldom.
typedef struct {
    Index row;
    double value;
    Index sparse_seen, dense_seen;
} Entry;
bool qpg_next_in_column(const Matrix *matrix, Index column, Entry *entry);

#endif
