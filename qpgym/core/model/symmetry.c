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

// The value for both P[i, j], which is `own`, and P[j, i].
static double reconcile(Runtime *runtime, const Shape *shape, Index i, Index j, double own,
                        double mirrored) {
    if (i != j && shape->above != shape->below) return own + mirrored;
    double scale = larger(fabs(own), shape->root[i] * shape->root[j]);
    if (fabs(own - mirrored) > SYMMETRY_TOLERANCE * scale) {
        qpg_fail(runtime, (qpg_fault){QPG_ASYMMETRIC, 'P', .row = i, .column = j});
    }
    return own / 2 + mirrored / 2;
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
            full.value[kept] = reconcile(runtime, &shape, i, j, own, mirrored);
            bool cancelled = full.value[kept] == 0 && own != 0;
            kept += !cancelled && (full.value[kept] != 0 || mirrored == 0);
        }
        full.start[j + 1] = kept;
    }
    return full;
}

void qpg_symmetrize_dense(Runtime *runtime, DenseRows P) {
    bool differs = false;
    for (Index j = 0; j < P.count; j++) {
        for (Index i = 0; i < j; i++)
            differs |= dense_row(&P, i)[j] != dense_row(&P, j)[i];
    }
    if (!differs) return;
    Shape shape = {.root = ZEROS(runtime, SCRATCH, double, P.count)};
    for (Index i = 0; i < P.count; i++) {
        for (Index j = 0; j < P.count; j++)
            note(&shape, i, j, dense_row(&P, i)[j]);
    }
    for (Index j = 0; j < P.count; j++) {
        for (Index i = j + 1; i < P.count; i++) {
            double *below = dense_row(&P, i) + j, *above = dense_row(&P, j) + i;
            *below = *above = reconcile(runtime, &shape, i, j, *below, *above);
        }
    }
}
