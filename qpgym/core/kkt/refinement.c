// The factor is wrong in a few directions: where a pivot drowned in rounding, and where σ or a cap
// on ρ outweighs the data. Plain refinement creeps along those, and a Krylov method removes about
// one a step. This is GMRES in its adaptive simpler form (Jiránek and Rozložník, 2010).
#include "kkt/refinement.h"

#include "kkt/factor.h"

enum { MOST_DIRECTIONS = 16 };
// The next direction comes from the residual while a step leaves less than this share of its
// square, and otherwise from the last direction.
#define GOOD_STEP 0.8
// A direction that keeps less than this share of its length beside the earlier ones is rounding.
#define LOST 1e-13

static Index length_of_pair(const Model *model) { return padded(model->n) + padded(model->m); }

size_t qpg_allocate_refinement(KKT *kkt, size_t bytes) {
    Factor *factor = kkt->factor;
    double pairs = (double)bytes / sizeof(double) / length_of_pair(factor->model);
    factor->directions = (int)smaller(pairs / 2, MOST_DIRECTIONS);
    size_t count = 2 * (size_t)factor->directions * (size_t)length_of_pair(factor->model);
    factor->krylov = NEW(kkt->runtime, LASTING, double, count);
    return count * sizeof(double);
}

static Pair stored(const Factor *factor, int k) {
    const Model *model = factor->model;
    double *x = factor->krylov + (size_t)k * (size_t)length_of_pair(model);
    return (Pair){x, x + padded(model->n)};
}

// A loose row's residual matters only as the force that it stands for.
static inline Vec row_tolerance(const ExactSystem *system, Index i) {
    return system->primal_tolerance + load(system->give + i) * system->dual_tolerance;
}

// out = (weight · right − K at) / tolerance
static void find_residual(const KKT *kkt, const ExactSystem *system, double weight, Pair at,
                          Pair out, Scratch scratch) {
    const Model *model = kkt->factor->model;
    double *Aty = take_n(&scratch);
    qpg_multiply_transposed(&model->scaled.P, at.x, out.x);
    qpg_multiply_transposed(&model->scaled.A, at.y, Aty);
    qpg_multiply(&model->scaled.A, at.x, with_clean_padding(out.y, model->m));
    for (Index j = 0; j < model->n; j += LANES) {
        Vec left = weight * load(system->right.x + j) - load(out.x + j) - load(Aty + j);
        store(out.x + j, left / system->dual_tolerance);
    }
    for (Index i = 0; i < model->m; i += LANES) {
        Vec left = weight * load(system->right.y + i) - load(out.y + i) +
                   load(system->give + i) * load(at.y + i);
        store(out.y + i,
              choose(load(kkt->rho + i) > NO_RHO, left / row_tolerance(system, i), splat(0)));
    }
    fill(out.y + model->m, padded(model->m) - model->m, 0);
    kkt->runtime->work += product_work(&model->scaled.P) + 2 * product_work(&model->scaled.A);
}

static void precondition(const KKT *kkt, const ExactSystem *system, Pair residual, Pair out) {
    const Model *model = kkt->factor->model;
    with_clean_padding(out.x, model->n);
    with_clean_padding(out.y, model->m);
    for (Index j = 0; j < model->n; j += LANES)
        store(out.x + j, load(residual.x + j) * system->dual_tolerance);
    for (Index i = 0; i < model->m; i += LANES)
        store(out.y + i, load(residual.y + i) * row_tolerance(system, i));
    qpg_solve_kkt(kkt, out.x, out.y);
    for (Index i = 0; i < model->m; i += LANES)
        store(out.y + i, choose(load(kkt->rho + i) > NO_RHO, load(out.y + i), splat(0)));
    kkt->runtime->work += kkt->solve_work;
}

static double inner(const Model *model, Pair a, Pair b) {
    return dot(a.x, b.x, model->n).value + dot(a.y, b.y, model->m).value;
}

static void add(const Model *model, Pair target, double factor, Pair source) {
    add_multiple(target.x, factor, source.x, model->n);
    add_multiple(target.y, factor, source.y, model->m);
}

static double largest(const Model *model, Pair pair) {
    if (!(norm_1(pair.x, model->n) + norm_1(pair.y, model->m) < INF)) return INF;
    return larger(norm_inf(pair.x, model->n), norm_inf(pair.y, model->m));
}

// Each direction is a step, and the change that it makes in the residual. The changes are
// orthogonal.
double qpg_refine(const KKT *kkt, const ExactSystem *system, Pair solution, Scratch scratch) {
    const Factor *factor = kkt->factor;
    const Model *model = factor->model;
    Pair residual = {take_n(&scratch), take_m(&scratch)}, source = residual;
    double squares[MOST_DIRECTIONS];
    find_residual(kkt, system, system->sign, solution, residual, scratch);
    for (int k = 0; k < factor->directions && largest(model, residual) > 1; k++) {
        Pair step = stored(factor, 2 * k), change = stored(factor, 2 * k + 1);
        precondition(kkt, system, source, step);
        find_residual(kkt, system, 0, step, change, scratch);
        double whole = inner(model, change, change), before = inner(model, residual, residual);
        for (int earlier = 0; earlier < k; earlier++) {
            double overlap =
                inner(model, change, stored(factor, 2 * earlier + 1)) / squares[earlier];
            add(model, step, -overlap, stored(factor, 2 * earlier));
            add(model, change, -overlap, stored(factor, 2 * earlier + 1));
        }
        squares[k] = inner(model, change, change);
        if (!(squares[k] > LOST * LOST * whole && whole < INF)) break;
        double length = -inner(model, residual, change) / squares[k];
        add(model, solution, length, step);
        add(model, residual, length, change);
        source = inner(model, residual, residual) < GOOD_STEP * before ? residual : change;
        if (should_stop(kkt->runtime, 4 * kkt->solve_work)) break;
    }
    return largest(model, residual);
}
