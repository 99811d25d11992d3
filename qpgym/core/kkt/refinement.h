// Solutions of the system that the factor only stands for: one without σ, and with stiffer rows.
#ifndef QPG_REFINEMENT_H
#define QPG_REFINEMENT_H

#include "kkt/kkt.h"

typedef struct {
    double *x, *y;
} Pair;

// [P, Aᵀ; A, −diag(give)] solution = sign · right. A row without weight in the factor takes no
// part.
typedef struct {
    const double *give;
    Pair right;
    double sign;
    double dual_tolerance, primal_tolerance;
} ExactSystem;

// Room for as many directions as fit in `bytes`. With none, nothing is refined.
// Returns the bytes that it took.
size_t qpg_allocate_refinement(KKT *kkt, size_t bytes);
// Improve a solution. Returns its residual's largest ratio to the tolerance.
double qpg_refine(const KKT *kkt, const ExactSystem *system, Pair solution, Scratch scratch);

#endif
