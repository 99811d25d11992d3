// Makes P exactly symmetric: a lone triangle is mirrored, and rounding is averaged out.
#ifndef QPG_SYMMETRY_H
#define QPG_SYMMETRY_H

#include "linalg/matrix.h"

Sparse qpg_symmetrize_sparse(Runtime *runtime, Sparse P, Index n);
// For a P whose pattern is symmetric. Unless it is `strict`, triangles that differ are no fault,
// and the upper one holds. `room` is two vectors of n.
qpg_fault qpg_symmetrize_in_place(Matrix *P, bool strict, double *const room[2]);

#endif
