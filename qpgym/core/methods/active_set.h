// ADMM's limit: ρ is infinite on the rows that are taken to be active, and 0 on the others.
//
// One such iteration lands on the answer if the guess is right. If it is not, rows change sides one
// at a time, as in the dual method of Goldfarb and Idnani (1983) and in DAQP (Arnström, Bemporad
// and Axehill, 2022). That cannot cycle, and each change costs only an update of a small factor.
#ifndef QPG_ACTIVE_SET_H
#define QPG_ACTIVE_SET_H

#include "kkt/schur.h"
#include "methods/method.h"

typedef struct {
    Schur schur;
    struct {
        bool is_proximal; // Whether P is singular, so that the base has a σ.
        int64_t steps;    // Of this solve.
        // The share of a response's work that this solve is charged: less, if later ones gain.
        double response_share;
    } state;
} ActiveSet;

typedef enum {
    SETTLED,     // No row wants to change sides.
    UNSETTLED,   // The step has spent its iterations.
    CONFLICTING, // The point's `y_change` may be a ray that proves the rows infeasible.
    GIVEN_UP,    // The point is spoiled. ADMM is the cheaper way, or the cache is too small.
    INTERRUPTED,
} Settling;

typedef struct {
    Settling outcome;
    int factorizations;
    int64_t iterations; // One for its guess, and one for as many changes as cost an ADMM iteration.
} ActiveSetStep;

void qpg_allocate_active_set(ActiveSet *method, const Context *context, size_t bytes);
void qpg_visit_active_set(ActiveSet *method, Walk *walk);
// Whether the rows that have a multiplier are few enough for it to be the cheaper way.
bool qpg_start_active_set(ActiveSet *method, const Context *context, const Point *point,
                          bool matrices_last);
// Take a factor of P alone, which the KKT system now holds, for its base.
void qpg_offer_base(ActiveSet *method);
// Unless it gives up, it leaves the point measured, and the answer made of it with its sums.
// With no iterations to spare, it changes no row that is slack.
ActiveSetStep qpg_active_set_step(ActiveSet *method, const Context *context, Point *point,
                                  Answer answer, int64_t spare_iterations);

#endif
