// Up-looking sparse LDLᵀ, one entry at a time: the fastest when columns are short.
#ifndef QPG_SCALAR_LDL_H
#define QPG_SCALAR_LDL_H

#include "linalg/elimination.h"
#include "linalg/panel.h"

typedef struct {
    Index size;
    Sparse L;
    Index *column;    // Of each entry of L.
    Sparse by_row;    // L's pattern by rows,
    Index *row_entry; // and where in L each of those entries is.
    double *row;      // The row being eliminated; zero between rows.
} ScalarFactor;

ScalarFactor qpg_analyze_scalar(Runtime *runtime, Sparse upper, const Tree *tree, Index size);
// The pivots' `value` holds the diagonal. Returns false if it was stopped.
bool qpg_factor_scalar(const ScalarFactor *factor, const Factorizer *factorizer, Sparse upper);
void qpg_solve_scalar(const ScalarFactor *factor, const double *inverse, double *x);

#endif
