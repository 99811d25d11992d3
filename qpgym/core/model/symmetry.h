// Makes P exactly symmetric: a lone triangle is mirrored, and rounding is averaged out.
#ifndef QPG_SYMMETRY_H
#define QPG_SYMMETRY_H

#include "linalg/matrix.h"

Sparse qpg_symmetrize_sparse(Runtime *runtime, Sparse P, Index n);
void qpg_symmetrize_dense(Runtime *runtime, DenseRows P);

#endif
