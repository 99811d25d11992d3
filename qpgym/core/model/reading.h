// From the caller's matrices to checked ones. This code trusts only the lengths that it is given,
// and not even that the caller's arrays stay the same while it reads them.
#ifndef QPG_READING_H
#define QPG_READING_H

#include "linalg/matrix.h"

// A matrix whose entries are checked and counted, and whose storage is still to be chosen.
typedef struct {
    char name; // 'P' is symmetric.
    Index rows, columns;
    qpg_matrix given;
    Sparse tidy; // A sorted copy without duplicates, unless the matrix is given dense.
    Index *in_row, *in_column;
    size_t nonzeros;
} Survey;

Survey qpg_survey(Runtime *runtime, char name, const qpg_matrix *given, Index rows, Index columns,
                  const qpg_settings *settings);
Matrix qpg_store_sparse(Runtime *runtime, const Survey *survey);
Matrix qpg_store_dense(Runtime *runtime, const Survey *survey);

#endif
