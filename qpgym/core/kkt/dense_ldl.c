#include "kkt/dense_ldl.h"

#include "kkt/kkt.h"

enum { ROWS_AT_ONCE = 256 };

DenseFactor qpg_analyze_dense(Runtime *runtime, const Matrix *A, Factorizer *factorizer) {
    Index size = round_up(A->columns, TILE);
    // Columns that lie a multiple of 1 KiB apart would compete for the same cache sets.
    size_t stride = (size_t)size + (size % 128 == 0 ? 2 * TILE : 0);
    size_t rows = (size_t)lesser(A->dense.count, ROWS_AT_ONCE);
    Block L = {ZEROS(runtime, LASTING, double, stride *(size_t)size), stride};
    Block weighted = {NEW(runtime, LASTING, double, stride *rows), stride};
    factorizer->scaled = NEW(runtime, LASTING, double, (size_t)lesser(size, WIDE) * (size_t)size);
    double *row_values = ZEROS(runtime, LASTING, double, padded(A->rows));
    return (DenseFactor){{L, size, size, 0}, weighted, rows, row_values};
}

static void load_P(Panel L, const Matrix *P, const double *diagonal) {
    const Sparse *sparse = &P->by_column;
    for (Index j = 0; j < L.width; j++) {
        double *column = block_at(L.block, 0, j).value;
        bool dense = j < P->dense.count;
        for (Index i = j / TILE * TILE; i < L.height; i += LANES) {
            store(column + i, dense ? load(dense_row(&P->dense, j) + i) : splat(0));
        }
        if (j < P->columns) {
            for (Index p = sparse->start[j]; p < sparse->start[j + 1]; p++) {
                column[sparse->index[p]] = sparse->value[p];
            }
        }
        column[j] = j < P->columns ? diagonal[j] : 1;
    }
}

static bool add_rows(const DenseFactor *factor, const Factorizer *factorizer, DenseRows rows,
                     const double *rho) {
    Index size = factor->L.width;
    for (Index k = 0; k < rows.count;) {
        Index count = 0;
        for (; k < rows.count && count < ROWS_AT_ONCE; k++) {
            if (rho[rows.row[k]] <= NO_RHO) continue;
            const double *source = dense_row(&rows, k);
            double *target = block_at(factor->weighted, 0, count++).value;
            double root = sqrt(rho[rows.row[k]]);
            for (Index j = 0; j < size; j += LANES)
                store(target + j, load(source + j) * root);
        }
        qpg_lower_product(factorizer->dgemm, (Product){size, size, count, 1, false},
                          factor->weighted, factor->weighted, factor->L.block);
        if (should_stop(factorizer->runtime, (double)size * size * count / 8)) return false;
    }
    return true;
}

bool qpg_factor_dense(const DenseFactor *factor, const Factorizer *factorizer, const Matrix *P,
                      const Matrix *A, const double *rho) {
    Panel L = factor->L;
    double *summed = factorizer->pivots.summed;
    load_P(L, P, factorizer->pivots.value);
    if (!add_rows(factor, factorizer, A->dense, rho)) return false;
    for (Index j = 0; j < L.width; j++)
        summed[j] = fabs(*block_at(L.block, j, j).value);
    return qpg_factor_panel(factorizer, L, summed);
}
