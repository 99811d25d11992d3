#include "kkt/schur.h"

#include "kkt/factor.h"

// A row depends on the stiff ones if they leave less than this share of its diagonal entry.
#define DEPENDENT 1e-12

static size_t response_size(const Model *model) {
    return (size_t)padded(model->n) + (size_t)padded(model->m);
}

static size_t stride_of(const Schur *schur) { return (size_t)padded(schur->capacity); }

// Soft rows have give, so more than n of them can be stiff.
static Index capacity_for(const Model *model, Index slots) {
    return model->scaled.soft != NULL ? slots : lesser(slots, model->n);
}

static double doubles_for(const Model *model, Index slots) {
    Index capacity = capacity_for(model, slots);
    return (double)slots * (double)response_size(model) + (capacity + 5.0) * padded(capacity);
}

static Index slots_in(const Model *model, size_t doubles, Index most) {
    Index low = 0, high = most;
    while (low < high) {
        Index middle = high - (high - low) / 2;
        if (doubles_for(model, middle) <= (double)doubles) {
            low = middle;
        } else {
            high = middle - 1;
        }
    }
    return low;
}

void qpg_allocate_schur(Schur *schur, KKT *kkt, const Model *model, size_t bytes, Index slots) {
    Runtime *runtime = kkt->runtime;
    // The dense back end needs this room only to factor with rows, which ends the base anyway.
    Block idle = kkt->method == QPG_DENSE_LDL ? kkt->factor->dense.weighted : (Block){NULL, 0};
    size_t idle_size = idle.value != NULL ? idle.stride * kkt->factor->dense.weighted_rows : 0;
    Index borrowed = slots_in(model, idle_size, model->m);
    slots = slots_in(model, bytes / sizeof(double), lesser(slots, model->m));
    *schur = (Schur){kkt, model, .slots = greater(slots, borrowed)};
    if (schur->slots == 0) return;
    schur->capacity = capacity_for(model, schur->slots);
    schur->responses =
        slots > borrowed ? NEW(runtime, LASTING, double, doubles_for(model, slots)) : idle.value;
    schur->L = schur->responses + (size_t)schur->slots * response_size(model);
    schur->pivots = schur->L + stride_of(schur) * (size_t)schur->capacity;
    schur->vector = schur->pivots + stride_of(schur);
    schur->stiff = NEW(runtime, LASTING, StiffRow, schur->capacity);
    schur->row_in = NEW(runtime, LASTING, Index, schur->slots);
    schur->slot_of = ZEROS(runtime, LASTING, Index, model->m);
    schur->is_stiff = ZEROS(runtime, LASTING, bool, model->m);
}

static double *column_of(const Schur *schur, Index j) {
    return schur->L + (size_t)j * stride_of(schur);
}

void qpg_visit_schur(Schur *schur, Walk *walk) {
    qpg_visit_record(walk, &schur->state, sizeof schur->state);
    Index count = schur->state.count = lesser(schur->state.count, schur->capacity);
    qpg_visit_record(walk, schur->stiff, (size_t)count * sizeof *schur->stiff);
    qpg_visit_record(walk, schur->is_stiff, schur->slots > 0 ? (size_t)schur->model->m : 0);
    VISIT(walk, count, &schur->pivots, &schur->vector);
    for (Index j = 0; j < count; j++)
        qpg_visit_record(walk, column_of(schur, j), (size_t)padded(count) * sizeof(double));
}

void qpg_loosen_all(Schur *schur) {
    for (Index k = 0; k < schur->state.count; k++)
        schur->is_stiff[schur->stiff[k].row] = false;
    schur->state.count = 0;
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

void qpg_rebase(Schur *schur) {
    qpg_loosen_all(schur);
    schur->filled = schur->next_victim = 0;
    schur->state.base = schur->kkt->state.held;
    bool has_rows = false;
    for (Index i = 0; i < schur->model->m; i += LANES)
        has_rows |= any(load(schur->kkt->rho + i) > NO_RHO);
    schur->state.has_rows = has_rows;
    schur->state.is_diagonal = !has_rows && is_diagonal(&schur->model->scaled.P);
}

void qpg_solve_base(const Schur *schur, double *x, double *nu) {
    const KKT *kkt = schur->kkt;
    if (schur->state.is_diagonal) {
        for (Index j = 0; j < schur->model->n; j += LANES) {
            Vec pivot = load(schur->model->P_diagonal + j) + load(kkt->sigma + j);
            store(x + j, choose(pivot > 0, load(x + j) / pivot, splat(0)));
        }
    } else if (kkt->method == QPG_DENSE_LDL) {
        qpg_forward_substitute(kkt->factor->dense.L, x);
        qpg_back_substitute(kkt->factor->dense.L, kkt->factor->factorizer.pivots.inverse, x);
        fill(x + schur->model->n, padded(schur->model->n) - schur->model->n, 0);
    } else {
        qpg_solve_kkt(kkt, x, nu);
    }
}

double qpg_response_work(const Schur *schur) {
    bool diagonal = has_base(schur) && schur->state.is_diagonal;
    return (diagonal ? schur->model->n : qpg_base_work(schur->kkt)) +
           product_work(&schur->model->scaled.A) + 50;
}

static void compute_response(const Schur *schur, Index row, double *x, Scratch scratch) {
    const Model *model = schur->model;
    const KKT *kkt = schur->kkt;
    bool base_has_rows = schur->state.has_rows;
    double *rows = with_clean_padding(x + padded(model->n), model->m), *nu = take_m(&scratch);
    qpg_copy_row(&model->scaled.A, row, x);
    if (kkt->method != QPG_DENSE_LDL) fill(nu, model->m, 0);
    qpg_solve_base(schur, x, nu);
    qpg_multiply(&model->scaled.A, x, rows);
    for (Index i = 0; i < model->m && base_has_rows; i += LANES)
        store(rows + i, choose(load(kkt->rho + i) > NO_RHO, load(nu + i), load(rows + i)));
    fill(rows + model->m, padded(model->m) - model->m, 0);
    kkt->runtime->work += qpg_response_work(schur);
}

static Index free_slot(Schur *schur) {
    if (schur->filled < schur->slots) return schur->filled++;
    do {
        schur->next_victim = (schur->next_victim + 1) % schur->slots;
    } while (schur->is_stiff[schur->row_in[schur->next_victim]]);
    return schur->next_victim;
}

Response qpg_response(Schur *schur, Index row, Scratch scratch) {
    Index slot = schur->slot_of[row];
    bool cached = slot < schur->filled && schur->row_in[slot] == row;
    if (!cached) slot = schur->slot_of[row] = free_slot(schur);
    double *x = schur->responses + (size_t)slot * response_size(schur->model);
    if (!cached) {
        schur->row_in[slot] = row;
        compute_response(schur, row, x, scratch);
    }
    return (Response){x, x + padded(schur->model->n)};
}

// The loops below start at a whole register, where a column of L has zeros. A load that straddled
// two earlier stores would stall.
static Index first_register(Index j) { return (j + 1) / LANES * LANES; }

static void solve_with_L(const Schur *schur, double *v) {
    Index count = schur->state.count;
    for (Index j = 0; j < count - 1; j++) {
        const double *column = column_of(schur, j);
        Vec known = splat(-v[j]);
        for (Index r = first_register(j); r < count; r += LANES)
            store(v + r, madd(load(column + r), known, load(v + r)));
    }
}

static void solve_with_transpose(const Schur *schur, double *v) {
    Index count = schur->state.count;
    for (Index j = count - 2; j >= 0; j--) {
        const double *column = column_of(schur, j);
        Index whole = round_up(j + 1, LANES);
        Vec later = splat(0);
        for (Index r = round_up(count, LANES) - LANES; r >= whole; r -= LANES)
            later = madd(load(column + r), load(v + r), later);
        double next = v[j] - vsum(later);
        for (Index r = whole - 1; r > j; r--)
            next -= column[r] * v[r];
        v[j] = next;
    }
}

static void clear_padding(const Schur *schur) {
    for (Index k = schur->state.count; k < padded(schur->state.count); k++)
        schur->vector[k] = 0;
}

void qpg_solve_schur(const Schur *schur) {
    clear_padding(schur);
    solve_with_L(schur, schur->vector);
    for (Index k = 0; k < schur->state.count; k++)
        schur->vector[k] /= schur->pivots[k];
    solve_with_transpose(schur, schur->vector);
}

Addition qpg_stiffen(Schur *schur, StiffRow row, Scratch scratch) {
    Index count = schur->state.count;
    if (count == schur->slots) return NO_ROOM;
    Response response = qpg_response(schur, row.row, scratch);
    double *v = schur->vector, diagonal = response.rows[row.row] + row.give, pivot = diagonal;
    for (Index k = 0; k < count; k++)
        v[k] = response.rows[schur->stiff[k].row];
    clear_padding(schur);
    solve_with_L(schur, v);
    for (Index k = 0; k < count; k++) {
        double multiplier = v[k] / schur->pivots[k];
        pivot -= multiplier * v[k];
        v[k] = multiplier;
    }
    if (!(pivot > DEPENDENT * diagonal) || count == schur->capacity) {
        solve_with_transpose(schur, v);
        return ROW_DEPENDS;
    }
    for (Index j = 0; j < count; j++) {
        if (count % PADDING == 0) fill(column_of(schur, j) + count, PADDING, 0);
        column_of(schur, j)[count] = v[j];
    }
    fill(column_of(schur, count), padded(count + 1), 0);
    schur->pivots[count] = pivot;
    schur->stiff[schur->state.count++] = row;
    schur->is_stiff[row.row] = true;
    return ROW_ADDED;
}

// The later rows' block gains what this row took from it: a rank-one update (Gill, Golub, Murray
// and Saunders, 1974).
void qpg_loosen(Schur *schur, Index position) {
    Index count = schur->state.count, after = count - position - 1;
    double *w = schur->vector, weight = schur->pivots[position];
    copy(column_of(schur, position), padded(count), w);
    for (Index j = position + 1; j < count; j++) {
        const double *from = column_of(schur, j);
        double *to = column_of(schur, j - 1), entry = w[j];
        double pivot = schur->pivots[j] + weight * entry * entry, gain = weight * entry / pivot;
        weight *= schur->pivots[j] / pivot;
        schur->pivots[j - 1] = pivot;
        for (Index r = j + 1; r < count; r++) {
            w[r] -= entry * from[r];
            to[r - 1] = from[r] + gain * w[r];
        }
        to[count - 1] = 0;
    }
    for (Index j = 0; j < position; j++) {
        double *column = column_of(schur, j);
        memmove(column + position, column + position + 1, (size_t)after * sizeof *column);
        column[count - 1] = 0;
    }
    schur->is_stiff[schur->stiff[position].row] = false;
    memmove(schur->stiff + position, schur->stiff + position + 1, (size_t)after * sizeof(StiffRow));
    schur->state.count--;
}

static void subtract_tile(double *target, const double *const sources[TILE],
                          const double factors[TILE], Index length) {
    Vec factor[TILE];
    for (int t = 0; t < TILE; t++)
        factor[t] = splat(-factors[t]);
    for (Index i = 0; i < length; i += LANES) {
        Vec total = load(target + i);
        for (int t = 0; t < TILE; t++)
            total = madd(load(sources[t] + i), factor[t], total);
        store(target + i, total);
    }
}

void qpg_subtract_responses(Schur *schur, double *x, double *rows, Scratch scratch) {
    Index count = schur->state.count;
    for (Index k = 0; k < count; k += TILE) {
        const double *of_x[TILE], *of_rows[TILE];
        double factors[TILE];
        for (int t = 0; t < TILE; t++) {
            Response response =
                qpg_response(schur, schur->stiff[lesser(k + t, count - 1)].row, scratch);
            of_x[t] = response.x;
            of_rows[t] = response.rows;
            factors[t] = k + t < count ? schur->vector[k + t] : 0;
        }
        subtract_tile(x, of_x, factors, schur->model->n);
        subtract_tile(rows, of_rows, factors, schur->model->m);
    }
}
