#include "linalg/kkt.h"

// The host's BLAS is fetched for factorizations of at least this many multiply-adds.
#define BLAS_WORTHY_WORK 2e7

static void analyze_dense(Runtime *runtime, KKT *kkt) {
    Index n = kkt->A->columns;
    kkt->method = QPG_DENSE_LDL;
    kkt->size = n;
    kkt->dense = qpg_analyze_dense(runtime, kkt->A, &kkt->factorizer);
    kkt->position = NEW(runtime, LASTING, Index, n);
    for (Index j = 0; j < n; j++)
        kkt->position[j] = j;
}

static void analyze_sparse(Runtime *runtime, const Plan *plan, KKT *kkt) {
    const Tree *tree = &plan->tree;
    Index size = kkt->size = plan->graph.size;
    kkt->method = plan->method;
    kkt->kept_rows = plan->graph.kept_rows;
    kkt->position = qpg_inverse_permutation(runtime, LASTING, tree->order, size);
    kkt->upper =
        qpg_upper_triangle(runtime, &plan->graph, tree->order, kkt->position, &kkt->upper_source);
    if (plan->method == QPG_SCALAR_LDL) {
        kkt->scalar = qpg_analyze_scalar(runtime, kkt->upper, tree, size, &kkt->factorizer);
    } else {
        kkt->supernodal = qpg_analyze_supernodes(runtime, kkt->upper, tree, size, &kkt->factorizer);
    }
}

static void fold_rows(Runtime *runtime, KKT *kkt) {
    const Matrix *A = kkt->A;
    Index kept = kkt->size - A->columns + A->dense.count;
    kkt->folded = NEW(runtime, LASTING, FoldedRow, A->rows - kept);
    for (Index i = 0, k = 0; i < A->rows; i++) {
        Index length = length_of(A->by_row.start, i);
        if (k < A->dense.count && A->dense.row[k] == i) {
            k++;
        } else if (length <= 1) {
            Index variable = length == 1 ? A->by_row.index[A->by_row.start[i]] : 0;
            kkt->folded[kkt->folded_count++] = (FoldedRow){i, kkt->position[variable], 0};
        }
    }
}

// The environment's `work` reward is made of these figures.
static void count_work(Runtime *runtime, const Plan *plan, KKT *kkt) {
    double n = kkt->A->columns, entries = plan != NULL ? plan->tree.entries : n * n / 2;
    double work = plan != NULL ? plan->tree.work : entries * (kkt->A->rows + n / 3);
    if (kkt->method != QPG_SCALAR_LDL) {
        const qpg_host *host = &runtime->host;
        if (work > BLAS_WORTHY_WORK && host->find_dgemm != NULL) {
            kkt->factorizer.dgemm = host->find_dgemm(host->context);
        }
        work = work / DENSE_SPEEDUP + 4 * entries;
    }
    kkt->factor_work = work + 10.0 * kkt->size;
    kkt->solve_work = 2 * entries + 5.0 * kkt->size;
}

void qpg_analyze_kkt(Runtime *runtime, const Matrix *P, const Matrix *A, const Plan *plan,
                     KKT *kkt) {
    *kkt = (KKT){.P = P, .A = A, .factorizer.runtime = runtime};
    if (plan == NULL) {
        analyze_dense(runtime, kkt);
    } else {
        analyze_sparse(runtime, plan, kkt);
    }
    fold_rows(runtime, kkt);
    count_work(runtime, plan, kkt);
    Index size = padded(kkt->size);
    Pivots *pivots = &kkt->factorizer.pivots;
    double **vectors[] = {&pivots->value, &pivots->guarded, &pivots->inverse,
                          &pivots->sign,  &pivots->summed,  &kkt->rhs};
    for (size_t k = 0; k < sizeof vectors / sizeof *vectors; k++) {
        *vectors[k] = ZEROS(runtime, LASTING, double, size);
    }
    pivots->noise = NEW(runtime, LASTING, double, 1);
    kkt->P_diagonal = ZEROS(runtime, LASTING, double, padded(A->columns));
    fill(pivots->sign, size, 1);
    for (Index k = A->columns; k < kkt->size; k++)
        pivots->sign[kkt->position[k]] = -1;
}

void qpg_load_kkt(KKT *kkt) {
    const double *P_value = kkt->P->by_column.value, *A_value = kkt->A->by_column.value;
    Index before_A = sparse_entries(kkt->P);
    Index entries = kkt->method == QPG_DENSE_LDL ? 0 : kkt->upper.start[kkt->size];
    for (Index p = 0; p < entries; p++) {
        Index source = kkt->upper_source[p];
        kkt->upper.value[p] = source < before_A ? P_value[source] : A_value[source - before_A];
    }
    const Sparse *rows = &kkt->A->by_row;
    for (FoldedRow *row = kkt->folded; row < kkt->folded + kkt->folded_count; row++) {
        if (length_of(rows->start, row->row) == 1) row->value = rows->value[rows->start[row->row]];
    }
    qpg_diagonal(kkt->P, kkt->P_diagonal);
}

bool qpg_factor_kkt(const KKT *kkt, const double *sigma, const double *rho) {
    Index n = kkt->A->columns;
    const Index *position = kkt->position;
    double *diagonal = kkt->factorizer.pivots.value;
    *kkt->factorizer.pivots.noise = PIVOT_NOISE;
    for (Index j = 0; j < n; j++)
        diagonal[position[j]] = kkt->P_diagonal[j] + sigma[j];
    for (Index k = n; k < kkt->size; k++)
        diagonal[position[k]] = -1 / rho[kkt->kept_rows[k - n]];
    for (const FoldedRow *row = kkt->folded; row < kkt->folded + kkt->folded_count; row++) {
        diagonal[row->position] += rho[row->row] * (row->value * row->value);
    }
    switch (kkt->method) {
    case QPG_SCALAR_LDL:
        return qpg_factor_scalar(&kkt->scalar, &kkt->factorizer, kkt->upper);
    case QPG_SUPERNODAL_LDL:
        return qpg_factor_supernodes(&kkt->supernodal, &kkt->factorizer, kkt->upper);
    default:
        return qpg_factor_dense(&kkt->dense, &kkt->factorizer, kkt->P, kkt->A, rho);
    }
}

// Every row is eliminated: (P + σI + Aᵀ diag(ρ) A) x = a + Aᵀ diag(ρ) b, and ν = ρ(Ax − b).
static void solve_reduced(const KKT *kkt, const double *rho, double *x, double *nu) {
    Index n = kkt->A->columns, m = kkt->A->rows;
    double *rows = kkt->dense.row_values;
    for (Index i = 0; i < m; i += LANES)
        store(rows + i, load(rho + i) * load(nu + i));
    qpg_multiply_transposed(kkt->A, rows, kkt->rhs);
    for (Index j = 0; j < n; j += LANES)
        store(x + j, load(x + j) + load(kkt->rhs + j));
    qpg_forward_substitute(kkt->dense.L, x);
    qpg_back_substitute(kkt->dense.L, kkt->factorizer.pivots.inverse, x);
    fill(x + n, padded(n) - n, 0); // An overflow must not outlive its iteration.
    qpg_multiply(kkt->A, x, rows);
    for (Index i = 0; i < m; i += LANES) {
        store(nu + i, load(rho + i) * (load(rows + i) - load(nu + i)));
    }
}

void qpg_solve_kkt(const KKT *kkt, const double *rho, double *x, double *nu) {
    if (kkt->method == QPG_DENSE_LDL) {
        solve_reduced(kkt, rho, x, nu);
        return;
    }
    Index n = kkt->A->columns;
    const Index *position = kkt->position, *kept_rows = kkt->kept_rows;
    const FoldedRow *end = kkt->folded + kkt->folded_count;
    double *rhs = kkt->rhs, *inverse = kkt->factorizer.pivots.inverse;
    scatter(x, position, n, rhs);
    for (Index k = n; k < kkt->size; k++)
        rhs[position[k]] = nu[kept_rows[k - n]];
    for (const FoldedRow *row = kkt->folded; row < end; row++) {
        rhs[row->position] += row->value * (rho[row->row] * nu[row->row]);
    }
    if (kkt->method == QPG_SCALAR_LDL) {
        qpg_solve_scalar(&kkt->scalar, inverse, rhs);
    } else {
        qpg_solve_supernodes(&kkt->supernodal, inverse, rhs);
    }
    gather(rhs, position, n, x);
    for (Index k = n; k < kkt->size; k++)
        nu[kept_rows[k - n]] = rhs[position[k]];
    for (const FoldedRow *row = kkt->folded; row < end; row++) {
        nu[row->row] = rho[row->row] * (row->value * rhs[row->position] - nu[row->row]);
    }
}

bool qpg_has_wrong_sign(const KKT *kkt) {
    const Pivots *pivots = &kkt->factorizer.pivots;
    for (Index k = 0; k < kkt->size; k++) {
        if (pivots->sign[k] * pivots->value[k] < 0) return true;
    }
    return false;
}

double qpg_cancellation(const KKT *kkt) {
    const Pivots *pivots = &kkt->factorizer.pivots;
    Vec worst = splat(0);
    for (Index k = 0; k < kkt->size; k += LANES) {
        worst = vmax(load(pivots->summed + k) * vabs(load(pivots->inverse + k)), worst);
    }
    return vlargest(worst);
}
