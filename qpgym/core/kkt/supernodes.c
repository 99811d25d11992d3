// The layout of a supernodal factor.
#include "kkt/supernodes.h"

enum { MAX_WIDTH = 128, NARROW = 16, FREE_ZEROS = 16 };
// The share of a narrow and of a wide panel that may be stored zeros.
#define NARROW_ZEROS 0.3
#define WIDE_ZEROS 0.1

// Join a column to its child's supernode while that stores few zeros. Returns each one's owner.
static Index *partition(Runtime *runtime, const Tree *tree, Index size, Supernodes *factor) {
    Index *owner = NEW(runtime, SCRATCH, Index, size), width = 0;
    double nonzeros = 0;
    factor->first = NEW(runtime, LASTING, Index, size + 1);
    for (Index j = 0; j < size; j++) {
        width++;
        nonzeros += tree->below[j] + 1;
        double stored = width * (tree->below[j] + (width + 1) / 2.0);
        double allowed = FREE_ZEROS + stored * (width <= NARROW ? NARROW_ZEROS : WIDE_ZEROS);
        if (j == 0 || tree->parent[j - 1] != j || width > MAX_WIDTH ||
            stored - nonzeros > allowed) {
            factor->first[factor->count++] = j;
            width = 1;
            nonzeros = tree->below[j] + 1;
        }
        owner[j] = factor->count - 1;
    }
    factor->first[factor->count] = size;
    return owner;
}

// Append each row to the supernodes of its subtree, and place the matrix's entries.
static void fill_rows(Runtime *runtime, Sparse upper, const Tree *tree, const Index *owner,
                      Supernodes *factor) {
    const Index *first = factor->first, *row_start = factor->row_start;
    Index size = first[factor->count], *filled = ZEROS(runtime, SCRATCH, Index, factor->count);
    Index *visited = NEW(runtime, SCRATCH, Index, factor->count);
    factor->rows = NEW(runtime, LASTING, Index, row_start[factor->count]);
    factor->entry_target = NEW(runtime, LASTING, size_t, upper.start[size]);
    for (Index k = 0; k < size; k++) {
        factor->rows[row_start[owner[k]] + filled[owner[k]]++] = visited[owner[k]] = k;
        for (Index p = upper.start[k]; p < upper.start[k + 1]; p++) {
            Index home = owner[upper.index[p]];
            for (Index s = home; visited[s] != k; s = owner[tree->parent[first[s + 1] - 1]]) {
                factor->rows[row_start[s] + filled[s]++] = visited[s] = k;
            }
            size_t stride = panel_stride(length_of(row_start, home), length_of(first, home));
            size_t column = (size_t)(upper.index[p] - first[home]);
            factor->entry_target[p] =
                factor->value_start[home] + column * stride + (size_t)filled[home] - 1;
        }
        checkpoint(runtime, 20.0 * length_of(upper.start, k));
    }
}

static void list_updates(Runtime *runtime, const Index *owner, Supernodes *factor) {
    Index count = factor->count, room = factor->row_start[count], found = 0;
    Sparse targets = {.start = ZEROS(runtime, SCRATCH, Index, count + 1),
                      .index = NEW(runtime, SCRATCH, Index, room)};
    Index *row = NEW(runtime, SCRATCH, Index, room);
    for (Index s = 0; s < count; s++) {
        for (Index p = factor->row_start[s], previous = s; p < factor->row_start[s + 1]; p++) {
            if (owner[factor->rows[p]] == previous) continue;
            targets.index[found] = previous = owner[factor->rows[p]];
            row[found++] = p;
        }
        targets.start[s + 1] = found;
    }
    factor->updates =
        qpg_transpose_pattern(runtime, LASTING, targets, count, count, &factor->update_row);
    for (Index p = 0; p < found; p++)
        factor->update_row[p] = row[factor->update_row[p]];
}

Supernodes qpg_analyze_supernodes(Runtime *runtime, Sparse upper, const Tree *tree, Index size,
                                  Factorizer *factorizer) {
    Supernodes factor = {0};
    Index *owner = partition(runtime, tree, size, &factor), tallest = 0, widest = 0;
    factor.row_start = ZEROS(runtime, LASTING, Index, factor.count + 1);
    factor.value_start = ZEROS(runtime, LASTING, size_t, factor.count + 1);
    for (Index s = 0; s < factor.count; s++) {
        Index width = length_of(factor.first, s);
        Index height = width + tree->below[factor.first[s + 1] - 1];
        factor.row_start[s + 1] = factor.row_start[s] + height;
        factor.value_start[s + 1] =
            factor.value_start[s] + (size_t)width * panel_stride(height, width);
        tallest = greater(tallest, height);
        widest = greater(widest, width);
    }
    fill_rows(runtime, upper, tree, owner, &factor);
    list_updates(runtime, owner, &factor);
    size_t stride = panel_stride(tallest, TILE);
    factor.value = NEW(runtime, LASTING, double, factor.value_start[factor.count]);
    factor.local_row = NEW(runtime, LASTING, Index, size);
    factor.relative_row = NEW(runtime, LASTING, Index, tallest);
    factor.gathered = ZEROS(runtime, LASTING, double, stride);
    factor.product = NEW(runtime, LASTING, double, stride *(size_t)widest);
    factor.left = NEW(runtime, LASTING, double, stride *NARROW_AT_ONCE);
    factor.right = NEW(runtime, LASTING, double, round_up(widest, TILE) * NARROW_AT_ONCE);
    factorizer->scaled = NEW(runtime, LASTING, double, round_up(widest, TILE) * widest);
    return factor;
}
