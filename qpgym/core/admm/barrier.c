// An active-set method learns of a row only by hitting it, so along a long chain of rows it gains
// one an iteration. Under a log barrier every row pushes, with multiplier · slack = μ. Newton's
// step towards that point solves ADMM's own system with ρ = multiplier / slack.
//
// The steps are Mehrotra's predictor and corrector. As in PIQP (Schwan et al., 2023), σ and a cap
// on ρ act as proximal terms, which keep the system solvable without pivoting.
#include "admm/barrier.h"

#include "support/powers.h"

// The share of the way to the boundary that a step may go.
#define TO_BOUNDARY 0.99
// In decades. The barrier is not held to the range of the protocol's actions.
#define FIRST_CAP 8.0
#define LOWEST_CAP 6.0
#define HIGHEST_CAP 20.0
#define CAP_RISE 1.0
#define CAP_FALL 0.5
// The cap falls while the factorization is losing more digits than this.
#define MOST_CANCELLATION 1e13
// The start fits equalities this much more closely than other rows. Its slacks are at least these
// multiples of the worst violation and of x's size.
#define START_EQUALITY_RHO 1e4
#define START_PAST_VIOLATION 1.5
#define START_SLACK_SHARE 0.1
// The decades by which ADMM's first ρ is stiffer on active rows, and looser on the others.
#define CROSSOVER_SPREAD 2.0

// The upper sides have sign 1 and the lower ones −1, so that sign · (bound − Ax) is the slack.
typedef struct {
    BarrierSide at;
    const double *bound;
    double sign;
} Side;

typedef struct {
    Side side[2];
} Sides;

static Sides sides_of(const Solver *s) {
    return (Sides){{{s->barrier.upper, s->scaled.u, 1}, {s->barrier.lower, s->scaled.l, -1}}};
}

static inline Mask is_equality(const Solver *s, Index i) {
    return load(s->scaled.l + i) == load(s->scaled.u + i);
}

static inline Mask has_bound(const Solver *s, Side side, Index i) {
    Mask finite = vabs(load(side.bound + i)) < INF;
    return finite & ~is_equality(s, i);
}

void qpg_start_barrier(Solver *s) {
    Barrier *barrier = &s->barrier;
    barrier->iterations = barrier->last_crossover = barrier->crossovers = 0;
    barrier->least_mu = barrier->least_primal = INF;
    barrier->spent = false;
    barrier->log_rho_cap = FIRST_CAP;
}

static bool factor(Solver *s) {
    qpg_set_sigma(s);
    if (!qpg_factor_aside(s)) return false;
    s->progress.factorizations++;
    s->progress.now.cancellation = qpg_cancellation(&s->kkt);
    return true;
}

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

// Mehrotra's start: a least-squares point, with its slacks and multipliers shifted well inside.
static Step find_starting_point(Solver *s) {
    Barrier *barrier = &s->barrier;
    Sides sides = sides_of(s);
    for (Index j = 0; j < s->n; j += LANES)
        store(s->dx + j, -load(s->scaled.q + j));
    for (Index i = 0; i < s->m; i += LANES) {
        store(s->rho + i, choose(is_equality(s, i), splat(START_EQUALITY_RHO), splat(1)));
        store(s->dnu + i, vclip(splat(0), load(s->scaled.l + i), load(s->scaled.u + i)));
    }
    if (!factor(s)) return STEP_STOPPED;
    qpg_solve_kkt(&s->kkt, s->rho, s->dx, s->dnu);
    if (!qpg_count_step(s)) return STEP_OVERFLOWED;
    copy(s->dx, padded(s->n), barrier->x);
    copy(s->dnu, padded(s->m), barrier->y);
    double *Ax = s->spare_m[0];
    qpg_multiply(&s->scaled.A, barrier->x, Ax);

    Vec violation = splat(0), force = splat(0), count = splat(0);
    for (const Side *side = sides.side; side < sides.side + 2; side++) {
        for (Index i = 0; i < s->m; i += LANES) {
            Mask present = has_bound(s, *side, i);
            Vec slack = side->sign * (load(side->bound + i) - load(Ax + i));
            violation = vmax(choose(present, -slack, splat(0)), violation);
            force = vmax(choose(present, vabs(load(barrier->y + i)), splat(0)), force);
            count += indicator(present);
        }
    }
    barrier->sides = vsum(count);
    double x_size = norm_inf(barrier->x, s->n), y_size = norm_inf(s->scaled.q, s->n);
    double least_slack =
        larger(START_PAST_VIOLATION * vlargest(violation), START_SLACK_SHARE * x_size);
    double multiplier = larger(vlargest(force), y_size);
    if (!(least_slack > 0)) least_slack = 1;
    if (!(multiplier > 0)) multiplier = least_slack;
    for (const Side *side = sides.side; side < sides.side + 2; side++) {
        for (Index i = 0; i < s->m; i += LANES) {
            Mask present = has_bound(s, *side, i);
            Vec slack = side->sign * (load(side->bound + i) - load(Ax + i));
            slack = choose(present, vmax(slack, splat(least_slack)), splat(1));
            store(side->at.slack + i, slack);
            store(side->at.slack_step + i, splat(0));
            store(side->at.multiplier_step + i, splat(0));
            store(side->at.multiplier + i, indicator(present) * (multiplier * least_slack) / slack);
        }
    }
    barrier->mu = multiplier * least_slack;
    return STEP_TAKEN;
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

// Newton's step for slack · multiplier = target. The corrector also cancels the product of the
// predictor's steps.
static void find_direction(Solver *s, double target, bool corrects) {
    Sides sides = sides_of(s);
    double *row_target = s->spare_m[0];
    for (Index j = 0; j < s->n; j += LANES)
        store(s->dx + j, -load(s->residuals.dual + j));
    for (Index i = 0; i < s->m; i += LANES) {
        Vec Ax = load(s->residuals.Ax + i), push = splat(0);
        for (const Side *side = sides.side; side < sides.side + 2; side++) {
            BarrierSide at = side->at;
            Vec wanted = splat(target);
            if (corrects) {
                wanted -= load(at.slack_step + i) * load(at.multiplier_step + i);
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

static void follow_accuracy(Solver *s) {
    double *cap = &s->barrier.log_rho_cap;
    bool losing_digits = s->progress.now.cancellation > MOST_CANCELLATION;
    *cap = clip(*cap + (losing_digits ? -CAP_FALL : CAP_RISE), LOWEST_CAP, HIGHEST_CAP);
}

static Step newton_step(Solver *s) {
    double mu = s->barrier.mu;
    set_weights(s, power_of_ten(-s->barrier.log_rho_cap));
    if (!factor(s)) return STEP_STOPPED;
    find_direction(s, 0, false);
    if (s->barrier.sides > 0) {
        Lengths reach = step_lengths(s, 1);
        double fall = clip(mu_after(s, reach) / mu, 0, 1);
        find_direction(s, fall * fall * fall * mu, true);
    }
    if (!qpg_count_step(s)) return STEP_OVERFLOWED;
    Lengths lengths = step_lengths(s, TO_BOUNDARY);
    take_step(s, lengths);
    follow_accuracy(s);
    return s->barrier.mu < INF ? STEP_TAKEN : STEP_OVERFLOWED;
}

void qpg_resume_barrier(Solver *s) { publish(s); }

Step qpg_barrier_step(Solver *s) {
    Step step = s->barrier.iterations == 0 ? find_starting_point(s) : newton_step(s);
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
