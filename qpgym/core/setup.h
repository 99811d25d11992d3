// What set-up shares with the updates, and with the Python binding.
#ifndef QPG_SETUP_H
#define QPG_SETUP_H

#include "solver.h"

enum { LARGEST_DIMENSION = INT32_MAX / 8 };

// Check and copy vectors. Huge bounds become infinite, and bounds that differ by rounding equal.
// With a NULL `into` they are only checked.
qpg_fault qpg_read_vectors(Index n, Index m, const double *q, const double *l, const double *u,
                           const Problem *into);
// A checked, sparse copy of a matrix, in the runtime's memory.
qpg_fault qpg_read_matrix(Runtime *runtime, char name, const qpg_matrix *given, Index rows,
                          Index columns, const qpg_settings *settings, Matrix *matrix);
// Whether two problems' P and A are the very same arrays.
bool qpg_share_matrices(const qpg_problem *first, const qpg_problem *second);
// Find what qpg_setup would refuse in the data, at less cost. It skips the matrices that the
// problem shares with `checked`, which may be NULL.
qpg_fault qpg_check_problem(const qpg_problem *problem, const qpg_problem *checked,
                            const qpg_settings *settings, const qpg_host *host);
// Go on from another solver's `state` and `progress`. It must have the same n and m. With
// `same_problem`, this one repeats its factorization, and is not charged for that.
void qpg_adopt_state(Solver *s, const double *state, const Progress *progress, bool same_problem);

#endif
