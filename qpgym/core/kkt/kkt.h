// The linear system of an iteration: [P + diag(σ), Aᵀ; A, −diag(ρ)⁻¹] [x; ν] = [a; b].
//
// Weights go in, and solutions come out. Several parts share the one factor. Each passes weights of
// its own and gets a ticket, by which it can later ask whether the factor is still that one.
#ifndef QPG_KKT_H
#define QPG_KKT_H

#include "kkt/plan.h"
#include "model/model.h"
#include "support/walk.h"

// A ρ so small that its row drops out of the system.
#define NO_RHO 1e-200

typedef int64_t Ticket; // 0 stands for no factor.
typedef struct Factor Factor;

typedef struct {
    qpg_method method;
    double factor_work, solve_work; // In sparse multiply-adds.
    Runtime *runtime;
    Factor *factor;
    double *sigma, *rho; // The weights that were factored last.
    struct {
        Ticket issued, held;
        bool damped; // From the first step that rounding spoils until qpg_stop_damping.
    } state;
} KKT;

// The weights and their state, from which qpg_repeat_factor gives the factor again.
void qpg_visit_kkt(KKT *kkt, const Model *model, Walk *walk);
// With a NULL plan, the matrices are stored dense.
void qpg_analyze_kkt(KKT *kkt, Runtime *runtime, const Model *model, const Plan *plan);
// Take up new values of the scaled P and A.
void qpg_load_kkt(KKT *kkt);
// The same for A alone. A dense factor in which no row has weight still holds.
void qpg_load_rows(KKT *kkt);

// The ticket is 0 if it was stopped.
Ticket qpg_factor_kkt(KKT *kkt, const double *sigma, const double *rho);
void qpg_repeat_factor(KKT *kkt);
static inline bool holds_factor(const KKT *kkt, Ticket ticket) {
    return ticket != 0 && ticket == kkt->state.held;
}
// What it takes to have the present factor again. Its vectors are taken from the caller's scratch.
typedef struct {
    double *sigma, *rho;
    Ticket held;
} Bookmark;
Bookmark qpg_bookmark(const KKT *kkt, Scratch *scratch);
void qpg_return_to(KKT *kkt, Bookmark bookmark);

// Replace the right-hand side in x and ν with the solution.
void qpg_solve_kkt(const KKT *kkt, double *x, double *nu);

// Guesses at the time, in sparse multiply-adds, by which to choose between ways. They are of an
// ADMM iteration with its policy and tests, and of a solve in which no dense row has weight.
double qpg_iteration_work(const KKT *kkt);
double qpg_base_work(const KKT *kkt);

// The largest ratio of the terms summed into a pivot to the pivot: the digits lost.
double qpg_cancellation(const KKT *kkt);
// The first variable to be eliminated whose pivot is negative, or −1.
Index qpg_negative_pivot(const KKT *kkt);
// Turn damping on if rounding has spoiled this step from x. If so, factor and solve again.
bool qpg_starts_damping(KKT *kkt, double cancellation, const double *step, const double *x);
static inline void qpg_stop_damping(KKT *kkt) { kkt->state.damped = false; }

// Copy out the order of elimination, and return its size.
Index qpg_elimination_order(const KKT *kkt, Index *order);

#endif
