// The linear system of an iteration: [P + diag(σ), Aᵀ; A, −diag(ρ)⁻¹] [x; ν] = [a; b].
#ifndef QPG_KKT_H
#define QPG_KKT_H

#include "linalg/dense_ldl.h"
#include "linalg/plan.h"
#include "linalg/scalar_ldl.h"
#include "linalg/supernodes.h"

// A row with at most one entry, eliminated by hand. An empty one has a value of 0.
typedef struct {
    Index row, position;
    double value;
} FoldedRow;

typedef struct {
    qpg_method method;
    const Matrix *P, *A;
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
    Sparse upper;
    Index *upper_source;
    double *P_diagonal;
    double *rhs;
    double factor_work, solve_work; // In sparse multiply-adds.
} KKT;

// With a NULL plan, the matrices are stored dense.
void qpg_analyze_kkt(Runtime *runtime, const Matrix *P, const Matrix *A, const Plan *plan,
                     KKT *kkt);
// Take up new values of P and A.
void qpg_load_kkt(KKT *kkt);
// Returns false if it was stopped.
bool qpg_factor_kkt(const KKT *kkt, const double *sigma, const double *rho);
// Replace the right-hand side in x and ν with the solution.
void qpg_solve_kkt(const KKT *kkt, const double *rho, double *x, double *nu);
// Whether rounding gave some pivot the wrong sign.
bool qpg_has_wrong_sign(const KKT *kkt);
// The largest ratio of the terms summed into a pivot to the pivot: the digits lost.
double qpg_cancellation(const KKT *kkt);

#endif
