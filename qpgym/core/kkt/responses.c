#include "kkt/responses.h"

#include "kkt/factor.h"

// About so many responses are used of each bundle, for its cost in single ones.
#define BUNDLE_GAIN 2.0

// For a right side in the order of elimination, and then for x.
static size_t bundles_for(const KKT *kkt, const Model *model) {
    return (size_t)padded(kkt->factor->size) + (size_t)padded(model->n);
}

double qpg_room_for_responses(const KKT *kkt, const Model *model, Index slots) {
    return (double)slots * (double)response_size(model) + TILE * (double)bundles_for(kkt, model);
}

void qpg_place_responses(Responses *cache, Index slots, double *room) {
    Runtime *runtime = cache->kkt->runtime;
    cache->slots = slots;
    cache->room = (void *)room;
    cache->values = room + TILE * bundles_for(cache->kkt, cache->model);
    cache->row_in = NEW(runtime, LASTING, Index, slots);
    cache->slot_of = ZEROS(runtime, LASTING, Index, cache->model->m);
    cache->is_kept = ZEROS(runtime, LASTING, bool, cache->model->m);
}

static bool is_diagonal(const Matrix *P) {
    const Sparse *columns = &P->by_column;
    bool diagonal = P->dense.count == 0;
    for (Index j = 0; j < P->columns && diagonal; j++) {
        Index length = length_of(columns->start, j);
        diagonal = length == 0 || (length == 1 && columns->index[columns->start[j]] == j);
    }
    return diagonal;
}

void qpg_take_base(Responses *cache) {
    cache->filled = cache->next_victim = 0;
    cache->base.factor = cache->kkt->state.held;
    bool has_rows = false;
    for (Index i = 0; i < cache->model->m; i += LANES)
        has_rows |= any(load(cache->kkt->rho + i) > NO_RHO);
    cache->base.has_rows = has_rows;
    cache->base.is_diagonal = !has_rows && is_diagonal(&cache->model->scaled.P);
}

void qpg_solve_base(const Responses *cache, double *x, double *nu) {
    const KKT *kkt = cache->kkt;
    Index n = cache->model->n;
    if (cache->base.is_diagonal) {
        for (Index j = 0; j < n; j += LANES) {
            Vec pivot = load(cache->model->P_diagonal + j) + load(kkt->sigma + j);
            store(x + j, choose(pivot > 0, load(x + j) / pivot, splat(0)));
        }
    } else if (kkt->method == QPG_DENSE_LDL) {
        qpg_forward_substitute(kkt->factor->dense.L, x);
        qpg_back_substitute(kkt->factor->dense.L, kkt->factor->factorizer.pivots.inverse, x);
        fill(x + n, padded(n) - n, 0);
    } else {
        qpg_solve_kkt(kkt, x, nu);
    }
}

double qpg_response_work(const Responses *cache) {
    bool diagonal = holds_factor(cache->kkt, cache->base.factor) && cache->base.is_diagonal;
    double solve = diagonal ? cache->model->n : qpg_base_work(cache->kkt);
    return (solve + product_work(&cache->model->scaled.A)) / BUNDLE_GAIN + 50;
}

static Index free_slot(Responses *cache) {
    if (cache->filled < cache->slots) return cache->filled++;
    do {
        cache->next_victim = (cache->next_victim + 1) % cache->slots;
    } while (cache->is_kept[cache->row_in[cache->next_victim]]);
    return cache->next_victim;
}

// A bundle that has fewer rows repeats its last.
static void solve_rows(const Responses *cache, const Index *rows, int count, Bundle *solved) {
    const Model *model = cache->model;
    const Factor *factor = cache->kkt->factor;
    memset(solved, 0, (size_t)padded(factor->size) * sizeof *solved);
    for (int t = 0; t < TILE; t++) {
        RowEntries row = qpg_row_entries(&model->scaled.A, rows[lesser(t, count - 1)]);
        for (Index k = 0; k < row.count; k++)
            members(solved + factor->position[row.index != NULL ? row.index[k] : k])[t] =
                row.value[k];
    }
    if (!cache->base.is_diagonal) factor->backend->solve_bundle(factor, solved);
    for (Index j = 0; j < model->n && cache->base.is_diagonal; j++) {
        Bundle *entry = solved + factor->position[j];
        *entry = multiple(1 / (model->P_diagonal[j] + cache->kkt->sigma[j]), *entry);
    }
}

static void write_multipliers(const KKT *kkt, const Bundle *solved, double *const out[TILE]) {
    const Factor *factor = kkt->factor;
    for (Index k = factor->model->n; k < factor->size; k++) {
        Index i = factor->kept_rows[k - factor->model->n];
        if (kkt->rho[i] > NO_RHO) unbundle(solved[factor->position[k]], out, i);
    }
    for (const FoldedRow *row = factor->folded; row < factor->folded + factor->folded_count;
         row++) {
        if (kkt->rho[row->row] > NO_RHO)
            unbundle(multiple(kkt->rho[row->row] * row->value, solved[row->position]), out,
                     row->row);
    }
}

void qpg_compute_responses(Responses *cache, const Index *rows, int count) {
    const Factor *factor = cache->kkt->factor;
    Index n = cache->model->n, m = cache->model->m;
    Bundle *solved = cache->room, *x = solved + padded(factor->size);
    double *of_x[TILE], *of_rows[TILE];
    count = greater(lesser(count, cache->slots - cache->filled), 1);
    for (int t = 0; t < TILE; t++) {
        if (t < count) cache->row_in[cache->slot_of[rows[t]] = free_slot(cache)] = rows[t];
        size_t slot = (size_t)cache->slot_of[rows[lesser(t, count - 1)]];
        of_x[t] = with_clean_padding(cache->values + slot * response_size(cache->model), n);
        of_rows[t] = with_clean_padding(of_x[t] + padded(n), m);
    }
    solve_rows(cache, rows, count, solved);
    memset(x + padded(n) - PADDING, 0, PADDING * sizeof *x);
    for (Index j = 0; j < n; j++)
        unbundle(x[j] = solved[factor->position[j]], of_x, j);
    qpg_multiply_bundle(&cache->model->scaled.A, x, of_rows);
    if (cache->base.has_rows) write_multipliers(cache->kkt, solved, of_rows);
    cache->kkt->runtime->work += BUNDLE_GAIN * qpg_response_work(cache);
}
