// The diagonal of LDLᵀ, guarded against rounding.
//
// The KKT matrix is quasi-definite, so each pivot's sign is known beforehand. With ρ at 1e8 and σ
// at 1e-8 a pivot can drown in the rounding error of the terms that were summed into it. It is
// then raised to that error, which acts as a proximal term that later iterations undo.
#ifndef QPG_PIVOTS_H
#define QPG_PIVOTS_H

#include "support/vector.h"

// A pivot's least size, relative to the terms summed into it.
#define PIVOT_NOISE 2e-15

typedef struct {
    double *value; // The matrix's diagonal before a factorization; the unguarded pivots after it.
    double *guarded, *inverse;
    double *sign;
    double *summed; // The magnitude of the terms summed into each pivot.
} Pivots;

// Record pivot k, and return its inverse. A wrong sign is flipped.
static inline double set_pivot(const Pivots *pivots, Index k, double value, double summed) {
    double guarded = pivots->sign[k] * larger(fabs(value), larger(PIVOT_NOISE * summed, 1e-300));
    pivots->value[k] = value;
    pivots->summed[k] = summed;
    pivots->guarded[k] = guarded;
    return pivots->inverse[k] = 1 / guarded;
}

#endif
