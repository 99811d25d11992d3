// Scalars and vectors. Every vector of the solver is padded to whole registers, with values that
// change no sum and no norm, so loops over them need no remainder.
#ifndef QPG_VECTOR_H
#define QPG_VECTOR_H

#include <stdbool.h>
#include <stddef.h>

#include "support/simd.h"

typedef int32_t Index;
#define INF ((double)INFINITY)
enum { PADDING = 8 };

static inline Index round_up(Index count, Index multiple) {
    return (count + multiple - 1) / multiple * multiple;
}
static inline Index padded(Index count) { return round_up(count, PADDING); }
static inline Index lesser(Index a, Index b) { return a < b ? a : b; }
static inline Index greater(Index a, Index b) { return a > b ? a : b; }

// These return their second argument if either is NaN, and compile to one instruction.
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }
// NaN becomes `low`.
static inline double clip(double value, double low, double high) {
    return smaller(larger(value, low), high);
}
static inline Vec vclip(Vec value, Vec low, Vec high) { return vmin(vmax(value, low), high); }

static inline void fill(double *target, Index count, double value) {
    for (Index i = 0; i < count; i++)
        target[i] = value;
}
static inline void copy(const double *source, Index count, double *target) {
    if (count > 0) memcpy(target, source, (size_t)count * sizeof *target);
}

static inline bool is_same(const double *a, const double *b, Index count) {
    return memcmp(a, b, (size_t)count * sizeof *a) == 0;
}

static inline double norm_inf(const double *vector, Index count) {
    Vec norm = splat(0);
    for (Index i = 0; i < count; i += LANES)
        norm = vmax(vabs(load(vector + i)), norm);
    return vlargest(norm);
}

// NaN if any entry is.
static inline double norm_1(const double *vector, Index count) {
    Vec total = splat(0);
    for (Index i = 0; i < count; i += LANES)
        total += vabs(load(vector + i));
    return vsum(total);
}

// target += factor · source
static inline void add_multiple(double *target, double factor, const double *source, Index count) {
    for (Index k = 0; k < count; k += LANES)
        store(target + k, load(target + k) + factor * load(source + k));
}

// aᵀb, and the sum of its terms' magnitudes.
typedef struct {
    double value, terms;
} Sum;

static inline Sum dot(const double *a, const double *b, Index count) {
    Vec total = splat(0), terms = splat(0);
    for (Index i = 0; i < count; i += LANES) {
        Vec term = load(a + i) * load(b + i);
        total += term;
        terms += vabs(term);
    }
    return (Sum){vsum(total), vsum(terms)};
}

// A sum in twice the working precision (Ogita, Rump and Oishi, 2005). It is `value + error`.
typedef struct {
    double value, error;
} ExactSum;

static inline void add_product(ExactSum *sum, double a, double b) {
    // Volatile, or a compiler that fuses multiply-adds would undo the error terms.
    volatile double rounded = a * b;
    double product = rounded, total = sum->value + product, part = total - sum->value;
    sum->error += (sum->value - (total - part)) + (product - part) + fma(a, b, -product);
    sum->value = total;
}

#endif
