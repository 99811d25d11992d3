// What the KKT system shares with its three back ends. No other room includes this.
#ifndef QPG_FACTOR_H
#define QPG_FACTOR_H

#include "kkt/dense_ldl.h"
#include "kkt/kkt.h"
#include "kkt/scalar_ldl.h"
#include "kkt/supernodes.h"

// A row with at most one entry, eliminated by hand. An empty one has a value of 0.
typedef struct {
    Index row, position;
    double value;
} FoldedRow;

typedef struct {
    // Sets `size` and `position`. The dense one gets no plan.
    void (*analyze)(Factor *factor, Runtime *runtime, const Plan *plan);
    // The pivots' `value` holds the diagonal. Returns false if it was stopped.
    bool (*factorize)(const Factor *factor, const double *rho);
    void (*solve)(const Factor *factor, const double *rho, double *x, double *nu);
    // With the factored matrix alone, in the order of elimination.
    void (*solve_bundle)(const Factor *factor, Bundle *x);
} Backend;

const Backend *qpg_backend(qpg_method method);

struct Factor {
    const Backend *backend;
    const Model *model;
    Index size; // Of the system that is factored.
    union {
        DenseFactor dense;
        ScalarFactor scalar;
        Supernodes supernodal;
    };
    Factorizer factorizer;
    Index *position; // Each node's place in the elimination order.
    Index *kept_rows;
    FoldedRow *folded;
    Index folded_count;
    Sparse upper; // Only a sparse back end has it.
    Index *upper_source;
    double *rhs;
    double *krylov; // Two pairs of vectors for each direction of a refinement.
    int directions;
};

#endif
