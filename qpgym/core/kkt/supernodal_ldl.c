// The numerical half of the supernodal method.
#include "kkt/supernodes.h"

static Panel panel_of(const Supernodes *factor, Index s) {
    Index height = length_of(factor->row_start, s), width = length_of(factor->first, s);
    Block block = {factor->value + factor->value_start[s], panel_stride(height, width)};
    return (Panel){block, height, width, factor->first[s]};
}

// The part of an earlier supernode that reaches the one in hand.
typedef struct {
    Panel source;          // From its first row in the target on.
    Index columns;         // How many of those rows are columns of the target.
    const Index *relative; // Each row's place in the target.
} Update;

static void subtract_one_column(Update update, double pivot, Block target) {
    const double *given = update.source.block.value;
    for (Index j = 0; j < update.columns; j++) {
        double *restrict column = block_at(target, 0, update.relative[j]).value;
        double multiplier = given[j] * pivot;
        for (Index i = j; i < update.source.height; i++) {
            column[update.relative[i]] -= given[i] * multiplier;
        }
    }
}

// Single columns that cover much of the target, as those of a factor model do, make one product.
typedef struct {
    Block left, right;
    Index count;
} Gathered;

static void subtract_gathered(Gathered *gathered, Panel target) {
    Product product = {target.height, target.width, gathered->count, -1, false};
    qpg_lower_product(NULL, product, gathered->left, gathered->right, target.block);
    gathered->count = 0;
}

static void gather_column(Update update, double pivot, Gathered *gathered, Panel target) {
    double *left = block_at(gathered->left, 0, gathered->count).value;
    double *right = block_at(gathered->right, 0, gathered->count++).value;
    fill(left, (Index)gathered->left.stride, 0);
    scatter(update.source.block.value, update.relative, update.source.height, left);
    for (Index j = 0; j < target.width; j += LANES)
        store(right + j, load(left + j) * pivot);
    if (gathered->count == NARROW_AT_ONCE) subtract_gathered(gathered, target);
}

static void subtract_block(const Factorizer *factorizer, Update update, double *room,
                           Block target) {
    Panel source = update.source;
    const Index *relative = update.relative;
    Block scaled =
        qpg_times_pivots(factorizer, source.block, update.columns, source.width, source.first);
    bool contiguous = relative[source.height - 1] == relative[0] + source.height - 1;
    Block out = contiguous ? block_at(target, relative[0], relative[0])
                           : (Block){room, (size_t)round_up(source.height, TILE)};
    Product product = {source.height, update.columns, source.width, -1, !contiguous};
    qpg_lower_product(factorizer->dgemm, product, source.block, scaled, out);
    for (Index j = 0; j < update.columns && !contiguous; j++) {
        double *restrict column = block_at(target, 0, relative[j]).value;
        const double *change = block_at(out, 0, j).value;
        for (Index i = j; i < source.height; i++)
            column[relative[i]] += change[i];
    }
}

// Returns false if it was stopped.
static bool apply_updates(const Supernodes *factor, const Factorizer *factorizer, Index s) {
    Panel target = panel_of(factor, s);
    const Index *rows = factor->rows + factor->row_start[s];
    Gathered gathered = {{factor->left, panel_stride(target.height, TILE)},
                         {factor->right, (size_t)round_up(target.width, TILE)},
                         0};
    for (Index i = 0; i < target.height; i++)
        factor->local_row[rows[i]] = i;
    for (Index p = factor->updates.start[s]; p < factor->updates.start[s + 1]; p++) {
        Index earlier = factor->updates.index[p];
        Index count = factor->row_start[earlier + 1] - factor->update_row[p];
        const Index *reached = factor->rows + factor->update_row[p];
        Update update = {panel_of(factor, earlier), 0, factor->relative_row};
        for (Index t = 0; t < count; t++) {
            factor->relative_row[t] = factor->local_row[reached[t]];
            update.columns += factor->relative_row[t] < target.width;
        }
        update.source.block.value += update.source.height - count;
        update.source.height = count;
        if (update.source.width == 1) {
            double pivot = factorizer->pivots.guarded[update.source.first];
            if ((double)count * update.columns > target.height * (target.width / 8.0 + 4)) {
                gather_column(update, pivot, &gathered, target);
            } else {
                subtract_one_column(update, pivot, target.block);
            }
        } else {
            subtract_block(factorizer, update, factor->product, target.block);
        }
        double work = (double)count * update.columns * (update.source.width + 4);
        if (should_stop(factorizer->runtime, work / 4)) return false;
    }
    subtract_gathered(&gathered, target);
    return true;
}

// The entries of x at a panel's rows, followed by zeros.
static void gather_rows(const double *x, const Index *rows, Index height, double *gathered) {
    gather(x, rows, height, gathered);
    fill(gathered + height, TILE - 1, 0);
}

bool qpg_factor_supernodes(const Supernodes *factor, const Factorizer *factorizer, Sparse upper) {
    const Pivots *pivots = &factorizer->pivots;
    Index size = factor->first[factor->count];
    for (Index s = 0; s < factor->count;) { // In pieces, since a first touch of memory is slow.
        size_t from = factor->value_start[s++];
        while (s < factor->count && (double)(factor->value_start[s] - from) < WORK_BETWEEN_ASKING)
            s++;
        memset(factor->value + from, 0, (factor->value_start[s] - from) * sizeof(double));
        if (should_stop(factorizer->runtime, (double)(factor->value_start[s] - from))) return false;
    }
    for (Index p = 0; p < upper.start[size]; p++) {
        factor->value[factor->entry_target[p]] = upper.value[p];
    }
    for (Index k = 0; k < size; k++)
        pivots->summed[k] = fabs(pivots->value[k]);
    for (Index s = 0; s < factor->count; s++) {
        Panel panel = panel_of(factor, s);
        const Index *rows = factor->rows + factor->row_start[s];
        for (Index j = 0; j < panel.width; j++) {
            *block_at(panel.block, j, j).value = pivots->value[panel.first + j];
        }
        if (!apply_updates(factor, factorizer, s)) return false;
        gather_rows(pivots->summed, rows, panel.height, factor->gathered);
        if (!qpg_factor_panel(factorizer, panel, factor->gathered)) return false;
        scatter(factor->gathered, rows, panel.height, pivots->summed);
    }
    return true;
}

void qpg_solve_supernodes(const Supernodes *factor, const double *inverse, double *x) {
    for (Index s = 0; s < factor->count; s++) {
        Panel panel = panel_of(factor, s);
        const Index *rows = factor->rows + factor->row_start[s];
        if (panel.width == 1) {
            double known = x[panel.first];
            for (Index i = 1; i < panel.height; i++)
                x[rows[i]] -= panel.block.value[i] * known;
        } else {
            gather_rows(x, rows, panel.height, factor->gathered);
            qpg_forward_substitute(panel, factor->gathered);
            scatter(factor->gathered, rows, panel.height, x);
        }
    }
    for (Index s = factor->count - 1; s >= 0; s--) {
        Panel panel = panel_of(factor, s);
        const Index *rows = factor->rows + factor->row_start[s];
        if (panel.width == 1) {
            double total = x[panel.first] * inverse[panel.first];
            for (Index i = panel.height - 1; i > 0; i--)
                total -= panel.block.value[i] * x[rows[i]];
            x[panel.first] = total;
        } else {
            gather_rows(x, rows, panel.height, factor->gathered);
            qpg_back_substitute(panel, inverse, factor->gathered);
            scatter(factor->gathered, rows, panel.width, x);
        }
    }
}

void qpg_solve_supernodes_bundle(const Supernodes *factor, const double *inverse, Bundle *x) {
    const Index *rows = factor->rows, *start = factor->row_start;
    for (Index s = 0; s < factor->count; s++)
        qpg_forward_substitute_bundle(panel_of(factor, s), rows + start[s], x);
    for (Index s = factor->count - 1; s >= 0; s--)
        qpg_back_substitute_bundle(panel_of(factor, s), rows + start[s], inverse, x);
}
