// The core's side of its host: memory, faults and being stopped.
//
// All memory is in two pools that are released whole. So set-up code never checks an allocation
// or passes a fault up: it leaves by longjmp, to a public function that has set `escape`.
#ifndef QPG_RUNTIME_H
#define QPG_RUNTIME_H

#include <setjmp.h>

#include "qpgym.h"
#include "support/vector.h"

typedef enum { LASTING, SCRATCH } Lifetime; // As long as the solver, or as its set-up.

// With QPG_RED_ZONES, AddressSanitizer guards this many bytes after every array. That takes more
// memory than a plain build's qpg_memory_needed.
#ifdef QPG_RED_ZONES
enum { RED_ZONE = 64 };
#else
enum { RED_ZONE = 0 };
#endif

typedef struct Chunk Chunk;
typedef struct {
    Chunk *chunk;
    char *next, *end;
    size_t used;
} Pool;

typedef struct {
    qpg_host host;
    Pool pools[2]; // By lifetime.
    size_t peak;
    jmp_buf *escape;
    qpg_fault fault;
    double work; // Of the solve in hand, in sparse multiply-adds.
    double work_since_asking;
    bool stopped; // It stays set until a public function clears it.
} Runtime;

void *qpg_allocate(Runtime *runtime, Lifetime lifetime, size_t count, size_t size);
void *qpg_allocate_zeros(Runtime *runtime, Lifetime lifetime, size_t count, size_t size);
// Give back all that was allocated since the pool was `mark`.
void qpg_rewind(Runtime *runtime, Lifetime lifetime, Pool mark);
// It takes a copy, since the runtime may live in the memory that it releases.
void qpg_release_all(Runtime runtime);
_Noreturn void qpg_fail(Runtime *runtime, qpg_fault fault);

#define NEW(runtime, lifetime, type, count)                                                        \
    ((type *)qpg_allocate(runtime, lifetime, (size_t)(count), sizeof(type)))
#define ZEROS(runtime, lifetime, type, count)                                                      \
    ((type *)qpg_allocate_zeros(runtime, lifetime, (size_t)(count), sizeof(type)))

#define WORK_BETWEEN_ASKING 1e6

// Count some work, and now and then ask the host whether to go on.
static inline bool should_stop(Runtime *runtime, double work) {
    runtime->work_since_asking += work;
    if (runtime->work_since_asking > WORK_BETWEEN_ASKING && !runtime->stopped) {
        runtime->work_since_asking = 0;
        const qpg_host *host = &runtime->host;
        runtime->stopped = host->should_stop != NULL && host->should_stop(host->context);
    }
    return runtime->stopped;
}

// The same, for set-up.
static inline void checkpoint(Runtime *runtime, double work) {
    if (should_stop(runtime, work)) qpg_fail(runtime, (qpg_fault){.error = QPG_STOPPED});
}

#endif
