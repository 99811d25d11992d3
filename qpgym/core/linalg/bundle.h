// TILE vectors that are worked on together, entry by entry. That fills the registers even where the
// matrix is sparse or small. No vector's bits depend on the others.
#ifndef QPG_BUNDLE_H
#define QPG_BUNDLE_H

#include "linalg/panel.h"

enum { BUNDLE_PARTS = TILE / LANES };

// One entry of each vector.
typedef struct {
    Vec part[BUNDLE_PARTS];
} Bundle;

QPG_INLINE double *members(Bundle *bundle) { return (double *)bundle; }

// total + factor · bundle
QPG_INLINE Bundle plus_multiple(Bundle total, double factor, Bundle bundle) {
    for (int k = 0; k < BUNDLE_PARTS; k++)
        total.part[k] = madd(splat(factor), bundle.part[k], total.part[k]);
    return total;
}

QPG_INLINE Bundle multiple(double factor, Bundle bundle) {
    for (int k = 0; k < BUNDLE_PARTS; k++)
        bundle.part[k] *= factor;
    return bundle;
}

QPG_INLINE bool is_zero(Bundle bundle) {
    Mask nonzero = bundle.part[0] != 0;
    for (int k = 1; k < BUNDLE_PARTS; k++)
        nonzero |= bundle.part[k] != 0;
    return !any(nonzero);
}

QPG_INLINE void unbundle(Bundle bundle, double *const vectors[TILE], Index i) {
    for (int t = 0; t < TILE; t++)
        vectors[t][i] = lane(bundle.part[t / LANES], t % LANES);
}

// As for one vector. The panel's row i is x[rows[i]], or x[panel.first + i] if `rows` is NULL.
void qpg_forward_substitute_bundle(Panel panel, const Index *rows, Bundle *x);
void qpg_back_substitute_bundle(Panel panel, const Index *rows, const double *inverse, Bundle *x);
// It needs `by_row`.
void qpg_multiply_bundle(const Matrix *matrix, const Bundle *x, double *const out[TILE]);

#endif
