// An active-set method learns of a row only by hitting it, so along a long chain of rows it gains
// one an iteration. Under a log barrier every row pushes, with multiplier · slack = μ. Newton's
// step towards that point solves ADMM's own system with ρ = multiplier / slack.
//
// The steps are Mehrotra's predictor and corrector. As in PIQP (Schwan et al., 2023), σ and a cap
// on ρ act as proximal terms, which keep the system solvable without pivoting.
#include "admm/barrier.h"

#include "admm/barrier_sides.h"
#include "admm/termination.h"
#include "support/powers.h"

// The share of the way to the boundary that a step leaves: a tenth of the share of μ that the
// predictor would leave, within these limits.
#define LEAST_MARGIN 1e-4
#define MOST_MARGIN 3e-3
// A predictor that is shorter than this says little, and the corrector heeds it in proportion.
#define TRUSTED_LENGTH 0.5
// After a run of steps this short that did not lower μ, it is raised if this many times too small.
#define SHORT_LENGTH 0.15
#define MU_SHORTFALL 3.0
enum { SHORT_STEPS = 3, MOST_RECENTRINGS = 8 };

// The cap on ρ, in decades. The barrier is not held to the range of the protocol's actions.
#define FIRST_CAP 8.0
#define HIGHEST_CAP 20.0
#define MOST_CAP_RISE 1.0
#define MOST_CAP_FALL 2.0
// It moves so that the factorization loses this many digits,
#define DIGITS_TO_LOSE 12.0
// but stays this far above ρ's own unit, forces over distances, which is within so many of 1.
#define LOWEST_CAP 10.5
#define UNIT_REACH 6.0
// A primal residual below this share of its tolerance is worth no digits.
#define NEGLIGIBLE_EXCESS 1e-4
// σ falls by this factor while it holds x back, to this share of the protocol's.
#define SIGMA_FALL 0.01
#define LEAST_SIGMA_SHARE 1e-6
// Once pivots are damped, a weak curvature is being lost beside the stiff rows. The cap may then
// fall this low, and σ rises, up to this share, while so many digits are lost.
#define LOWEST_DAMPED_CAP 6.0
#define MOST_SIGMA_SHARE 1e4
#define DROWNING_CANCELLATION 1e13
// The decades by which ADMM's first ρ is stiffer on active rows, and looser on the others.
#define CROSSOVER_SPREAD 2.0

// Make the iterate that the tests and the certificates see.
static void publish(Solver *s) {
    Barrier *barrier = &s->barrier;
    copy(barrier->x, s->n, s->iterate.x);
    qpg_multiply(&s->scaled.A, barrier->x, s->residuals.Ax);
    for (Index i = 0; i < s->m; i += LANES) {
        Vec pushed = load(barrier->upper.multiplier + i) - load(barrier->lower.multiplier + i);
        Vec y = choose(is_equality(s, i), load(barrier->y + i), pushed);
        Vec Ax = load(s->residuals.Ax + i);
        store(barrier->y + i, y);
        store(s->memory.y_change + i, y - load(s->iterate.y + i));
        store(s->iterate.y + i, y);
        store(s->iterate.z + i, vclip(Ax, load(s->scaled.l + i), load(s->scaled.u + i)));
    }
}

void qpg_start_barrier(Solver *s, bool warm) {
    Barrier *barrier = &s->barrier;
    Sides sides = sides_of(s);
    Vec count = splat(0);
    for (const Side *side = sides.side; side < sides.side + 2; side++) {
        for (Index i = 0; i < s->m; i += LANES)
            count += indicator(has_bound(s, *side, i));
    }
    barrier->sides = vsum(count);
    barrier->iterations = barrier->last_crossover = barrier->crossovers = 0;
    barrier->least_mu = barrier->least_primal = barrier->mu_fall = INF;
    barrier->short_steps = barrier->recentrings = 0;
    barrier->spent = false;
    barrier->warm = warm;
    barrier->log_rho_cap = FIRST_CAP;
    barrier->sigma_share = 1;
    barrier->x_change = 0;
    if (!warm) return;
    qpg_point_near_iterate(s);
    publish(s);
}

// ρ is the sum of the two sides' weights, each 1 / (slack / multiplier + δ).
static void set_weights(Solver *s, double delta) {
    Sides sides = sides_of(s);
    for (Index i = 0; i < s->m; i += LANES) {
        Vec rho = choose(is_equality(s, i), splat(1 / delta), splat(1e-30));
        for (const Side *side = sides.side; side < sides.side + 2; side++) {
            Vec multiplier = load(side->at.multiplier + i);
            Vec weight = multiplier / (load(side->at.slack + i) + delta * multiplier);
            store(side->at.weight + i, weight);
            rho += weight;
        }
        store(s->rho + i, rho);
    }
}

// Newton's step for slack · multiplier = target. The corrector also cancels a share of the
// product of the predictor's steps.
static void find_direction(Solver *s, double target, double correction) {
    Sides sides = sides_of(s);
    double *row_target = s->spare_m[0];
    for (Index j = 0; j < s->n; j += LANES)
        store(s->dx + j, -load(s->residuals.dual + j));
    for (Index i = 0; i < s->m; i += LANES) {
        Vec Ax = load(s->residuals.Ax + i), push = splat(0);
        for (const Side *side = sides.side; side < sides.side + 2; side++) {
            BarrierSide at = side->at;
            Vec wanted = splat(target);
            if (correction > 0) {
                wanted -= correction * load(at.slack_step + i) * load(at.multiplier_step + i);
            }
            wanted /= load(at.multiplier + i);
            Vec shift = side->sign * (Ax - load(side->bound + i)) + wanted;
            Mask present = has_bound(s, *side, i);
            shift = choose(present, shift, splat(0));
            store(at.shift + i, shift);
            store(at.slack_step + i, choose(present, wanted, splat(0)));
            push += side->sign * load(at.weight + i) * shift;
        }
        Vec right = choose(is_equality(s, i), load(s->scaled.l + i) - Ax, -push / load(s->rho + i));
        store(row_target + i, right);
        store(s->dnu + i, right);
    }
    qpg_solve_kkt(&s->kkt, s->rho, s->dx, s->dnu);
    s->progress.work += s->kkt.solve_work;
    for (Index i = 0; i < s->m; i += LANES) {
        Vec right = load(row_target + i), give = load(s->dnu + i) / load(s->rho + i);
        for (const Side *side = sides.side; side < sides.side + 2; side++) {
            BarrierSide at = side->at;
            Vec step = load(at.weight + i) *
                       ((side->sign * right + load(at.shift + i)) + side->sign * give);
            Vec slack_step =
                load(at.slack_step + i) - load(at.slack + i) * (1 + step / load(at.multiplier + i));
            store(at.multiplier_step + i, step);
            store(at.slack_step + i, choose(has_bound(s, *side, i), slack_step, splat(0)));
        }
    }
}

typedef struct {
    double primal, dual;
} Lengths;

// The longest steps, up to 1, that go `share` of the way to the boundary.
static Lengths step_lengths(const Solver *s, double share) {
    Sides sides = sides_of(s);
    Vec primal = splat(share), dual = splat(share);
    for (const Side *side = sides.side; side < sides.side + 2; side++) {
        for (Index i = 0; i < s->m; i += LANES) {
            primal = vmax(-load(side->at.slack_step + i) / load(side->at.slack + i), primal);
            dual = vmax(-load(side->at.multiplier_step + i) / load(side->at.multiplier + i), dual);
        }
    }
    return (Lengths){share / vlargest(primal), share / vlargest(dual)};
}

// The mean of slack · multiplier after a step.
static double mu_after(const Solver *s, Lengths lengths) {
    Sides sides = sides_of(s);
    Vec total = splat(0);
    for (const Side *side = sides.side; side < sides.side + 2; side++) {
        BarrierSide at = side->at;
        for (Index i = 0; i < s->m; i += LANES) {
            total += (load(at.slack + i) + lengths.primal * load(at.slack_step + i)) *
                     (load(at.multiplier + i) + lengths.dual * load(at.multiplier_step + i));
        }
    }
    return vsum(total) / larger(s->barrier.sides, 1);
}

static void add_multiple(double *target, double length, const double *step, Index count) {
    for (Index k = 0; k < count; k += LANES)
        store(target + k, load(target + k) + length * load(step + k));
}

static void take_step(Solver *s, Lengths lengths) {
    Sides sides = sides_of(s);
    s->barrier.mu = mu_after(s, lengths);
    add_multiple(s->barrier.x, lengths.primal, s->dx, s->n);
    add_multiple(s->barrier.y, lengths.dual, s->dnu, s->m);
    for (const Side *side = sides.side; side < sides.side + 2; side++) {
        add_multiple(side->at.slack, lengths.primal, side->at.slack_step, s->m);
        add_multiple(side->at.multiplier, lengths.dual, side->at.multiplier_step, s->m);
    }
}

// Whether a residual has stalled at what a proximal term's pull on the last step leaves of it.
static bool is_held_back(double residual, double previous, double pull) {
    return residual > previous / 2 && pull > residual / 2;
}

// Without the padding, which counts as equalities.
static double largest_weight(const Solver *s) {
    double largest = 0;
    for (Index i = 0; i < s->m; i++)
        largest = larger(s->rho[i], largest);
    return largest;
}

// The proximal terms are as weak as the factorization can bear, or weaker if they hold a step back.
static void adapt_proximal_terms(Solver *s) {
    Barrier *barrier = &s->barrier;
    const Measures *now = &s->progress.now;
    double cap = barrier->log_rho_cap, room = DIGITS_TO_LOSE - log10(now->cancellation + 1);
    double row_pull = norm_inf(s->memory.y_change, s->m) * power_of_ten(-cap);
    if (now->primal_excess > NEGLIGIBLE_EXCESS &&
        is_held_back(now->scaled_primal, now->previous_primal, row_pull)) {
        room = MOST_CAP_RISE;
    }
    if (room < 0) cap = smaller(cap, log10(largest_weight(s)));
    double unit = clip(log10(now->dual_scale / now->primal_scale), -UNIT_REACH, UNIT_REACH);
    cap += clip(room, -MOST_CAP_FALL, MOST_CAP_RISE);
    bool damped = s->progress.damps_pivots;
    barrier->log_rho_cap = clip(cap, unit + (damped ? LOWEST_DAMPED_CAP : LOWEST_CAP), HIGHEST_CAP);

    double pull = s->settings.sigma * barrier->sigma_share * barrier->x_change;
    if (damped && now->cancellation > DROWNING_CANCELLATION) {
        barrier->sigma_share =
            smaller(larger(barrier->sigma_share, 1) / SIGMA_FALL, MOST_SIGMA_SHARE);
    } else if (is_held_back(now->scaled_dual, now->previous_dual, pull)) {
        barrier->sigma_share = larger(barrier->sigma_share * SIGMA_FALL, LEAST_SIGMA_SHARE);
    }
}

// Steps stay short when the answer turns out far larger than the start allowed for.
static void recentre_if_stuck(Solver *s) {
    Barrier *barrier = &s->barrier;
    if (barrier->short_steps < SHORT_STEPS || barrier->recentrings >= MOST_RECENTRINGS) return;
    if (!(qpg_mu_for_residuals(s) > MU_SHORTFALL * barrier->mu)) return;
    barrier->recentrings++;
    barrier->short_steps = 0;
    barrier->least_mu = barrier->least_primal = INF;
    qpg_point_near_iterate(s);
    publish(s);
    qpg_measure(s);
}

static Step newton_step(Solver *s) {
    if (s->barrier.x_change > 0) adapt_proximal_terms(s);
    recentre_if_stuck(s);
    double mu = s->barrier.mu, fall = 0;
    set_weights(s, power_of_ten(-s->barrier.log_rho_cap));
    do {
        if (!factor_weights(s)) return STEP_STOPPED;
        find_direction(s, 0, 0);
    } while (qpg_starts_damping(s));
    if (s->barrier.sides > 0) {
        Lengths reach = step_lengths(s, 1);
        double trust = smaller(smaller(reach.primal, reach.dual) / TRUSTED_LENGTH, 1);
        fall = clip(mu_after(s, reach) / mu, 0, 1);
        find_direction(s, fall * fall * fall * mu, trust);
    }
    if (!qpg_count_step(s)) return STEP_OVERFLOWED;
    Lengths lengths = step_lengths(s, 1 - clip(fall / 10, LEAST_MARGIN, MOST_MARGIN));
    take_step(s, lengths);
    s->barrier.mu_fall = s->barrier.sides > 0 ? s->barrier.mu / mu : 0;
    bool is_short = smaller(lengths.primal, lengths.dual) < SHORT_LENGTH && s->barrier.mu >= mu;
    s->barrier.short_steps = is_short ? s->barrier.short_steps + 1 : 0;
    s->barrier.x_change = lengths.primal * norm_inf(s->dx, s->n);
    return s->barrier.mu < INF ? STEP_TAKEN : STEP_OVERFLOWED;
}

void qpg_resume_barrier(Solver *s) { publish(s); }

Step qpg_barrier_step(Solver *s) {
    bool has_point = s->barrier.warm || s->barrier.iterations > 0;
    Step step = has_point ? newton_step(s) : qpg_least_squares_point(s);
    if (step != STEP_TAKEN) return step;
    s->barrier.iterations++;
    publish(s);
    return STEP_TAKEN;
}

// Whichever of the slack and the multiplier the last step shrank more is on its way to zero
// (Tapia, 1980).
static bool nears_bound(const BarrierSide *side, Index i) {
    return side->slack_step[i] * side->multiplier[i] < side->multiplier_step[i] * side->slack[i];
}

static const BarrierSide *pushed_side(const Solver *s, Index i) {
    return s->iterate.y[i] > 0 ? &s->barrier.upper : &s->barrier.lower;
}

void qpg_barrier_rho(Solver *s) {
    double cap = smaller(s->barrier.log_rho_cap, 16);
    for (Index i = 0; i < s->m; i++) {
        const BarrierSide *side = pushed_side(s, i);
        double log_weight = log10(side->multiplier[i] / side->slack[i] + 1e-30);
        log_weight += nears_bound(side, i) ? CROSSOVER_SPREAD : -CROSSOVER_SPREAD;
        s->log_rho[i] = s->scaled.l[i] == s->scaled.u[i] ? cap : clip(log_weight, -16, cap);
    }
}

void qpg_leave_barrier(Solver *s) {
    const double *l = s->scaled.l, *u = s->scaled.u;
    double *z = s->iterate.z, *y = s->iterate.y;
    qpg_barrier_rho(s);
    for (Index i = 0; i < s->m; i++) {
        if (l[i] == u[i] || y[i] == 0) continue;
        if (nears_bound(pushed_side(s, i), i)) {
            z[i] = y[i] > 0 ? u[i] : l[i];
        } else {
            y[i] = 0;
        }
    }
}
