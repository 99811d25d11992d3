// What the binding needs of the operating system and the processor. The core needs none of it.
#ifndef QPG_PLATFORM_H
#define QPG_PLATFORM_H

#include <stdbool.h>

// A flag that one thread sets while others read it.
#if defined(_MSC_VER) && !defined(__clang__)
#include <intrin.h>
typedef volatile long SharedFlag;
static inline void set_flag(SharedFlag *flag, bool value) { _InterlockedExchange(flag, value); }
static inline bool is_set(SharedFlag *flag) { return _InterlockedOr(flag, 0) != 0; }
#else
#include <stdatomic.h>
typedef atomic_bool SharedFlag;
static inline void set_flag(SharedFlag *flag, bool value) { atomic_store(flag, value); }
static inline bool is_set(SharedFlag *flag) { return atomic_load(flag); }
#endif

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#define NOMINMAX
#include <windows.h>

static inline double monotonic_seconds(void) {
    LARGE_INTEGER count, frequency;
    QueryPerformanceCounter(&count);
    QueryPerformanceFrequency(&frequency);
    return (double)count.QuadPart / (double)frequency.QuadPart;
}
#else
#include <time.h>

static inline double monotonic_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
#endif

#if defined(__GNUC__) && defined(__x86_64__)
#include <cpuid.h>

static inline bool cpu_has_avx2(void) {
    unsigned a = 0, b = 0, c = 0, d = 0, wanted = bit_FMA | bit_OSXSAVE | bit_AVX;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & wanted) != wanted) return false;
    __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    bool system_saves_registers = (a & 6) == 6;
    return system_saves_registers && __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2);
}
#else
static inline bool cpu_has_avx2(void) { return false; }
#endif

#endif
