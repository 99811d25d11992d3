// The problem, in the user's units and scaled. docs/algorithm.md has the equations.
#ifndef QPG_MODEL_H
#define QPG_MODEL_H

#include "model/reading.h"
#include "support/scratch.h"

// Bounds of 1e20 are infinite, as in MPS files, even once something has been added to them.
#define INFINITE_BOUND 0.999999e20
enum { LARGEST_DIMENSION = INT32_MAX / 8 };
#define NO_FAULT ((qpg_fault){.error = QPG_OK})

// An absent bound is infinite. The padding is variables without cost, and rows 0 = 0.
typedef struct {
    Matrix P, A;
    double *q, *l, *u;
    double *soft,
        *soft_quadratic; // NULL if no row can be soft. A hard row has a linear weight of ∞.
} Problem;

// The scaled problem is P̄ = c·DPD, q̄ = c·Dq, Ā = EAD, l̄ = El and ū = Eu.
typedef struct {
    qpg_scaling kind;
    double *variables, *rows; // D and E.
    double cost;              // c
} Scaling;

typedef struct {
    Index n, m;
    Problem original, scaled;
    Scaling scaling;
    double *P_diagonal;      // Of the scaled P,
    double P_norm;           // and the mean of its columns' norms.
    bool has_linear_weights; // If none were given, the rows with a quadratic one are soft.
    bool ignores_q;          // While a solve only settles whether the problem is feasible.
} Model;

static inline double q_weight(const Model *model) { return !model->ignores_q; }

// Check and copy vectors. Huge bounds become infinite, and bounds that differ by rounding equal.
// With a NULL `into` they are only checked.
qpg_fault qpg_read_vectors(Index n, Index m, const double *q, const double *l, const double *u,
                           const Problem *into);
// A NULL vector passes.
qpg_fault qpg_check_finite(char name, const double *vector, Index count);

// Put the caller's entries in their places in `matrix`, and zeros in the others.
qpg_fault qpg_place_entries(char name, const qpg_matrix *given, Matrix *matrix);
void qpg_copy_values(const Matrix *source, Matrix *target);

#endif
