// The elimination tree of an ordering and its fill, in time almost linear in the graph.
#ifndef QPG_ELIMINATION_H
#define QPG_ELIMINATION_H

#include "linalg/graph.h"

// A postordered elimination: each subtree is contiguous, which supernodes need.
typedef struct {
    Index *order;   // The nodes in order of elimination. The other arrays are numbered by it.
    Index *parent;  // The number of nodes, for a root.
    Index *below;   // Entries of each column of L under the diagonal.
    double entries; // Their total.
    double work;    // Multiply-adds of one factorization.
} Tree;

Tree qpg_eliminate(Runtime *runtime, const Graph *graph, const Index *order);

#endif
