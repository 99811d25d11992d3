// As in PIQP (Schwan et al., 2023), σ and a cap on ρ act as proximal terms, which keep the system
// solvable without pivoting. They are as weak as the factorization can bear, or weaker if they hold
// a step back. Where no such choice gives accurate steps, the steps are refined.
#include "methods/barrier_sides.h"
#include "support/powers.h"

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
// σ falls by this factor while it holds x back, to this share of the protocol's.
#define SIGMA_FALL 0.01
#define LEAST_SIGMA_SHARE 1e-6
// Once pivots are damped, a weak curvature is being lost beside the stiff rows. The cap may then
// fall this low.
#define LOWEST_DAMPED_CAP 6.0

// Residuals below these shares of their scales are rounding.
#define PRIMAL_FLOOR 1e-12
#define DUAL_FLOOR 1e-10
// Refinement starts once a step leaves this many times the residual that it should, and so many
// times rounding. A refined step may leave this share of a residual.
#define SURPRISE 2.0
#define ABOVE_ROUNDING 100.0
#define INEXACTNESS 0.1
// Rows are held back if a refined step leaves this share of their residual, and so many times what
// it should. Their multipliers must then grow by decades, and both terms rise a decade a step.
#define HELD_SHARE 0.7
#define HELD_SURPRISE 1.5

void qpg_start_proximal_terms(BarrierState *state) {
    state->log_rho_cap = FIRST_CAP;
    state->sigma_share = 1;
}

double qpg_dual_inexactness(const Measures *now) {
    return INEXACTNESS * larger(now->scaled_dual, DUAL_FLOOR * now->dual_scale) + 1e-300;
}

double qpg_primal_inexactness(const Measures *now) {
    return INEXACTNESS * larger(now->scaled_primal, PRIMAL_FLOOR * now->primal_scale) + 1e-300;
}

void qpg_expect_residuals(BarrierState *state, const Model *model, const Point *point,
                          double primal_length, double dual_length) {
    double left = larger(1 - smaller(primal_length, dual_length), INEXACTNESS);
    double mismatch = fabs(primal_length - dual_length) * model->P_norm;
    state->expected_primal = left * point->now.scaled_primal;
    state->expected_dual =
        left * point->now.scaled_dual + mismatch * norm_inf(point->x_change, model->n);
}

static bool surprises(double residual, double expected, double rounding) {
    return residual > SURPRISE * expected + ABOVE_ROUNDING * rounding;
}

static void free_held_rows(BarrierState *state, const Measures *now) {
    double limit =
        larger(HELD_SHARE * now->previous_primal, HELD_SURPRISE * state->expected_primal);
    state->rows_are_held =
        state->refines && now->scaled_primal > larger(limit, PRIMAL_FLOOR * now->primal_scale);
    if (!state->rows_are_held || state->log_rho_cap >= HIGHEST_CAP - 1) return;
    state->lowest_cap = state->log_rho_cap + 1;
    state->sigma_share *= 10;
}

void qpg_adapt_proximal_terms(BarrierState *state, const Context *context, const Point *point) {
    const Measures *now = &point->now;
    double cap = state->log_rho_cap, room = DIGITS_TO_LOSE - log10(now->cancellation + 1);
    if (room < 0) cap = smaller(cap, log10(state->largest_weight));
    double unit = clip(log10(now->dual_scale / now->primal_scale), -UNIT_REACH, UNIT_REACH);
    cap += clip(room, -MOST_CAP_FALL, MOST_CAP_RISE);
    bool damped = context->kkt->state.damped;
    free_held_rows(state, now);
    double lowest = larger(unit + (damped ? LOWEST_DAMPED_CAP : LOWEST_CAP), state->lowest_cap);
    state->log_rho_cap = clip(cap, lowest, HIGHEST_CAP);

    // The dual residual may have stalled at what σ's pull on the last step leaves of it.
    double pull = context->settings->sigma * state->sigma_share * state->x_change;
    if (now->scaled_dual > now->previous_dual / 2 && pull > now->scaled_dual / 2) {
        state->sigma_share = larger(state->sigma_share * SIGMA_FALL, LEAST_SIGMA_SHARE);
    }
    state->refines |=
        surprises(now->scaled_primal, state->expected_primal, PRIMAL_FLOOR * now->primal_scale) ||
        surprises(now->scaled_dual, state->expected_dual, DUAL_FLOOR * now->dual_scale);
}
