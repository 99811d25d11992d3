// What a row's bounds mean, hard or soft. A function of a Vec takes the rows from i on.
#ifndef QPG_BOUNDS_H
#define QPG_BOUNDS_H

#include "model/model.h"

// A bound this many times the size of Ax is how someone has written that there is none.
#define NO_BOUND 1e7

static inline double soft_weight(const Problem *problem, Index i) {
    return problem->soft != NULL ? problem->soft[i] : INF;
}

static inline Mask on_bound(const Problem *problem, Index i, Vec z) {
    Vec l = load(problem->l + i), u = load(problem->u + i);
    return (z == l) | (z == u);
}

// A soft row is none, as its multiplier has limits.
static inline Mask is_equality(const Problem *problem, Index i) {
    Mask equal = load(problem->l + i) == load(problem->u + i);
    return problem->soft != NULL ? equal & (load(problem->soft + i) == INF) : equal;
}

static inline bool row_is_equality(const Problem *problem, Index i) {
    return problem->l[i] == problem->u[i] && soft_weight(problem, i) == INF;
}

static inline Vec within_bounds(const Problem *problem, Index i, Vec z) {
    return vclip(z, load(problem->l + i), load(problem->u + i));
}

// Negative within the bounds.
static inline Vec distance_outside(const Problem *problem, Index i, Vec z) {
    return vmax(load(problem->l + i) - z, z - load(problem->u + i));
}

// A soft row with no quadratic weight pushes with at most its linear one.
static inline Vec within_weights(const Problem *problem, Index i, Vec y) {
    if (problem->soft == NULL) return y;
    Vec most = choose(load(problem->soft_quadratic + i) > 0, splat(INF), load(problem->soft + i));
    return vclip(y, -most, most);
}

typedef struct {
    Vec low, high;
} Ranges;

// Where the rows' values may lie with this y, if it may be off by a share `epsilon`.
static inline Ranges ranges_for(const Problem *problem, Index i, Vec y, double epsilon) {
    Vec l = load(problem->l + i), u = load(problem->u + i), near = splat(0), far = splat(0);
    if (problem->soft != NULL) {
        Vec w = load(problem->soft + i), w2 = load(problem->soft_quadratic + i);
        Vec least = vabs(y) * (1 - epsilon) - w, most = vabs(y) * (1 + epsilon) - w;
        near = choose((least > 0) & (w2 > 0), least / w2, near);
        far = choose(most >= 0, choose(w2 > 0, most / w2, splat(INF)), far);
    }
    return (Ranges){choose(y > 0, u + near, l - far), choose(y < 0, l - near, u + far)};
}

typedef struct {
    double low, high;
} Range;

// The same for one row.
static inline Range range_for(const Problem *problem, Index i, double y, double epsilon) {
    int k = i % LANES;
    Ranges ranges = ranges_for(problem, i - k, splat(y), epsilon);
    return (Range){lane(ranges.low, k), lane(ranges.high, k)};
}

// The z nearest to `value` that goes with y.
static inline Vec nearest_for(const Problem *problem, Index i, Vec value, Vec y) {
    Ranges ranges = ranges_for(problem, i, y, 1e-15);
    return vclip(value, ranges.low, ranges.high);
}

typedef struct {
    Vec z, y;
} Projection;

// z⁺ = Π(z + w/ρ) and y⁺ = w + ρ(z − z⁺), arranged so that no ρ swamps w. For a soft row, Π is the
// proximal step of its penalty: it gives way to the force beyond its linear weight.
static inline Projection project(const Problem *problem, Index i, Vec z, Vec w, Vec rho) {
    Vec l = load(problem->l + i), u = load(problem->u + i);
    Vec past_upper = w + rho * (z - u), past_lower = w + rho * (z - l);
    Mask upper = past_upper >= 0, lower = past_lower <= 0;
    Projection hard = {choose(upper, u, choose(lower, l, vclip(z + w / rho, l, u))),
                       choose(upper, past_upper, choose(lower, past_lower, splat(0)))};
    if (problem->soft == NULL) return hard;
    Vec linear = load(problem->soft + i), quadratic = load(problem->soft_quadratic + i);
    Vec sign = choose(hard.y > 0, splat(1), splat(-1));
    Vec distance = (vabs(hard.y) - linear) / (rho + quadratic);
    return (Projection){choose(distance > 0, hard.z + sign * distance, hard.z),
                        choose(distance > 0, sign * (linear + quadratic * distance), hard.y)};
}

// uᵀy₊ + lᵀy₋
static inline Sum bound_support(const double *l, const double *u, const double *y, Index m) {
    Vec total = splat(0), terms = splat(0);
    for (Index i = 0; i < m; i += LANES) {
        Vec force = load(y + i), lower = choose(force < 0, load(l + i), splat(0));
        Vec term = force * choose(force > 0, load(u + i), lower);
        total += term;
        terms += vabs(term);
    }
    return (Sum){vsum(total), vsum(terms)};
}

#endif
