#include "model/symmetry.h"

// Relative. It admits a P that was computed in single precision.
#define SYMMETRY_TOLERANCE 1e-6

typedef struct {
    bool above, below; // Whether there are nonzeros on that side of the diagonal.
    double *root;      // Of each diagonal entry's magnitude.
} Shape;

static void note(Shape *shape, Index i, Index j, double value) {
    shape->above |= i < j && value != 0;
    shape->below |= i > j && value != 0;
    if (i == j) shape->root[j] = sqrt(fabs(value));
}

static bool is_triangle(const Shape *shape) { return shape->above != shape->below; }

static bool disagree(const Shape *shape, Index i, Index j, double own, double mirrored) {
    double scale = larger(fabs(own), shape->root[i] * shape->root[j]);
    return !is_triangle(shape) && fabs(own - mirrored) > SYMMETRY_TOLERANCE * scale;
}

// The value for both P[i, j], which is `own`, and P[j, i].
static double reconcile(const Shape *shape, Index i, Index j, double own, double mirrored) {
    return i != j && is_triangle(shape) ? own + mirrored : own / 2 + mirrored / 2;
}

// Exactly. Going through the columns in order meets each row's entries in order too.
static bool is_symmetric(Runtime *runtime, Sparse P, Index n) {
    Index *met = ZEROS(runtime, SCRATCH, Index, n);
    for (Index j = 0; j < n; j++) {
        for (Index p = P.start[j]; p < P.start[j + 1]; p++) {
            Index i = P.index[p], mirror = P.start[i] + met[i]++;
            if (mirror >= P.start[i + 1] || P.index[mirror] != j) return false;
            if (P.value[mirror] != P.value[p]) return false;
        }
    }
    return true;
}

Sparse qpg_symmetrize_sparse(Runtime *runtime, Sparse P, Index n) {
    if (P.start[n] == 0 || is_symmetric(runtime, P, n)) return P;
    Shape shape = {.root = ZEROS(runtime, SCRATCH, double, n)};
    for (Index j = 0; j < n; j++) {
        for (Index p = P.start[j]; p < P.start[j + 1]; p++)
            note(&shape, P.index[p], j, P.value[p]);
    }
    Sparse mirror = qpg_transpose(runtime, SCRATCH, P, n, n);
    Sparse full = {ZEROS(runtime, LASTING, Index, n + 1),
                   NEW(runtime, LASTING, Index, 2 * P.start[n]),
                   NEW(runtime, LASTING, double, 2 * P.start[n])};
    for (Index j = 0, p = 0, t = 0, kept = 0; j < n; j++) {
        while (p < P.start[j + 1] || t < mirror.start[j + 1]) {
            Index own_row = p < P.start[j + 1] ? P.index[p] : n;
            Index mirror_row = t < mirror.start[j + 1] ? mirror.index[t] : n;
            Index i = full.index[kept] = lesser(own_row, mirror_row);
            double own = own_row == i ? P.value[p++] : 0;
            double mirrored = mirror_row == i ? mirror.value[t++] : 0;
            if (disagree(&shape, i, j, own, mirrored))
                qpg_fail(runtime, (qpg_fault){QPG_ASYMMETRIC, 'P', .row = i, .column = j});
            full.value[kept] = reconcile(&shape, i, j, own, mirrored);
            bool cancelled = full.value[kept] == 0 && own != 0;
            kept += !cancelled && (full.value[kept] != 0 || mirrored == 0);
        }
        full.start[j + 1] = kept;
    }
    return full;
}

typedef enum { COMPARE, NOTE, MEND, TAKE_UPPER } Pass;

// For P[i, j] below the diagonal. Returns false to end the pass.
QPG_INLINE bool visit_pair(Pass pass, Shape *shape, Index i, Index j, double *below,
                           double *above) {
    if (pass == COMPARE) return *below == *above;
    if (pass == NOTE) {
        shape->below |= *below != 0;
        shape->above |= *above != 0;
    } else if (pass == TAKE_UPPER) {
        *below = *above;
    } else if (disagree(shape, i, j, *below, *above)) {
        return false;
    } else {
        *below = *above = reconcile(shape, i, j, *below, *above);
    }
    return true;
}

// The fault names the pair that ended the pass. `met` counts each column's upper entries so far.
QPG_INLINE qpg_fault visit_pairs(Pass pass, Shape *shape, const Matrix *P, double *met) {
    const Sparse *sparse = &P->by_column;
    qpg_fault fault = {QPG_ASYMMETRIC, .part = 'P'};
    if (P->dense.count == 0) fill(met, P->rows, 0);
    for (Index j = 0; j < P->rows; j++) {
        fault.column = j;
        for (Index i = j + 1; i < P->dense.count; i++) {
            double *below = dense_row(&P->dense, i) + j, *above = dense_row(&P->dense, j) + i;
            if (!visit_pair(pass, shape, i, j, below, above)) return fault.row = i, fault;
        }
        for (Index p = sparse->start[j]; p < sparse->start[j + 1]; p++) {
            Index i = sparse->index[p];
            if (i <= j) continue;
            double *above = sparse->value + sparse->start[i] + (Index)met[i]++;
            if (!visit_pair(pass, shape, i, j, sparse->value + p, above))
                return fault.row = i, fault;
        }
    }
    return (qpg_fault){.error = QPG_OK};
}

// Without a branch for each pair, since nearly every P is.
static bool is_dense_and_symmetric(const Matrix *P) {
    const DenseRows *block = &P->dense;
    size_t stride = (size_t)block->stride;
    Vec differences = splat(0);
    for (Index j = 0; j < block->count; j += LANES) {
        const double *column = dense_row(block, j);
        for (Index i = j; i < block->count; i++) {
            Vec mirrored;
            for (size_t k = 0; k < LANES; k++)
                ((double *)&mirrored)[k] = column[k * stride + (size_t)i];
            differences = vmax(vabs(load(dense_row(block, i) + j) - mirrored), differences);
        }
    }
    return block->count > 0 && vlargest(differences) == 0;
}

qpg_fault qpg_symmetrize_in_place(Matrix *P, bool strict, double *const room[2]) {
    if (is_dense_and_symmetric(P)) return (qpg_fault){.error = QPG_OK};
    Shape shape = {.root = room[0]};
    qpg_fault fault = visit_pairs(COMPARE, &shape, P, room[1]);
    if (fault.error == QPG_OK) return fault;
    visit_pairs(NOTE, &shape, P, room[1]);
    if (!strict && shape.above) return visit_pairs(TAKE_UPPER, &shape, P, room[1]);
    qpg_diagonal(P, shape.root);
    for (Index j = 0; j < P->rows; j++)
        shape.root[j] = sqrt(fabs(shape.root[j]));
    return visit_pairs(MEND, &shape, P, room[1]);
}
