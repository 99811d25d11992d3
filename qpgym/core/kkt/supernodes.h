// Left-looking supernodal LDLᵀ (Ng and Peyton's method): the fastest with much fill. A supernode
// is a run of columns that share their rows, stored as one dense panel.
#ifndef QPG_SUPERNODES_H
#define QPG_SUPERNODES_H

#include "linalg/bundle.h"
#include "linalg/elimination.h"

enum { NARROW_AT_ONCE = 16 };

typedef struct {
    Index count;
    Index *first;            // Each supernode's first column.
    Index *row_start, *rows; // Its rows, beginning with its own columns.
    size_t *value_start;
    double *value;        // The panels, one after another.
    size_t *entry_target; // Where in `value` each entry of the matrix's triangle goes.
    Sparse updates;       // For each supernode, the earlier ones that update it,
    Index *update_row;    // and where in `rows` they reach it.
    Index *local_row;     // Each row's place in the supernode in hand.
    Index *relative_row;  // The same, for the rows of the one that updates it.
    double *gathered, *product;
    double *left, *right; // Room for NARROW_AT_ONCE single columns of L, and of L·D.
} Supernodes;

// With room for the zeros that a Block needs, and aligned if that could matter.
static inline size_t panel_stride(Index height, Index width) {
    Index least = height + TILE - 1;
    return (size_t)(width < TILE ? least : round_up(least, TILE));
}

Supernodes qpg_analyze_supernodes(Runtime *runtime, Sparse upper, const Tree *tree, Index size,
                                  Factorizer *factorizer);
// The pivots' `value` holds the diagonal. Returns false if it was stopped.
bool qpg_factor_supernodes(const Supernodes *factor, const Factorizer *factorizer, Sparse upper);
void qpg_solve_supernodes(const Supernodes *factor, const double *inverse, double *x);
void qpg_solve_supernodes_bundle(const Supernodes *factor, const double *inverse, Bundle *x);

#endif
