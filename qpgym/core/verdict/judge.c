// From the tests to a ruling.
#include "verdict/certificates.h"
#include "verdict/tests.h"

Ruling qpg_rule_on(const Judge *judge, const Point *point, Answer answer, Scratch scratch) {
    double error = tests_only_rows(judge) ? point->now.primal_excess : point->now.error;
    if (!(error <= 1) || judge->settings->scaled_termination) return (Ruling){error <= 1, error};
    Ruling ruling = judge->standard->confirm(judge, point, answer, scratch);
    ruling.error = larger(ruling.error, error);
    return ruling;
}

static Ruling confirm(const Judge *judge, const Point *point, Answer answer, Scratch scratch) {
    qpg_write_answer(judge->model, point, answer);
    if (!qpg_passes_protocol_test(judge, answer, scratch)) return (Ruling){false, NEAR_MISS};
    double excess = qpg_componentwise_excess(judge, point, answer, scratch);
    if (excess <= 1) return (Ruling){true, 0};
    // Ahead of all that fail the protocol's test.
    return (Ruling){false, NEAR_MISS - 0.001 / (1 + log(excess))};
}

// Data with rounding in it, such as 0·x ≤ −1e-17, is infeasible only to a pedant.
static bool matters(const qpg_settings *settings, double violation, double share) {
    (void)settings;
    return violation < -ROUNDED_ZERO || share < -ROUNDED_ZERO_SHARE;
}

const Standard *qpg_standard(void) {
    static const Standard standard = {
        .confirm = confirm,
        .grace = INT64_MAX,
        .sums_exactly = true,
        .settles_feasibility = true,
        .guesses = 2,
        .sharpen_y = qpg_sharpen_y,
        .matters = matters,
    };
    return &standard;
}
