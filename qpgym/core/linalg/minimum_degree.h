// Approximate minimum degree ordering (Amestoy, Davis and Duff, 1996).
#ifndef QPG_MINIMUM_DEGREE_H
#define QPG_MINIMUM_DEGREE_H

#include "linalg/graph.h"

// Fill in the nodes in order of elimination.
void qpg_minimum_degree(Runtime *runtime, const Graph *graph, Index *order);

#endif
