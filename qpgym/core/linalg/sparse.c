#include "linalg/sparse.h"

Sparse qpg_transpose_pattern(Runtime *runtime, Lifetime lifetime, Sparse matrix, Index rows,
                             Index columns, Index **source) {
    Index count = matrix.start[columns];
    // One entry longer, so that start[i + 1] can be row i's cursor and end up as its end.
    Index *start = ZEROS(runtime, lifetime, Index, rows + 2);
    Index *index = NEW(runtime, lifetime, Index, count);
    Index *from = *source = NEW(runtime, lifetime, Index, count);
    for (Index p = 0; p < count; p++)
        start[matrix.index[p] + 2]++;
    accumulate(start + 1, rows);
    for (Index j = 0; j < columns; j++) {
        for (Index p = matrix.start[j], end = matrix.start[j + 1]; p < end; p++) {
            Index target = start[matrix.index[p] + 1]++;
            index[target] = j;
            from[target] = p;
        }
    }
    return (Sparse){start, index, NULL};
}

Sparse qpg_transpose(Runtime *runtime, Lifetime lifetime, Sparse matrix, Index rows,
                     Index columns) {
    Index *source, count = matrix.start[columns];
    Sparse transpose = qpg_transpose_pattern(runtime, lifetime, matrix, rows, columns, &source);
    transpose.value = NEW(runtime, lifetime, double, count);
    gather(matrix.value, source, count, transpose.value);
    return transpose;
}
