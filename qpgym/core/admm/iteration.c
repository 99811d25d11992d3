// The linear system is solved for the step rather than for the new point. That is the same
// iteration in exact arithmetic, and each one repairs the rounding error of the one before.
#include "admm/iteration.h"

#include "admm/safeguard.h"
#include "policy/rules.h"
#include "support/powers.h"

// The share of a running average that each iteration replaces.
#define MEMORY_RATE (1 - 0.7)
// A variable in very small units creeps if σ outweighs its curvature, so in a fallback σ is at most
// this share of that.
#define SIGMA_SHARE 1e-6
#define OVERFLOWING 1e150
// Pivots of the wrong sign are looked for after this much cancellation, in a step that is this
// share of x. In a shorter one they are harmless, and damping would slow the last digits.
#define SUSPECT_CANCELLATION 1e10
#define SUSPECT_STEP 0.1

bool qpg_factor_aside(Solver *s) {
    s->progress.factor = HOLDS_NOTHING;
    s->progress.work += s->kkt.factor_work;
    s->kkt.factorizer.pivots.damped = s->progress.damps_pivots;
    return qpg_factor_kkt(&s->kkt, s->sigma, s->rho);
}

bool qpg_starts_damping(Solver *s) {
    Progress *progress = &s->progress;
    if (progress->now.cancellation < SUSPECT_CANCELLATION) return false;
    if (progress->damps_pivots || !s->settings.safeguard) return false;
    if (norm_1(s->dx, s->n) <= SUSPECT_STEP * norm_1(s->iterate.x, s->n)) return false;
    if (!qpg_has_wrong_sign(&s->kkt)) return false;
    progress->damps_pivots = true;
    progress->factor = HOLDS_NOTHING;
    return true;
}

static void powers_of_ten(const double *restrict exponents, Index count, double *restrict powers) {
    for (Index i = 0; i < count; i++)
        powers[i] = power_of_ten(exponents[i]);
}

void qpg_set_sigma(Solver *s) {
    qpg_stage stage = s->progress.stage;
    bool of_barrier = stage == QPG_STAGE_BARRIER || stage == QPG_STAGE_CROSSOVER;
    fill(s->sigma, s->n, s->settings.sigma * (of_barrier ? s->barrier.sigma_share : 1));
    if (policy_is_in_charge(s)) return;
    for (Index j = 0; j < s->n; j++) {
        double curvature = s->kkt.P_diagonal[j];
        if (curvature > 0) s->sigma[j] = smaller(SIGMA_SHARE * curvature, s->sigma[j]);
    }
}

bool qpg_refactor(Solver *s) {
    Progress *progress = &s->progress;
    size_t bytes = (size_t)s->m * sizeof(double);
    if (progress->factor == HOLDS_ADMM && memcmp(s->log_rho, s->factored_log_rho, bytes) == 0) {
        return true;
    }
    copy(s->log_rho, s->m, s->factored_log_rho);
    powers_of_ten(s->log_rho, padded(s->m), s->rho);
    qpg_set_sigma(s);
    if (!qpg_factor_aside(s)) return false;
    progress->factor = HOLDS_ADMM;
    progress->now.cancellation = qpg_cancellation(&s->kkt);
    progress->factorizations++;
    return true;
}

bool qpg_count_step(Solver *s) {
    Progress *progress = &s->progress;
    double products = (double)s->scaled.P.nonzeros + 4 * (double)s->scaled.A.nonzeros + 40.0 * s->m;
    progress->iterations++;
    progress->now.age++;
    progress->work += s->kkt.solve_work + products;
    progress->cold = false;
    if (norm_1(s->dx, s->n) < OVERFLOWING && norm_1(s->dnu, s->m) < OVERFLOWING) return true;
    fill(s->dx, padded(s->n), 0);
    fill(s->dnu, padded(s->m), 0);
    return false;
}

// [P + σI, Aᵀ; A, −1/ρ] [Δx; Δν] = −[Px + q + Aᵀy; Ax − z]
static void solve_for_step(Solver *s) {
    for (Index j = 0; j < s->n; j += LANES)
        store(s->dx + j, -load(s->residuals.dual + j));
    for (Index i = 0; i < s->m; i += LANES)
        store(s->dnu + i, -load(s->residuals.primal + i));
    qpg_solve_kkt(&s->kkt, s->rho, s->dx, s->dnu);
}

// x ← x + αΔx
static void update_x(Solver *s) {
    double *x = s->iterate.x, alpha = s->settings.alpha;
    for (Index j = 0; j < s->n; j += LANES)
        store(x + j, load(x + j) + alpha * load(s->dx + j));
}

// z ← Π(z + w/ρ) and y ← w + ρ(z − z⁺) for w = y + αΔν, arranged so that no ρ swamps w.
static void update_z_and_y(Solver *s) {
    Memory memory = s->memory;
    double alpha = s->settings.alpha;
    for (Index i = 0; i < s->m; i += LANES) {
        Vec z = load(s->iterate.z + i), y = load(s->iterate.y + i), rho = load(s->rho + i);
        Vec l = load(s->scaled.l + i), u = load(s->scaled.u + i), w = y + alpha * load(s->dnu + i);
        Vec past_upper = w + rho * (z - u), past_lower = w + rho * (z - l);
        Mask upper = past_upper >= 0, lower = past_lower <= 0;
        Vec new_z = choose(upper, u, choose(lower, l, vclip(z + w / rho, l, u)));
        Vec new_y = choose(upper, past_upper, choose(lower, past_lower, splat(0)));
        store(memory.was_active + i, indicator(on_bound(z, l, u)));
        store(memory.z_change + i, new_z - z);
        store(memory.y_change + i, new_y - y);
        store(s->iterate.z + i, new_z);
        store(s->iterate.y + i, new_y);
    }
}

static void update_memory(Solver *s) {
    Memory memory = s->memory;
    for (Index i = 0; i < s->m; i += LANES) {
        Vec z = load(s->iterate.z + i), log_rho = load(s->log_rho + i);
        Vec active = indicator(on_bound(z, load(s->scaled.l + i), load(s->scaled.u + i)));
        Vec flipped = vabs(active - load(memory.was_active + i));
        Vec activity = load(memory.activity + i), flipping = load(memory.flipping + i);
        Vec step = log_rho - load(memory.last_log_rho + i);
        // Flushed to zero before it turns denormal, and slow.
        activity = choose(activity > 1e-30, activity, splat(0));
        flipping = choose(flipping > 1e-30, flipping, splat(0));
        store(memory.activity + i, activity + MEMORY_RATE * (active - activity));
        store(memory.flipping + i, flipping + MEMORY_RATE * (flipped - flipping));
        store(memory.last_log_rho + i, log_rho);
        store(memory.last_step + i, step);
        store(memory.since_flip + i, (load(memory.since_flip + i) + step) * (1 - flipped));
    }
}

Step qpg_admm_step(Solver *s) {
    do {
        if (!qpg_refactor(s)) return STEP_STOPPED;
        solve_for_step(s);
    } while (qpg_starts_damping(s));
    if (!qpg_count_step(s)) return STEP_OVERFLOWED;
    update_x(s);
    update_z_and_y(s);
    update_memory(s);
    return STEP_TAKEN;
}

void qpg_reset_iterate(Solver *s) {
    fill(s->iterate.x, s->n, 0);
    for (Index i = 0; i < s->m; i += LANES) {
        store(s->iterate.z + i, vclip(splat(0), load(s->scaled.l + i), load(s->scaled.u + i)));
        store(s->iterate.y + i, splat(0));
    }
    qpg_spread_like_osqp(s, OSQP_LOG_RHO);
    s->progress.now.cancellation = 0;
    s->progress.keeps_rho = false;
    s->progress.cold = true;
}

void qpg_reset_memory(Solver *s) {
    Memory memory = s->memory;
    for (Index i = 0; i < s->m; i += LANES) {
        Vec z = load(s->iterate.z + i), zero = splat(0);
        Vec active = indicator(on_bound(z, load(s->scaled.l + i), load(s->scaled.u + i)));
        store(memory.z_change + i, zero);
        store(memory.y_change + i, zero);
        store(memory.was_active + i, active);
        store(memory.activity + i, active);
        store(memory.flipping + i, zero);
        store(memory.last_log_rho + i, load(s->log_rho + i));
        store(memory.last_step + i, zero);
        store(memory.since_flip + i, zero);
    }
    s->progress.now.age = 0;
}
