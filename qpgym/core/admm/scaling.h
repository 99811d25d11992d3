#ifndef QPG_SCALING_H
#define QPG_SCALING_H

#include "solver.h"

// Choose D, E and c for the original problem.
void qpg_choose_scaling(Solver *s);
// Apply them to the matrices, and to the vectors.
void qpg_scale_matrices(Solver *s);
void qpg_scale_vectors(Solver *s);
// Whether updates have moved the data's magnitudes far from those that were equilibrated.
bool qpg_scaling_is_stale(Solver *s, bool new_matrices);

#endif
