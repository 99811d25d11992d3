#include "kkt/schur.h"

#include "kkt/factor.h"

// A row depends on the stiff ones if they leave less than this share of its diagonal entry.
#define DEPENDENT 1e-12

static size_t stride_of(const Schur *schur) { return (size_t)padded(schur->capacity); }

// Soft rows have give, so more than n of them can be stiff.
static Index capacity_for(const Model *model, Index slots) {
    return model->scaled.soft != NULL ? slots : lesser(slots, model->n);
}

static double doubles_for_factor(const Model *model, Index slots) {
    Index capacity = capacity_for(model, slots);
    return (capacity + 2.0) * padded(capacity);
}

static double doubles_for(const Schur *schur, Index slots) {
    return doubles_for_factor(schur->model, slots) +
           qpg_room_for_responses(schur->kkt, schur->model, slots);
}

static Index slots_in(const Schur *schur, size_t doubles, Index most) {
    Index low = 0, high = most;
    while (low < high) {
        Index middle = high - (high - low) / 2;
        if (doubles_for(schur, middle) <= (double)doubles) {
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
    *schur = (Schur){kkt, model, .responses = {.kkt = kkt, .model = model}};
    Index borrowed = slots_in(schur, idle_size, model->m);
    slots = greater(slots_in(schur, bytes / sizeof(double), lesser(slots, model->m)), borrowed);
    if (slots == 0) return;
    schur->capacity = capacity_for(model, slots);
    schur->L =
        slots > borrowed ? NEW(runtime, LASTING, double, doubles_for(schur, slots)) : idle.value;
    schur->inverse = schur->L + stride_of(schur) * (size_t)schur->capacity;
    schur->vector = schur->inverse + stride_of(schur);
    schur->stiff = NEW(runtime, LASTING, StiffRow, schur->capacity);
    qpg_place_responses(&schur->responses, slots, schur->vector + stride_of(schur));
}

static double *column_of(const Schur *schur, Index j) {
    return schur->L + (size_t)j * stride_of(schur);
}

void qpg_visit_schur(Schur *schur, Walk *walk) {
    qpg_visit_record(walk, &schur->responses.base, sizeof schur->responses.base);
    qpg_visit_record(walk, &schur->count, sizeof schur->count);
    Index count = schur->count = lesser(schur->count, schur->capacity);
    qpg_visit_record(walk, schur->stiff, (size_t)count * sizeof *schur->stiff);
    qpg_visit_record(walk, schur->responses.is_kept,
                     schur->responses.slots > 0 ? (size_t)schur->model->m : 0);
    VISIT(walk, count, &schur->inverse, &schur->vector);
    for (Index j = 0; j < count; j++)
        qpg_visit_record(walk, column_of(schur, j), (size_t)padded(count) * sizeof(double));
}

void qpg_loosen_all(Schur *schur) {
    for (Index k = 0; k < schur->count; k++)
        schur->responses.is_kept[schur->stiff[k].row] = false;
    schur->count = 0;
}

void qpg_rebase(Schur *schur) {
    qpg_loosen_all(schur);
    qpg_take_base(&schur->responses);
}

static Panel panel_of(const Schur *schur) {
    return (Panel){{schur->L, stride_of(schur)}, schur->count, schur->count, 0};
}

static void clear_padding(const Schur *schur) {
    for (Index k = schur->count; k < padded(schur->count); k++)
        schur->vector[k] = 0;
}

void qpg_solve_schur(const Schur *schur) {
    clear_padding(schur);
    qpg_forward_substitute(panel_of(schur), schur->vector);
    qpg_back_substitute(panel_of(schur), schur->inverse, schur->vector);
}

void qpg_solve_for_last(const Schur *schur, double entry) {
    for (Index k = 0; k < padded(schur->count); k += LANES)
        store(schur->vector + k, splat(0));
    schur->vector[schur->count - 1] = entry;
    qpg_back_substitute(panel_of(schur), schur->inverse, schur->vector);
}

Addition qpg_stiffen(Schur *schur, StiffRow row) {
    Index count = schur->count;
    if (count == schur->responses.slots) return NO_ROOM;
    Response response = response_of(&schur->responses, row.row);
    double *v = schur->vector, diagonal = response.rows[row.row] + row.give, pivot = diagonal;
    for (Index k = 0; k < count; k++)
        v[k] = response.rows[schur->stiff[k].row];
    clear_padding(schur);
    qpg_forward_substitute(panel_of(schur), v);
    schur->kkt->runtime->work += count * (count / 4.0 + 8);
    for (Index k = 0; k < count; k++)
        pivot -= v[k] * schur->inverse[k] * v[k];
    if (!(pivot > DEPENDENT * diagonal) || count == schur->capacity) {
        qpg_back_substitute(panel_of(schur), schur->inverse, v);
        return ROW_DEPENDS;
    }
    for (Index j = 0; j < count; j++) {
        if (count % PADDING == 0) fill(column_of(schur, j) + count, PADDING, 0);
        column_of(schur, j)[count] = v[j] * schur->inverse[j];
    }
    fill(column_of(schur, count), padded(count + 1), 0);
    schur->inverse[count] = 1 / pivot;
    schur->stiff[schur->count++] = row;
    schur->responses.is_kept[row.row] = true;
    return ROW_ADDED;
}

// The later rows' block gains what this row took from it: a rank-one update (Gill, Golub, Murray
// and Saunders, 1974).
void qpg_loosen(Schur *schur, Index position) {
    Index count = schur->count, after = count - position - 1;
    double *w = schur->vector, weight = 1 / schur->inverse[position];
    copy(column_of(schur, position), padded(count), w);
    for (Index j = position + 1; j < count; j++) {
        const double *from = column_of(schur, j);
        double *to = column_of(schur, j - 1), entry = w[j];
        double shrink = 1 / (1 + weight * entry * entry * schur->inverse[j]);
        schur->inverse[j - 1] = schur->inverse[j] * shrink;
        double gain = weight * entry * schur->inverse[j - 1];
        weight *= shrink;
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
    schur->responses.is_kept[schur->stiff[position].row] = false;
    memmove(schur->stiff + position, schur->stiff + position + 1, (size_t)after * sizeof(StiffRow));
    schur->count--;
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

void qpg_subtract_responses(Schur *schur, double *x, double *rows) {
    Index count = schur->count;
    for (Index k = 0; k < count; k += TILE) {
        const double *of_x[TILE], *of_rows[TILE];
        double factors[TILE];
        for (int t = 0; t < TILE; t++) {
            Response response =
                response_of(&schur->responses, schur->stiff[lesser(k + t, count - 1)].row);
            of_x[t] = response.x;
            of_rows[t] = response.rows;
            factors[t] = k + t < count ? schur->vector[k + t] : 0;
        }
        subtract_tile(x, of_x, factors, schur->model->n);
        subtract_tile(rows, of_rows, factors, schur->model->m);
    }
}
