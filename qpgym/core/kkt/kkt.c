#include "kkt/factor.h"

// The host's BLAS is fetched for factorizations of at least this many multiply-adds.
#define BLAS_WORTHY_WORK 2e7
// Pivots of the wrong sign are looked for after this much cancellation, in a step that is this
// share of x. In a shorter one they are harmless, and damping would slow the last digits.
#define SUSPECT_CANCELLATION 1e10
#define SUSPECT_STEP 0.1

void qpg_visit_kkt(KKT *kkt, const Model *model, Walk *walk) {
    VISIT(walk, model->n, &kkt->sigma);
    VISIT(walk, model->m, &kkt->rho);
    qpg_visit_record(walk, &kkt->state, sizeof kkt->state);
}

static void fold_rows(Runtime *runtime, Factor *factor) {
    const Matrix *A = &factor->model->scaled.A;
    Index kept = factor->size - A->columns + A->dense.count;
    factor->folded = NEW(runtime, LASTING, FoldedRow, A->rows - kept);
    for (Index i = 0, k = 0; i < A->rows; i++) {
        Index length = length_of(A->by_row.start, i);
        if (k < A->dense.count && A->dense.row[k] == i) {
            k++;
        } else if (length <= 1) {
            Index variable = length == 1 ? A->by_row.index[A->by_row.start[i]] : 0;
            factor->folded[factor->folded_count++] = (FoldedRow){i, factor->position[variable], 0};
        }
    }
}

// The environment's `work` reward is made of these figures.
static void count_work(KKT *kkt, const Plan *plan) {
    Factor *factor = kkt->factor;
    double n = factor->model->n, entries = plan != NULL ? plan->tree.entries : n * n / 2;
    double work = plan != NULL ? plan->tree.work : entries * (factor->model->m + n / 3);
    if (kkt->method != QPG_SCALAR_LDL) {
        const qpg_host *host = &kkt->runtime->host;
        if (work > BLAS_WORTHY_WORK && host->find_dgemm != NULL) {
            factor->factorizer.dgemm = host->find_dgemm(host->context);
        }
        work = work / DENSE_SPEEDUP + 4 * entries;
    }
    kkt->factor_work = work + 10.0 * factor->size;
    kkt->solve_work = 2 * entries + 5.0 * factor->size;
}

static void visit_pivots(void *part, Walk *walk) {
    Factor *factor = part;
    Pivots *pivots = &factor->factorizer.pivots;
    VISIT(walk, factor->size, &pivots->value, &pivots->guarded, &pivots->inverse, &pivots->sign,
          &pivots->summed, &factor->rhs);
    VISIT(walk, 1, &pivots->noise);
}

void qpg_analyze_kkt(KKT *kkt, Runtime *runtime, const Model *model, const Plan *plan) {
    Factor *factor = kkt->factor = NEW(runtime, LASTING, Factor, 1);
    kkt->runtime = runtime;
    kkt->method = plan != NULL ? plan->method : QPG_DENSE_LDL;
    *factor = (Factor){qpg_backend(kkt->method), model, .factorizer.runtime = runtime};
    factor->backend->analyze(factor, runtime, plan);
    fold_rows(runtime, factor);
    count_work(kkt, plan);
    qpg_place(runtime, visit_pivots, factor, true);
    double *sign = factor->factorizer.pivots.sign;
    fill(sign, padded(factor->size), 1);
    for (Index k = model->n; k < factor->size; k++)
        sign[factor->position[k]] = -1;
    fill(kkt->rho + model->m, padded(model->m) - model->m, 1);
    qpg_load_kkt(kkt);
}

void qpg_load_kkt(KKT *kkt) {
    Factor *factor = kkt->factor;
    const Matrix *P = &factor->model->scaled.P, *A = &factor->model->scaled.A;
    const double *P_value = P->by_column.value, *A_value = A->by_column.value;
    Index before_A = sparse_entries(P);
    Index entries = factor->upper.start != NULL ? factor->upper.start[factor->size] : 0;
    for (Index p = 0; p < entries; p++) {
        Index source = factor->upper_source[p];
        factor->upper.value[p] = source < before_A ? P_value[source] : A_value[source - before_A];
    }
    const Sparse *rows = &A->by_row;
    for (FoldedRow *row = factor->folded; row < factor->folded + factor->folded_count; row++) {
        if (length_of(rows->start, row->row) == 1) row->value = rows->value[rows->start[row->row]];
    }
    kkt->state.held = 0;
}

void qpg_load_rows(KKT *kkt) {
    Ticket held = kkt->method == QPG_DENSE_LDL ? kkt->state.held : 0;
    for (Index i = 0; i < kkt->factor->model->m; i++)
        held = kkt->rho[i] > NO_RHO ? 0 : held;
    qpg_load_kkt(kkt);
    kkt->state.held = held;
}

static bool factorize(KKT *kkt) {
    Factor *factor = kkt->factor;
    Pivots *pivots = &factor->factorizer.pivots;
    Index n = factor->model->n;
    const Index *position = factor->position;
    const double *rho = kkt->rho, *P_diagonal = factor->model->P_diagonal;
    const FoldedRow *end = factor->folded + factor->folded_count;
    double *diagonal = pivots->value;
    pivots->damped = kkt->state.damped;
    *pivots->noise = PIVOT_NOISE;
    for (Index j = 0; j < n; j++)
        diagonal[position[j]] = P_diagonal[j] + kkt->sigma[j];
    for (Index k = n; k < factor->size; k++)
        diagonal[position[k]] = -1 / rho[factor->kept_rows[k - n]];
    for (const FoldedRow *row = factor->folded; row < end; row++)
        diagonal[row->position] += rho[row->row] * (row->value * row->value);
    return factor->backend->factorize(factor, rho);
}

Ticket qpg_factor_kkt(KKT *kkt, const double *sigma, const double *rho) {
    copy(sigma, kkt->factor->model->n, kkt->sigma);
    copy(rho, kkt->factor->model->m, kkt->rho);
    kkt->runtime->work += kkt->factor_work;
    return kkt->state.held = factorize(kkt) ? ++kkt->state.issued : 0;
}

void qpg_repeat_factor(KKT *kkt) {
    Ticket held = kkt->state.held;
    qpg_load_kkt(kkt);
    if (held != 0 && factorize(kkt)) kkt->state.held = held;
}

Bookmark qpg_bookmark(const KKT *kkt, Scratch *scratch) {
    Bookmark bookmark = {take_n(scratch), take_m(scratch), kkt->state.held};
    copy(kkt->sigma, scratch->n, bookmark.sigma);
    copy(kkt->rho, scratch->m, bookmark.rho);
    return bookmark;
}

void qpg_return_to(KKT *kkt, Bookmark bookmark) {
    copy(bookmark.sigma, kkt->factor->model->n, kkt->sigma);
    copy(bookmark.rho, kkt->factor->model->m, kkt->rho);
    kkt->state.held = bookmark.held;
    qpg_repeat_factor(kkt);
}

void qpg_solve_kkt(const KKT *kkt, double *x, double *nu) {
    kkt->factor->backend->solve(kkt->factor, kkt->rho, x, nu);
}

double qpg_base_work(const KKT *kkt) {
    bool dense = kkt->method == QPG_DENSE_LDL;
    return dense ? kkt->solve_work / VECTOR_SPEEDUP + 8.0 * kkt->factor->size : kkt->solve_work;
}

double qpg_iteration_work(const KKT *kkt) {
    const Model *model = kkt->factor->model;
    double products = product_work(&model->scaled.P) + 7 * product_work(&model->scaled.A);
    return kkt->factor_work + qpg_base_work(kkt) + products + 40.0 * model->m + 400;
}

double qpg_cancellation(const KKT *kkt) {
    const Pivots *pivots = &kkt->factor->factorizer.pivots;
    Vec worst = splat(0);
    for (Index k = 0; k < kkt->factor->size; k += LANES)
        worst = vmax(load(pivots->summed + k) * vabs(load(pivots->inverse + k)), worst);
    return vlargest(worst);
}

Index qpg_negative_pivot(const KKT *kkt) {
    const Index *position = kkt->factor->position;
    Index culprit = -1;
    for (Index j = 0; j < kkt->factor->model->n; j++) {
        double pivot = kkt->factor->factorizer.pivots.value[position[j]];
        bool failed = !(pivot >= 0 && pivot < INF);
        if (failed && (culprit < 0 || position[j] < position[culprit])) culprit = j;
    }
    return culprit;
}

static bool has_wrong_sign(const Factor *factor) {
    const Pivots *pivots = &factor->factorizer.pivots;
    for (Index k = 0; k < factor->size; k++) {
        if (pivots->sign[k] * pivots->value[k] < 0) return true;
    }
    return false;
}

bool qpg_starts_damping(KKT *kkt, double cancellation, const double *step, const double *x) {
    Index n = kkt->factor->model->n;
    if (cancellation < SUSPECT_CANCELLATION || kkt->state.damped) return false;
    if (norm_1(step, n) <= SUSPECT_STEP * norm_1(x, n) || !has_wrong_sign(kkt->factor))
        return false;
    kkt->state.damped = true;
    kkt->state.held = 0;
    return true;
}

Index qpg_elimination_order(const KKT *kkt, Index *order) {
    for (Index node = 0; node < kkt->factor->size; node++)
        order[kkt->factor->position[node]] = node;
    return kkt->factor->size;
}
