// The three factorizations, each in the one form that the KKT system calls.
#include "kkt/factor.h"

static void analyze_dense(Factor *factor, Runtime *runtime, const Plan *plan) {
    (void)plan;
    Index n = factor->size = factor->model->n;
    factor->dense = qpg_analyze_dense(runtime, &factor->model->scaled.A, &factor->factorizer);
    factor->position = NEW(runtime, LASTING, Index, n);
    for (Index j = 0; j < n; j++)
        factor->position[j] = j;
}

static bool factorize_dense(const Factor *factor, const double *rho) {
    const Problem *problem = &factor->model->scaled;
    return qpg_factor_dense(&factor->dense, &factor->factorizer, &problem->P, &problem->A, rho);
}

// Every row is eliminated: (P + σI + Aᵀ diag(ρ) A) x = a + Aᵀ diag(ρ) b, and ν = ρ(Ax − b).
static void solve_dense(const Factor *factor, const double *rho, double *x, double *nu) {
    const Matrix *A = &factor->model->scaled.A;
    Index n = A->columns, m = A->rows;
    double *rows = factor->dense.row_values;
    for (Index i = 0; i < m; i += LANES)
        store(rows + i, load(rho + i) * load(nu + i));
    qpg_multiply_transposed(A, rows, factor->rhs);
    for (Index j = 0; j < n; j += LANES)
        store(x + j, load(x + j) + load(factor->rhs + j));
    qpg_forward_substitute(factor->dense.L, x);
    qpg_back_substitute(factor->dense.L, factor->factorizer.pivots.inverse, x);
    fill(x + n, padded(n) - n, 0); // An overflow must not outlive its iteration.
    qpg_multiply(A, x, rows);
    for (Index i = 0; i < m; i += LANES)
        store(nu + i, load(rho + i) * (load(rows + i) - load(nu + i)));
}

static void solve_dense_bundle(const Factor *factor, Bundle *x) {
    qpg_forward_substitute_bundle(factor->dense.L, NULL, x);
    qpg_back_substitute_bundle(factor->dense.L, NULL, factor->factorizer.pivots.inverse, x);
}

static void reorder(Factor *factor, Runtime *runtime, const Plan *plan) {
    const Index *order = plan->tree.order;
    factor->size = plan->graph.size;
    factor->kept_rows = plan->graph.kept_rows;
    factor->position = qpg_inverse_permutation(runtime, LASTING, order, factor->size);
    factor->upper =
        qpg_upper_triangle(runtime, &plan->graph, order, factor->position, &factor->upper_source);
}

static void gather_right_side(const Factor *factor, const double *rho, const double *x,
                              const double *nu) {
    Index n = factor->model->n;
    const FoldedRow *end = factor->folded + factor->folded_count;
    scatter(x, factor->position, n, factor->rhs);
    for (Index k = n; k < factor->size; k++)
        factor->rhs[factor->position[k]] = nu[factor->kept_rows[k - n]];
    for (const FoldedRow *row = factor->folded; row < end; row++)
        factor->rhs[row->position] += row->value * (rho[row->row] * nu[row->row]);
}

static void spread_solution(const Factor *factor, const double *rho, double *x, double *nu) {
    Index n = factor->model->n;
    const FoldedRow *end = factor->folded + factor->folded_count;
    gather(factor->rhs, factor->position, n, x);
    for (Index k = n; k < factor->size; k++)
        nu[factor->kept_rows[k - n]] = factor->rhs[factor->position[k]];
    for (const FoldedRow *row = factor->folded; row < end; row++)
        nu[row->row] = rho[row->row] * (row->value * factor->rhs[row->position] - nu[row->row]);
}

static void analyze_scalar(Factor *factor, Runtime *runtime, const Plan *plan) {
    reorder(factor, runtime, plan);
    factor->scalar =
        qpg_analyze_scalar(runtime, factor->upper, &plan->tree, factor->size, &factor->factorizer);
}

static bool factorize_scalar(const Factor *factor, const double *rho) {
    (void)rho;
    return qpg_factor_scalar(&factor->scalar, &factor->factorizer, factor->upper);
}

static void solve_scalar(const Factor *factor, const double *rho, double *x, double *nu) {
    gather_right_side(factor, rho, x, nu);
    qpg_solve_scalar(&factor->scalar, factor->factorizer.pivots.inverse, factor->rhs);
    spread_solution(factor, rho, x, nu);
}

static void solve_scalar_bundle(const Factor *factor, Bundle *x) {
    qpg_solve_scalar_bundle(&factor->scalar, factor->factorizer.pivots.inverse, x);
}

static void analyze_supernodal(Factor *factor, Runtime *runtime, const Plan *plan) {
    reorder(factor, runtime, plan);
    factor->supernodal = qpg_analyze_supernodes(runtime, factor->upper, &plan->tree, factor->size,
                                                &factor->factorizer);
}

static bool factorize_supernodal(const Factor *factor, const double *rho) {
    (void)rho;
    return qpg_factor_supernodes(&factor->supernodal, &factor->factorizer, factor->upper);
}

static void solve_supernodal(const Factor *factor, const double *rho, double *x, double *nu) {
    gather_right_side(factor, rho, x, nu);
    qpg_solve_supernodes(&factor->supernodal, factor->factorizer.pivots.inverse, factor->rhs);
    spread_solution(factor, rho, x, nu);
}

static void solve_supernodal_bundle(const Factor *factor, Bundle *x) {
    qpg_solve_supernodes_bundle(&factor->supernodal, factor->factorizer.pivots.inverse, x);
}

const Backend *qpg_backend(qpg_method method) {
    static const Backend backends[] = {
        [QPG_SCALAR_LDL] = {analyze_scalar, factorize_scalar, solve_scalar, solve_scalar_bundle},
        [QPG_SUPERNODAL_LDL] = {analyze_supernodal, factorize_supernodal, solve_supernodal,
                                solve_supernodal_bundle},
        [QPG_DENSE_LDL] = {analyze_dense, factorize_dense, solve_dense, solve_dense_bundle},
    };
    return backends + method;
}
