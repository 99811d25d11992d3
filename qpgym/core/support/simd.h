// Vector registers as a type with the usual operators.
//
// A build for AVX2 has four doubles in a Vec, one for SSE2 or NEON has two, and any other has a
// plain double. The Python package holds an AVX2 build and a portable one, and picks at import.
#ifndef QPG_SIMD_H
#define QPG_SIMD_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__) && defined(__AVX2__) && defined(__FMA__)
#include <immintrin.h>
#define QPG_AVX2
#define QPG_VECTOR_BYTES 32
#elif defined(__GNUC__) && (defined(__SSE2__) || defined(__aarch64__)) && !defined(QPG_NO_VECTORS)
#define QPG_VECTOR_BYTES 16
#endif

#ifdef __GNUC__
// For kernels whose tile sizes are arguments, which must become constants.
#define QPG_INLINE static inline __attribute__((always_inline))
#else
#define QPG_INLINE static inline
#endif

#ifdef QPG_VECTOR_BYTES
enum { LANES = QPG_VECTOR_BYTES / 8, SINGLE_LANES = QPG_VECTOR_BYTES / 4 };
typedef double Vec __attribute__((vector_size(QPG_VECTOR_BYTES)));
typedef float Singles __attribute__((vector_size(QPG_VECTOR_BYTES)));
typedef __typeof__((Vec){0} < (Vec){0}) Mask;
typedef __typeof__((Singles){0} < (Singles){0}) SinglesMask;

QPG_INLINE Vec choose(Mask mask, Vec yes, Vec no) {
#ifdef QPG_AVX2
    return _mm256_blendv_pd(no, yes, (Vec)mask);
#else
    return (Vec)((mask & (Mask)yes) | (~mask & (Mask)no));
#endif
}
QPG_INLINE Singles choose_singles(SinglesMask mask, Singles yes, Singles no) {
    return (Singles)((mask & (SinglesMask)yes) | (~mask & (SinglesMask)no));
}
QPG_INLINE Vec vabs(Vec a) { return (Vec)((Mask)a & INT64_MAX); }
QPG_INLINE double lane(Vec a, int k) { return a[k]; }
#else
enum { LANES = 1, SINGLE_LANES = 1 };
typedef double Vec;
typedef float Singles;
typedef int Mask;
typedef int SinglesMask;

QPG_INLINE Vec choose(Mask mask, Vec yes, Vec no) { return mask ? yes : no; }
QPG_INLINE Singles choose_singles(SinglesMask mask, Singles yes, Singles no) {
    return mask ? yes : no;
}
QPG_INLINE Vec vabs(Vec a) { return fabs(a); }
QPG_INLINE double lane(Vec a, int k) { return (void)k, a; }
#endif

QPG_INLINE Vec splat(double value) { return value - (Vec){0}; }
QPG_INLINE Singles splat_single(float value) { return value - (Singles){0}; }

QPG_INLINE Vec load(const double *source) {
    Vec value;
    memcpy(&value, source, sizeof value);
    return value;
}
QPG_INLINE Singles load_singles(const float *source) {
    Singles value;
    memcpy(&value, source, sizeof value);
    return value;
}

#ifdef QPG_VECTOR_BYTES
// Unlike memcpy, these tell the compiler that no pointer or size is being overwritten.
typedef Vec UnalignedVec __attribute__((aligned(8)));
typedef Singles UnalignedSingles __attribute__((aligned(4)));
#else
typedef Vec UnalignedVec;
typedef Singles UnalignedSingles;
#endif
QPG_INLINE void store(double *target, Vec value) { *(UnalignedVec *)target = value; }
QPG_INLINE void store_singles(float *target, Singles value) { *(UnalignedSingles *)target = value; }

// vmax and vmin return their second argument if either is NaN.
#ifdef QPG_AVX2
QPG_INLINE Vec vmax(Vec a, Vec b) { return _mm256_max_pd(a, b); }
QPG_INLINE Vec vmin(Vec a, Vec b) { return _mm256_min_pd(a, b); }
QPG_INLINE Vec vsqrt(Vec a) { return _mm256_sqrt_pd(a); }
QPG_INLINE Vec madd(Vec a, Vec b, Vec c) { return _mm256_fmadd_pd(a, b, c); }
QPG_INLINE Singles madd_singles(Singles a, Singles b, Singles c) {
    return _mm256_fmadd_ps(a, b, c);
}
QPG_INLINE Singles positive_part(Singles a) { return _mm256_max_ps(a, splat_single(0)); }
QPG_INLINE double vsum(Vec a) {
    __m128d half = _mm256_castpd256_pd128(a) + _mm256_extractf128_pd(a, 1);
    return half[0] + half[1];
}
#else
QPG_INLINE Vec vmax(Vec a, Vec b) { return choose(a > b, a, b); }
QPG_INLINE Vec vmin(Vec a, Vec b) { return choose(a < b, a, b); }
QPG_INLINE Vec vsqrt(Vec a) {
    double roots[LANES];
    for (int k = 0; k < LANES; k++)
        roots[k] = sqrt(lane(a, k));
    return load(roots);
}
QPG_INLINE Vec madd(Vec a, Vec b, Vec c) { return a * b + c; }
QPG_INLINE Singles madd_singles(Singles a, Singles b, Singles c) { return a * b + c; }
QPG_INLINE Singles positive_part(Singles a) { return choose_singles(a > 0, a, splat_single(0)); }
QPG_INLINE double vsum(Vec a) { return LANES > 1 ? lane(a, 0) + lane(a, LANES - 1) : lane(a, 0); }
#endif

// Store in single precision.
QPG_INLINE void narrow(float *target, Vec value) {
#ifdef QPG_AVX2
    _mm_storeu_ps(target, _mm256_cvtpd_ps(value));
#else
    for (int k = 0; k < LANES; k++)
        target[k] = (float)lane(value, k);
#endif
}

QPG_INLINE double vlargest(Vec a) {
    double largest = lane(a, 0);
    for (int k = 1; k < LANES; k++)
        largest = lane(a, k) > largest ? lane(a, k) : largest;
    return largest;
}
QPG_INLINE bool any(Mask mask) {
#ifdef QPG_AVX2
    return _mm256_movemask_pd((Vec)mask) != 0;
#elif defined(QPG_VECTOR_BYTES)
    return (mask[0] | mask[1]) != 0;
#else
    return mask != 0;
#endif
}
// 1 where the mask holds, and 0 elsewhere.
QPG_INLINE Vec indicator(Mask mask) { return choose(mask, splat(1), splat(0)); }

#endif
