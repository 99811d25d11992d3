// Rows that become stiff, or loose again, without a new factorization.
//
// One base factor K stays, and the rows' responses to it are cached. The stiff rows W then need
// only a small LDLᵀ of A_W K⁻¹ A_Wᵀ + diag(1/ρ), which is updated as they come and go: the
// Schur-complement method of Gill, Murray, Saunders and Wright (1990).
#ifndef QPG_SCHUR_H
#define QPG_SCHUR_H

#include "kkt/responses.h"

typedef struct {
    Index row;
    Index side;  // The caller's.
    double give; // 1/ρ, which may be 0.
} StiffRow;

typedef struct {
    KKT *kkt;
    const Model *model;
    Responses responses;   // It keeps those of the stiff rows.
    Index count, capacity; // Of stiff rows.
    StiffRow *stiff;
    double *L, *inverse; // L is by columns, and zero from its diagonal up. `inverse` is of D.
    double *vector;      // One entry for each stiff row, and then zeros.
} Schur;

// Room for at most `slots` responses in `bytes`, or in room that the factor leaves idle.
void qpg_allocate_schur(Schur *schur, KKT *kkt, const Model *model, size_t bytes, Index slots);
// For a copy, which computes its responses again.
void qpg_visit_schur(Schur *schur, Walk *walk);
// Start from the factor that the KKT system now holds, with no stiff row and no response.
void qpg_rebase(Schur *schur);
void qpg_loosen_all(Schur *schur);

static inline bool has_base(const Schur *schur) {
    return holds_factor(schur->kkt, schur->responses.base.factor);
}
static inline void forget_base(Schur *schur) { schur->responses.base.factor = 0; }
static inline bool is_stiff(const Schur *schur, Index row) { return schur->responses.is_kept[row]; }
static inline bool is_in_base(const Schur *schur, Index row) {
    return schur->kkt->rho[row] > NO_RHO;
}

typedef enum { ROW_ADDED, ROW_DEPENDS, NO_ROOM } Addition;
// After ROW_DEPENDS, `vector` has the combination of the stiff rows that the row equals.
Addition qpg_stiffen(Schur *schur, StiffRow row);
void qpg_loosen(Schur *schur, Index position);
// Replace the right-hand side in `vector` with the solution.
void qpg_solve_schur(const Schur *schur);
// The same for a right-hand side that has only a last entry.
void qpg_solve_for_last(const Schur *schur, double entry);
// Subtract from x and `rows` the stiff rows' responses, each times its entry of `vector`.
void qpg_subtract_responses(Schur *schur, double *x, double *rows);

#endif
