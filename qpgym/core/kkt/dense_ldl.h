// Dense Cholesky, as LDLᵀ, of the reduced system P + σI + Aᵀ diag(ρ) A.
#ifndef QPG_DENSE_LDL_H
#define QPG_DENSE_LDL_H

#include "linalg/panel.h"

typedef struct {
    Panel L;        // Extended by an identity to a multiple of TILE.
    Block weighted; // Some of A's dense rows, each times √ρ, as columns.
    size_t weighted_rows;
    double *row_values; // Room for a vector with an entry per row of A.
} DenseFactor;

DenseFactor qpg_analyze_dense(Runtime *runtime, const Matrix *A, Factorizer *factorizer);
// The pivots' `value` holds the diagonal, but for the dense rows' part. False if it was stopped.
bool qpg_factor_dense(const DenseFactor *factor, const Factorizer *factorizer, const Matrix *P,
                      const Matrix *A, const double *rho);

#endif
