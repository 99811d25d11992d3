// Vectors for a function's own use.
//
// A Scratch is passed by value. What a function takes from its copy is out of reach of those that
// it calls, and is given back when it returns.
#ifndef QPG_SCRATCH_H
#define QPG_SCRATCH_H

#include "support/vector.h"

// As many as the deepest chain of calls takes. Each list ends with NULL.
enum { SCRATCH_OF_N = 6, SCRATCH_OF_M = 6 };

typedef struct {
    double *const *of_n, *const *of_m;
    Index n, m;
} Scratch;

static inline double *with_clean_padding(double *vector, Index length) {
    if (length > 0) fill(vector + padded(length) - PADDING, PADDING, 0);
    return vector;
}

// The padding is zero, and the entries are anything.
static inline double *take_n(Scratch *scratch) {
    return with_clean_padding(*scratch->of_n++, scratch->n);
}
static inline double *take_m(Scratch *scratch) {
    return with_clean_padding(*scratch->of_m++, scratch->m);
}

#endif
