// Up-looking sparse LDLᵀ, one entry at a time: the fastest when columns are short. The last
// columns are often nearly full and hold most of the work, so those form a dense tail.
#ifndef QPG_SCALAR_LDL_H
#define QPG_SCALAR_LDL_H

#include "linalg/bundle.h"
#include "linalg/elimination.h"

typedef struct {
    Index size;
    Sparse L;          // The columns before the tail.
    Index *tail_entry; // Where each of those reaches the tail's rows.
    Sparse by_row;     // L's pattern by rows,
    Index *row_entry;  // and where in L each of those entries is.
    double *row;       // The row being eliminated; zero between rows.
    Panel tail;
    Block left, right; // Room for some columns of L, and of L·D, in the tail's rows.
    double *gathered;  // A vector over those rows.
} ScalarFactor;

ScalarFactor qpg_analyze_scalar(Runtime *runtime, Sparse upper, const Tree *tree, Index size,
                                Factorizer *factorizer);
// The pivots' `value` holds the diagonal. Returns false if it was stopped.
bool qpg_factor_scalar(const ScalarFactor *factor, const Factorizer *factorizer, Sparse upper);
void qpg_solve_scalar(const ScalarFactor *factor, const double *inverse, double *x);
void qpg_solve_scalar_bundle(const ScalarFactor *factor, const double *inverse, Bundle *x);

#endif
