#include "support/walk.h"

void qpg_visit_record(Walk *walk, void *record, size_t size) {
    if (walk->errand == MEASURE_ROOM || walk->errand == PLACE) return;
    walk->used += size;
    if (walk->used > walk->size || size == 0) return;
    char *place = walk->block + walk->used - size;
    if (walk->errand == SAVE) memcpy(place, record, size);
    if (walk->errand == RESTORE) memcpy(record, place, size);
}

void qpg_visit_vectors(Walk *walk, Index length, double **const vectors[]) {
    size_t size = (size_t)padded(length) * sizeof(double);
    for (; *vectors != NULL; vectors++) {
        if (walk->errand == MEASURE_ROOM) {
            walk->used += size;
        } else if (walk->errand != PLACE) {
            qpg_visit_record(walk, **vectors, size);
        } else if (RED_ZONE > 0) {
            **vectors = ZEROS(walk->runtime, LASTING, double, padded(length));
        } else {
            **vectors = (void *)(walk->block + walk->used);
            walk->used += size;
        }
    }
}

void qpg_place(Runtime *runtime, void (*list)(void *part, Walk *walk), void *part, bool zeroed) {
    Walk room = {.errand = MEASURE_ROOM};
    if (RED_ZONE == 0) list(part, &room);
    char *block = NEW(runtime, LASTING, char, room.used);
    if (zeroed) memset(block, 0, room.used);
    list(part, &(Walk){PLACE, block, .runtime = runtime});
}
