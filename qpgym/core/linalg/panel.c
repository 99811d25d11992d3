#include "linalg/panel.h"

Block qpg_times_pivots(const Factorizer *factorizer, Block source, Index rows, Index columns,
                       Index first_pivot) {
    Block scaled = {factorizer->scaled, (size_t)round_up(rows, TILE)};
    const double *pivot = factorizer->pivots.guarded + first_pivot;
    for (Index k = 0; k < columns; k++) {
        const double *from = block_at(source, 0, k).value;
        double *to = block_at(scaled, 0, k).value;
        for (Index i = 0; i < rows; i += LANES)
            store(to + i, load(from + i) * pivot[k]);
    }
    return scaled;
}

// Apply the finished columns from `low` up to j to the `count` columns from j on.
static void update_columns(const Factorizer *factorizer, Panel panel, Index low, Index j,
                           Index count) {
    if (j == low) return;
    Block done = block_at(panel.block, j, low);
    Block scaled = qpg_times_pivots(factorizer, done, count, j - low, panel.first + low);
    Product product = {panel.height - j, count, j - low, -1, false};
    qpg_lower_product(factorizer->dgemm, product, done, scaled, block_at(panel.block, j, j));
}

// Factor up to TILE columns that all earlier ones have been applied to: their small triangle in
// scalars, and then the rows below it in registers.
QPG_INLINE void factor_columns(int count, const Pivots *pivots, Panel panel, Index j,
                               double *summed) {
    double *column[TILE], unit[TILE][TILE], inverse[TILE];
    for (int c = 0; c < count; c++)
        column[c] = block_at(panel.block, j, j + c).value;
    summed += j;
    for (int r = 0; r < count; r++) {
        double row[TILE], pivot = column[r][r], terms = summed[r];
        for (int c = 0; c < r; c++) {
            row[c] = column[c][r];
            for (int k = 0; k < c; k++)
                row[c] -= row[k] * unit[c][k];
            column[c][r] = unit[r][c] = row[c] * inverse[c];
            pivot -= unit[r][c] * row[c];
            terms += fabs(unit[r][c] * row[c]);
        }
        summed[r] = terms;
        inverse[r] = set_pivot(pivots, panel.first + j + r, pivot, terms);
    }
    for (Index i = count; i < panel.height - j; i += LANES) {
        Vec row[TILE], terms = load(summed + i);
        for (int c = 0; c < count; c++) {
            row[c] = load(column[c] + i);
            for (int k = 0; k < c; k++)
                row[c] = madd(row[k], splat(-unit[c][k]), row[c]);
            Vec multiplier = row[c] * inverse[c];
            store(column[c] + i, multiplier);
            terms += vabs(multiplier * row[c]);
        }
        store(summed + i, terms);
    }
}

bool qpg_factor_panel(const Factorizer *factorizer, Panel panel, double *summed) {
    for (Index low = 0; low < panel.width; low += WIDE) {
        Index end = lesser(low + WIDE, panel.width);
        update_columns(factorizer, panel, 0, low, end - low);
        for (Index j = low; j < end; j += TILE) {
            update_columns(factorizer, panel, low, j, lesser(TILE, end - j));
            WITH_CONSTANT(end - j, factor_columns, &factorizer->pivots, panel, j, summed);
        }
        double work = (double)(panel.height - low) * (end - low) * end;
        if (should_stop(factorizer->runtime, work / 4)) return false;
    }
    return true;
}

QPG_INLINE void forward_columns(int count, Panel panel, Index j, double *x) {
    const double *column[TILE];
    double known[TILE];
    x += j;
    for (int c = 0; c < count; c++) {
        column[c] = block_at(panel.block, j, j + c).value;
        known[c] = x[c];
        for (int k = 0; k < c; k++)
            known[c] -= column[k][c] * known[k];
        x[c] = known[c];
    }
    for (Index i = count; i < panel.height - j; i += LANES) {
        Vec rest = load(x + i);
        for (int c = 0; c < count; c++)
            rest = madd(load(column[c] + i), splat(-known[c]), rest);
        store(x + i, rest);
    }
}

QPG_INLINE void back_columns(int count, Panel panel, Index j, const double *inverse, double *x) {
    const double *column[TILE];
    double known[TILE];
    Vec later[TILE] = {splat(0)};
    x += j;
    for (int c = 0; c < count; c++)
        column[c] = block_at(panel.block, j, j + c).value;
    // From the bottom up, so that the entries just found are needed last.
    for (Index i = count + round_up(panel.height - j - count, LANES); (i -= LANES) >= count;) {
        Vec given = load(x + i);
        for (int c = 0; c < count; c++)
            later[c] = madd(load(column[c] + i), given, later[c]);
    }
    for (int c = count - 1; c >= 0; c--) {
        known[c] = x[c] * inverse[panel.first + j + c] - vsum(later[c]);
        for (int k = count - 1; k > c; k--)
            known[c] -= column[c][k] * known[k];
    }
    for (int c = 0; c < count; c++)
        x[c] = known[c];
}

void qpg_forward_substitute(Panel panel, double *x) {
    for (Index j = 0; j < panel.width; j += TILE) {
        WITH_CONSTANT(panel.width - j, forward_columns, panel, j, x);
    }
}

void qpg_back_substitute(Panel panel, const double *inverse, double *x) {
    for (Index j = round_up(panel.width, TILE) - TILE; j >= 0; j -= TILE) {
        WITH_CONSTANT(panel.width - j, back_columns, panel, j, inverse, x);
    }
}
