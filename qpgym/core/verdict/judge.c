// From the tests to a ruling.
#include "model/scaling.h"
#include "verdict/certificates.h"
#include "verdict/componentwise.h"
#include "verdict/protocol_test.h"

// Residuals as a share of their scales.
#define AT_ROUNDING 1e-12

static void sum_answer(const Judge *judge, Answer answer) {
    qpg_sum_rows(judge->model, answer);
    qpg_sum_variables(judge, answer);
}

Ruling qpg_rule_on(const Judge *judge, const Point *point, Answer answer, bool is_summed,
                   Scratch scratch) {
    double error = tests_only_rows(judge) ? point->now.primal_excess : point->now.error;
    if (!(error <= 1) || judge->settings->scaled_termination)
        return (Ruling){error <= 1, .error = error};
    if (!is_summed) {
        qpg_unscale_x(judge->model, point->x, answer.x);
        qpg_unscale_y(judge->model, point->y, answer.y);
        sum_answer(judge, answer);
    }
    Ruling ruling = judge->standard->confirm(judge, point, answer, scratch);
    ruling.error = larger(ruling.error, error);
    return ruling;
}

// Ahead of all that fail the protocol's test.
static Ruling near_miss(double excess, const Point *point) {
    const Measures *now = &point->now;
    bool has_tail = now->scaled_primal <= AT_ROUNDING * now->primal_scale &&
                    now->scaled_dual <= AT_ROUNDING * now->dual_scale;
    return (Ruling){.error = NEAR_MISS - 0.001 / (1 + log(excess)), .has_tail = has_tail};
}

static Ruling confirm(const Judge *judge, const Point *point, Answer answer, Scratch scratch) {
    const Model *model = judge->model;
    if (!qpg_passes_protocol_test(judge, answer, scratch)) return (Ruling){.error = NEAR_MISS};
    if (judge->is_episode && !qpg_passes_v1_test(judge, point, answer, scratch))
        return (Ruling){.error = NEAR_MISS};
    Conditions conditions = qpg_conditions(judge, point, answer, &scratch);
    double excess = qpg_componentwise_excess(model, answer, &conditions);
    bool cleared = !(excess <= 1) && qpg_clear_noise(model, point, &conditions, scratch);
    if (cleared) {
        sum_answer(judge, answer);
        if (!qpg_passes_protocol_test(judge, answer, scratch)) return near_miss(excess, point);
        excess = qpg_componentwise_excess(model, answer, &conditions);
    }
    if (!(excess <= 1) && !(excess < INF && qpg_fails_only_where_it_vanishes(model, &conditions)))
        return near_miss(excess, point);
    return (Ruling){true, 0, qpg_accuracy(model, answer, &conditions), .cleared = cleared};
}

// Data with rounding in it, such as 0·x ≤ −1e-17, is infeasible only to a pedant.
static bool matters(const qpg_settings *settings, double violation, double share) {
    (void)settings;
    return violation < -ROUNDED_ZERO || share < -ROUNDED_ZERO_SHARE;
}

const Standard *qpg_standard(void) {
    static const Standard standard = {
        .confirm = confirm,
        .grace = 60,
        .sums_exactly = true,
        .settles_feasibility = true,
        .guesses = 2,
        .sharpen_y = qpg_sharpen_y,
        .matters = matters,
    };
    return &standard;
}
