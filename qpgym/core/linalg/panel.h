// Dense LDLᵀ of a panel: a tall, column-major block whose top square is on the diagonal.
#ifndef QPG_PANEL_H
#define QPG_PANEL_H

#include "linalg/gemm.h"
#include "linalg/pivots.h"

enum { WIDE = 64 }; // Columns are updated in blocks this wide, and within them TILE at a time.

// Each column is followed by zeros, as a Block needs.
typedef struct {
    Block block;
    Index height, width;
    Index first; // The index of its first pivot.
} Panel;

// What a factorization works with, besides the matrix.
typedef struct {
    Runtime *runtime;
    qpg_dgemm dgemm;
    Pivots pivots;
    double *scaled; // Room for a block of L·D.
} Factorizer;

// Call a kernel on a number of columns that the compiler can see.
#define WITH_CONSTANT(count, kernel, ...)                                                          \
    ((count) >= TILE ? kernel(TILE, __VA_ARGS__)                                                   \
     : (count) == 3  ? kernel(3, __VA_ARGS__)                                                      \
     : (count) == 2  ? kernel(2, __VA_ARGS__)                                                      \
                     : kernel(1, __VA_ARGS__))

// The first rows of `source` times its columns' pivots, in `factorizer->scaled`.
Block qpg_times_pivots(const Factorizer *factorizer, Block source, Index rows, Index columns,
                       Index first_pivot);
// Factor in place. `summed` is the pivots' `summed` for the panel's own rows, in their order.
// Returns false if it was stopped.
bool qpg_factor_panel(const Factorizer *factorizer, Panel panel, double *summed);

// x is laid out like the panel's rows, and followed by zeros too.
void qpg_forward_substitute(Panel panel, double *x);
// It also divides by D.
void qpg_back_substitute(Panel panel, const double *inverse, double *x);

#endif
