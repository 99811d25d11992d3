// Proofs that a problem has no solution.
//
// The steps then tend to a ray that proves it (Banjac et al., 2019). A step that looks like one is
// sharpened with the KKT factorization, and counts only if it then holds on the user's own data.
// That test compares each sum with its own terms, so no change of units changes its outcome.
#ifndef QPG_CERTIFICATES_H
#define QPG_CERTIFICATES_H

#include "verdict/judge.h"

struct Search {
    const Judge *judge;
    const Point *point;
    KKT *kkt;
    double *certificate; // It gets the ray that proves a verdict, in the user's units.
};

typedef struct {
    qpg_status verdict; // Or QPG_RUNNING.
    int attempts;       // The rays that were worth sharpening.
} Finding;

Finding qpg_seek_infeasibility(const Search *search, Scratch scratch);
Finding qpg_seek_unboundedness(const Search *search, Scratch scratch);

// ---- Within this room ----

// A sum that must vanish may be this share of its terms: a few hundred roundings.
#define EXACT 1e-13
// A sum that must be negative has to be this share of its terms.
#define MARGIN 1e-10
// A step is worth sharpening if it misses being a ray by less than this.
#define SUSPICIOUS 1e-3
// The ρ of a row that takes no part in a projection.
#define LOOSE 1e-16
enum { ROUNDS = 6, SOLVES_PER_ROUND = 3 };

// Entries of a ray below this share of the largest are taken for zeros.
static inline double negligible_in(int round) {
    static const double shares[ROUNDS] = {1e-15, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6};
    return shares[round];
}

static inline bool normalize(double *ray, Index count, double negligible) {
    double size = norm_inf(ray, count);
    if (!(size > 0 && norm_1(ray, count) < INF)) return false;
    for (Index i = 0; i < count; i += LANES) {
        Vec entry = load(ray + i);
        store(ray + i, choose(vabs(entry) < negligible * size, splat(0), entry / size));
    }
    return true;
}

static inline bool vanishes(const double *sums, const double *terms, Index count) {
    for (Index k = 0; k < count; k++) {
        if (!(fabs(sums[k]) <= EXACT * terms[k])) return false;
    }
    return true;
}

// Take from the ray the least change, in the metric of the factored ρ, that brings Aᵀray to zero.
bool qpg_project_y(const Search *search, double *ray, double negligible, Scratch scratch);
bool qpg_proves_infeasible(const Search *search, const double *scaled_ray, Scratch scratch);
bool qpg_sharpen_y(const Search *search, double *ray, Scratch scratch);

#endif
