// What one *base* factor K does to the rows: a cache of each row's *response*, which is K⁻¹aᵢ and
// its product with A.
#ifndef QPG_RESPONSES_H
#define QPG_RESPONSES_H

#include "kkt/kkt.h"
#include "linalg/bundle.h"

// How x changes, and with it Ax, for each unit that a row's multiplier falls. On the rows that have
// weight in the base, `rows` has the change of their multipliers instead.
typedef struct {
    const double *x, *rows;
} Response;

typedef struct {
    KKT *kkt;
    const Model *model;
    Index slots, filled, next_victim;
    double *values;
    Bundle *room;
    Index *slot_of, *row_in;
    bool *is_kept; // The owner's: whether a row's response may not be evicted.
    struct {
        Ticket factor;
        bool has_rows, is_diagonal;
    } base;
} Responses;

// The doubles that so many slots take.
double qpg_room_for_responses(const KKT *kkt, const Model *model, Index slots);
void qpg_place_responses(Responses *cache, Index slots, double *room);
// Take the factor that the KKT system now holds for the base, with no response yet.
void qpg_take_base(Responses *cache);
// Solve with the base alone. `nu` counts only on the rows that have weight in it.
void qpg_solve_base(const Responses *cache, double *x, double *nu);

static inline size_t response_size(const Model *model) {
    return (size_t)padded(model->n) + (size_t)padded(model->m);
}

static inline bool has_response(const Responses *cache, Index row) {
    return cache->slot_of[row] < cache->filled && cache->row_in[cache->slot_of[row]] == row;
}

// Compute the first row's response, which needs a slot that is not kept. Up to TILE − 1 more cost
// nothing, and are computed if there are empty slots. None may be in the cache yet.
void qpg_compute_responses(Responses *cache, const Index *rows, int count);
// A guess at the work of one.
double qpg_response_work(const Responses *cache);

// It holds until the next is computed, or while it is kept.
static inline Response response_of(Responses *cache, Index row) {
    if (!has_response(cache, row)) qpg_compute_responses(cache, &row, 1);
    const double *x = cache->values + (size_t)cache->slot_of[row] * response_size(cache->model);
    return (Response){x, x + padded(cache->model->n)};
}

#endif
