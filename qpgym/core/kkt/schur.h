// Rows that become stiff, or loose again, without a new factorization.
//
// One *base* factor K stays. A row's *response* is K⁻¹aᵢ and its product with A, and is cached. The
// stiff rows W then need only a small LDLᵀ of A_W K⁻¹ A_Wᵀ + diag(1/ρ), which is updated as they
// come and go: the Schur-complement method of Gill, Murray, Saunders and Wright (1990).
#ifndef QPG_SCHUR_H
#define QPG_SCHUR_H

#include "kkt/kkt.h"

typedef struct {
    Index row;
    Index side;  // The caller's.
    double give; // 1/ρ, which may be 0.
} StiffRow;

typedef struct {
    KKT *kkt;
    const Model *model;
    Index slots, capacity; // For responses, and for stiff rows.
    double *responses;
    Index *slot_of, *row_in;
    bool *is_stiff;
    Index filled, next_victim;
    StiffRow *stiff;
    double *L, *pivots; // L is by columns, and zero from its diagonal up.
    double *vector;     // One entry for each stiff row, and then zeros.
    struct {
        Ticket base;
        Index count;
        bool has_rows, is_diagonal; // Of the base.
    } state;
} Schur;

// How x changes, and with it Ax, for each unit that a row's multiplier falls. On the rows that have
// weight in the base, `rows` has the change of their multipliers instead.
typedef struct {
    const double *x, *rows;
} Response;

// Room for at most `slots` responses in `bytes`, or in room that the factor leaves idle.
void qpg_allocate_schur(Schur *schur, KKT *kkt, const Model *model, size_t bytes, Index slots);
// For a copy, which computes its responses again.
void qpg_visit_schur(Schur *schur, Walk *walk);
// Start from the factor that the KKT system now holds, with no stiff row and no response.
void qpg_rebase(Schur *schur);
void qpg_loosen_all(Schur *schur);

static inline bool has_base(const Schur *schur) {
    return holds_factor(schur->kkt, schur->state.base);
}
static inline void forget_base(Schur *schur) { schur->state.base = 0; }
static inline bool is_in_base(const Schur *schur, Index row) {
    return schur->kkt->rho[row] > NO_RHO;
}

// Solve with the base alone. `nu` counts only on the rows that have weight in it.
void qpg_solve_base(const Schur *schur, double *x, double *nu);
// It holds until the next call, or while the row is stiff. There must be a slot to spare.
Response qpg_response(Schur *schur, Index row, Scratch scratch);
double qpg_response_work(const Schur *schur);

typedef enum { ROW_ADDED, ROW_DEPENDS, NO_ROOM } Addition;
// After ROW_DEPENDS, `vector` has the combination of the stiff rows that the row equals.
Addition qpg_stiffen(Schur *schur, StiffRow row, Scratch scratch);
void qpg_loosen(Schur *schur, Index position);
// Replace the right-hand side in `vector` with the solution.
void qpg_solve_schur(const Schur *schur);
// Subtract from x and `rows` the stiff rows' responses, each times its entry of `vector`.
void qpg_subtract_responses(Schur *schur, double *x, double *rows, Scratch scratch);

#endif
