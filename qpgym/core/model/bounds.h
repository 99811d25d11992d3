// What a row's bounds mean. Each function takes the register of rows that begins at i.
#ifndef QPG_BOUNDS_H
#define QPG_BOUNDS_H

#include "model/model.h"

static inline Mask on_bound(const Problem *problem, Index i, Vec z) {
    return (z == load(problem->l + i)) | (z == load(problem->u + i));
}

static inline Mask is_equality(const Problem *problem, Index i) {
    return load(problem->l + i) == load(problem->u + i);
}

static inline Vec within_bounds(const Problem *problem, Index i, Vec z) {
    return vclip(z, load(problem->l + i), load(problem->u + i));
}

typedef struct {
    Vec z, y;
} Projection;

// z⁺ = Π(z + w/ρ) and y⁺ = w + ρ(z − z⁺), arranged so that no ρ swamps w.
static inline Projection project(const Problem *problem, Index i, Vec z, Vec w, Vec rho) {
    Vec l = load(problem->l + i), u = load(problem->u + i);
    Vec past_upper = w + rho * (z - u), past_lower = w + rho * (z - l);
    Mask upper = past_upper >= 0, lower = past_lower <= 0;
    return (Projection){choose(upper, u, choose(lower, l, vclip(z + w / rho, l, u))),
                        choose(upper, past_upper, choose(lower, past_lower, splat(0)))};
}

// uᵀy₊ + lᵀy₋
static inline Sum bound_support(const Problem *problem, const double *y, Index m) {
    Vec total = splat(0), terms = splat(0);
    for (Index i = 0; i < m; i += LANES) {
        Vec force = load(y + i), lower = choose(force < 0, load(problem->l + i), splat(0));
        Vec term = force * choose(force > 0, load(problem->u + i), lower);
        total += term;
        terms += vabs(term);
    }
    return (Sum){vsum(total), vsum(terms)};
}

#endif
