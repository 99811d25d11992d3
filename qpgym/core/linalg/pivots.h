// The diagonal of LDLᵀ, guarded against rounding.
//
// The KKT matrix is quasi-definite, so each pivot's sign is known beforehand. With ρ at 1e8 and σ
// at 1e-8 a pivot can drown in the rounding error of the terms that were summed into it. It is
// then raised to that error, which acts as a proximal term that later iterations undo.
//
// A singular problem leaves a whole block of such pivots, and each multiplies the next one's error.
// A wrong sign measures that error, and *damping* keeps the pivots from there on well above it.
#ifndef QPG_PIVOTS_H
#define QPG_PIVOTS_H

#include "support/vector.h"

// A pivot's least size, relative to the terms summed into it.
#define PIVOT_NOISE 2e-15
// When damped, a pivot of the wrong sign is raised by the first factor. The least size of those
// after it is then the second times its own, up to a limit.
#define DAMPING_OF_PIVOT 1e4
#define DAMPING_OF_REST 100.0
#define MOST_PIVOT_NOISE 1e-10

typedef struct {
    double *value; // The matrix's diagonal before a factorization; the unguarded pivots after it.
    double *guarded, *inverse;
    double *sign;
    double *summed; // The magnitude of the terms summed into each pivot.
    double *noise;  // One number: the least relative size at this point of the factorization.
    bool damped;
} Pivots;

// Record pivot k, and return its inverse. A wrong sign is flipped.
static inline double set_pivot(const Pivots *pivots, Index k, double value, double summed) {
    double size = fabs(value);
    if (pivots->damped && pivots->sign[k] * value < 0) {
        *pivots->noise = clip(DAMPING_OF_REST * size / summed, *pivots->noise, MOST_PIVOT_NOISE);
        size *= DAMPING_OF_PIVOT;
    }
    double guarded = pivots->sign[k] * larger(size, larger(*pivots->noise * summed, 1e-300));
    pivots->value[k] = value;
    pivots->summed[k] = summed;
    pivots->guarded[k] = guarded;
    return pivots->inverse[k] = 1 / guarded;
}

#endif
