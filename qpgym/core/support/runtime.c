#include "support/runtime.h"

#ifdef QPG_RED_ZONES
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size) ((void)(start), (void)(size))
#define ASAN_UNPOISON_MEMORY_REGION(start, size) ((void)(start), (void)(size))
#endif

struct Chunk {
    Chunk *previous;
};

enum { ALIGNMENT = 32, SMALLEST_CHUNK = 48 << 10, LARGEST_SHARED_CHUNK = 1 << 20 };

static size_t misalignment(const char *address) { return (size_t)-(uintptr_t)address % ALIGNMENT; }

static _Noreturn void out_of_memory(Runtime *runtime) {
    qpg_fail(runtime, (qpg_fault){.error = QPG_OUT_OF_MEMORY});
}

// The caller's one block serves the lasting pool from its start, and the other from its end.
static void *take_from_block(Runtime *runtime, Lifetime lifetime, size_t bytes) {
    char *block = runtime->host.memory;
    size_t skipped = misalignment(block), size = runtime->host.memory_size;
    if (size < skipped || runtime->peak > size - skipped) out_of_memory(runtime);
    size_t usable = (size - skipped) / ALIGNMENT * ALIGNMENT, used = runtime->pools[lifetime].used;
    return block + skipped + (lifetime == LASTING ? used - bytes : usable - used);
}

static void add_chunk(Runtime *runtime, Pool *pool, size_t size) {
    Chunk *chunk = runtime->host.allocate(sizeof(Chunk) + size);
    if (chunk == NULL) out_of_memory(runtime);
    chunk->previous = pool->chunk;
    pool->chunk = chunk;
    pool->next = (char *)(chunk + 1);
    pool->end = pool->next + size;
}

static void *take_from_chunks(Runtime *runtime, Pool *pool, size_t bytes) {
    if (pool->chunk == NULL || (size_t)(pool->end - pool->next) < bytes) {
        size_t size = pool->used < LARGEST_SHARED_CHUNK ? pool->used : LARGEST_SHARED_CHUNK;
        size = size > SMALLEST_CHUNK ? size : SMALLEST_CHUNK;
        add_chunk(runtime, pool, (size > bytes ? size : bytes) + ALIGNMENT);
        pool->next += misalignment(pool->next);
    }
    pool->next += bytes;
    return pool->next - bytes;
}

void *qpg_allocate(Runtime *runtime, Lifetime lifetime, size_t count, size_t size) {
    if ((double)count * (double)size > (double)(SIZE_MAX / 4)) out_of_memory(runtime);
    Pool *pool = &runtime->pools[lifetime];
    size_t bytes = (count * size + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT + RED_ZONE;
    pool->used += bytes;
    size_t used = runtime->pools[LASTING].used + runtime->pools[SCRATCH].used;
    if (used > runtime->peak) runtime->peak = used;
    char *array = runtime->host.allocate == NULL ? take_from_block(runtime, lifetime, bytes)
                                                 : take_from_chunks(runtime, pool, bytes);
    ASAN_UNPOISON_MEMORY_REGION(array, count * size);
    ASAN_POISON_MEMORY_REGION(array + count * size, bytes - count * size);
    return array;
}

void *qpg_allocate_zeros(Runtime *runtime, Lifetime lifetime, size_t count, size_t size) {
    void *block = qpg_allocate(runtime, lifetime, count, size);
    return memset(block, 0, count * size);
}

void qpg_rewind(Runtime *runtime, Lifetime lifetime, Pool mark) {
    Chunk *chunk = runtime->pools[lifetime].chunk;
    runtime->pools[lifetime] = mark;
    while (chunk != mark.chunk) {
        Chunk *previous = chunk->previous;
        runtime->host.release(chunk);
        chunk = previous;
    }
}

void qpg_release_all(Runtime runtime) {
    qpg_rewind(&runtime, SCRATCH, (Pool){0});
    qpg_rewind(&runtime, LASTING, (Pool){0});
    ASAN_UNPOISON_MEMORY_REGION(runtime.host.memory, runtime.host.memory_size);
}

_Noreturn void qpg_fail(Runtime *runtime, qpg_fault fault) {
    runtime->fault = fault;
    longjmp(*runtime->escape, 1);
}
