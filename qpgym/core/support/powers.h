// Logarithms and powers of ten without calls, so that loops over them vectorize.
#ifndef QPG_POWERS_H
#define QPG_POWERS_H

#include "support/vector.h"

#define LOG2_OF_10 3.321928094887362
#define BITS_OF_ONE 0x3F800000U // In single precision.
#define BITS_PER_DECADE (LOG2_OF_10 * (1 << 23))

// To a few percent of a decade, from a float's own bits.
static inline float rough_log10(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return (float)(int32_t)(bits - BITS_OF_ONE) * (float)(1 / BITS_PER_DECADE);
}

// Its inverse, for exponents within ±37.
static inline float rough_exp10(double exponent) {
    int32_t bits = (int32_t)(exponent * BITS_PER_DECADE + BITS_OF_ONE);
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

// To about 1e-14, for exponents within ±300: a power of two times a Taylor series.
static inline double power_of_ten(double exponent) {
    const double rounder = 6755399441055744.0; // Adding 1.5·2⁵² leaves an integer in the low bits.
    double octaves = exponent * LOG2_OF_10, shifted = octaves + rounder;
    double t = (octaves - (shifted - rounder)) * 0.6931471805599453, t2 = t * t, t4 = t2 * t2;
    double low = (1 + t) + t2 * (1.0 / 2 + t * (1.0 / 6));
    double middle = (1.0 / 24 + t * (1.0 / 120)) + t2 * (1.0 / 720 + t * (1.0 / 5040));
    double high = (1.0 / 40320 + t * (1.0 / 362880)) + t2 * (1.0 / 3628800 + t * (1.0 / 39916800));
    uint64_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 1023) << 52;
    double power_of_two;
    memcpy(&power_of_two, &bits, sizeof bits);
    return power_of_two * (low + t4 * (middle + t4 * high));
}

#endif
