// Each part lists what it holds once, in a function that takes a Walk. That one list allocates it,
// saves it and restores it, so a copy cannot miss anything.
#ifndef QPG_WALK_H
#define QPG_WALK_H

#include "support/runtime.h"

typedef enum { MEASURE_ROOM, PLACE, MEASURE_COPY, SAVE, RESTORE } Errand;

typedef struct {
    Errand errand;
    char *block;
    size_t size, used; // A walk that ends with more used than `size` has skipped the rest.
    Runtime *runtime;  // Only to place.
} Walk;

// Vectors of one length, which are padded. The list ends with NULL.
void qpg_visit_vectors(Walk *walk, Index length, double **const vectors[]);
#define VISIT(walk, length, ...)                                                                   \
    qpg_visit_vectors(walk, length, (double **const[]){__VA_ARGS__, NULL})
// Plain data that has its room already.
void qpg_visit_record(Walk *walk, void *record, size_t size);

// Give room to all that `list` visits. Without `zeroed`, the pages are not touched.
void qpg_place(Runtime *runtime, void (*list)(void *part, Walk *walk), void *part, bool zeroed);

#endif
