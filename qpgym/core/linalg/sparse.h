// Compressed sparse storage.
#ifndef QPG_SPARSE_H
#define QPG_SPARSE_H

#include "support/runtime.h"

// Compressed columns, or rows.
typedef struct {
    Index *start, *index;
    double *value;
} Sparse;

static inline Index length_of(const Index *start, Index column) {
    return start[column + 1] - start[column];
}

// Turn the counts in start[1..columns] into column starts, and return their total.
static inline Index accumulate(Index *start, Index columns) {
    for (Index j = 0; j < columns; j++)
        start[j + 1] += start[j];
    return start[columns];
}

// The transpose's pattern, sorted, without values. `source` gets where each entry came from.
Sparse qpg_transpose_pattern(Runtime *runtime, Lifetime lifetime, Sparse matrix, Index rows,
                             Index columns, Index **source);
Sparse qpg_transpose(Runtime *runtime, Lifetime lifetime, Sparse matrix, Index rows, Index columns);

static inline void gather(const double *values, const Index *source, Index count, double *target) {
    for (Index p = 0; p < count; p++)
        target[p] = values[source[p]];
}

static inline void scatter(const double *values, const Index *place, Index count, double *target) {
    for (Index p = 0; p < count; p++)
        target[place[p]] = values[p];
}

#endif
