// The KKT matrix as a graph. Its nodes are the variables, then the kept rows. A row with at most
// one entry is folded instead: it is eliminated by hand, which adds ρa² to a diagonal entry.
#ifndef QPG_GRAPH_H
#define QPG_GRAPH_H

#include "linalg/matrix.h"

// Symmetric adjacency lists, sorted and without the diagonal.
typedef struct {
    Index size;
    Index *start, *neighbour;
    Index *source;    // Each edge's entry, counting through P's values and then A's.
    Index *kept_rows; // The only lasting array.
} Graph;

Graph qpg_kkt_graph(Runtime *runtime, const Matrix *P, const Matrix *A);
Index *qpg_inverse_permutation(Runtime *runtime, Lifetime lifetime, const Index *order, Index size);
// The reordered matrix above its diagonal, without its values, which are at `source`.
Sparse qpg_upper_triangle(Runtime *runtime, const Graph *graph, const Index *order,
                          const Index *position, Index **source);

#endif
