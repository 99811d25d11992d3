#include "policy/row_features.h"

#include "model/bounds.h"
#include "support/powers.h"

#define FLOOR 1e-15
#define LOG_LIMIT 3.0F

static inline float log_feature(float ratio) {
    float value = rough_log10(ratio) * (float)(1.0 / 3);
    value = value > -LOG_LIMIT ? value : -LOG_LIMIT;
    return value < LOG_LIMIT ? value : LOG_LIMIT;
}

static void invert(double *values, Index count) {
    for (Index k = 0; k < count; k += LANES)
        store(values + k, 1 / (load(values + k) + FLOOR));
}

static void sum_squares(const Model *model, Observer *observer, Scratch scratch) {
    double *ones_n = take_n(&scratch), *ones_m = take_m(&scratch);
    double *unused_n = take_n(&scratch), *unused_m = take_m(&scratch);
    fill(ones_n, model->n, 1);
    fill(ones_m, model->m, 1);
    qpg_multiply_squares(&model->scaled.A, (double *[]){ones_n, ones_n, ones_n},
                         (double *[]){observer->row_squares, unused_m, unused_m});
    fill(observer->column_squares, padded(model->n), 0);
    qpg_multiply_squares_transposed(&model->scaled.A, (double *[]){ones_m, ones_m},
                                    (double *[]){observer->column_squares, unused_n});
    invert(observer->row_squares, model->m);
    invert(observer->column_squares, model->n);
    observer->squares_known = true;
}

static void rough_roots(const double *restrict log_rho, Index count, double *restrict root) {
    for (Index i = 0; i < count; i++)
        root[i] = rough_exp10(log_rho[i] / 2);
}

// The inequalities' mean and largest move, and the share of them that flipped.
typedef struct {
    double mean, largest, flipped;
} Moves;

static Moves measure_moves(const View *view, RowSums sums, double *rho) {
    const Model *model = view->model;
    const Point *point = view->point;
    Vec total = splat(0), largest = splat(0), flips = splat(0), count = splat(0);
    rough_roots(view->log_rho, model->m, sums.root);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec root = load(sums.root + i);
        Vec move = vabs(load(point->z_change + i)) * root +
                   vabs(load(point->y_change + i)) / vmax(root, splat(FLOOR));
        Mask equality = is_equality(&model->scaled, i);
        Vec counted = choose(equality, splat(0), move);
        Vec active = indicator(on_bound(&model->scaled, i, load(point->z + i)));
        store(sums.move + i, move);
        store(rho + i, root * root);
        total += counted;
        largest = vmax(counted, largest);
        count += 1 - indicator(equality);
        flips += vabs(active - load(point->was_active + i));
    }
    double inequalities = vsum(count) + FLOOR;
    return (Moves){vsum(total) / inequalities, vlargest(largest), vsum(flips) / inequalities};
}

// One round of messages: from the rows to their variables, and back.
static void sum_neighbours(const View *view, const Observer *observer, RowSums sums, double *rho,
                           Scratch scratch) {
    const Model *model = view->model;
    double *softness = take_n(&scratch), *unrest = take_n(&scratch), *pull = take_n(&scratch);
    qpg_multiply_squares_transposed(&model->scaled.A, (double *[]){rho, observer->memory.flipping},
                                    (double *[]){softness, unrest});
    for (Index j = 0; j < model->n; j += LANES) {
        Vec own = vmax(load(model->P_diagonal + j), splat(0)) + view->settings->sigma;
        store(softness + j, 1 / (own + load(softness + j)));
        store(unrest + j, load(unrest + j) * load(observer->column_squares + j));
        store(pull + j, vabs(load(view->point->residuals.dual + j)));
    }
    fill(softness + model->n, padded(model->n) - model->n, 0);
    qpg_multiply_squares(&model->scaled.A, (double *[]){softness, unrest, pull},
                         (double *[]){sums.compliance, sums.unrest, sums.pull});
}

static double square(double value) { return value * value; }

Overview qpg_survey_rows(const View *view, Observer *observer, Scratch *scratch) {
    if (!observer->squares_known) sum_squares(view->model, observer, *scratch);
    RowSums sums = {take_m(scratch), take_m(scratch), take_m(scratch), take_m(scratch),
                    take_m(scratch)};
    double *rho = sums.pull; // Not yet in use.
    Moves moves = measure_moves(view, sums, rho);
    sum_neighbours(view, observer, sums, rho, *scratch);

    const Measures *now = &view->point->now;
    double primal = now->scaled_primal + FLOOR, dual = now->scaled_dual + FLOOR;
    double primal_scale = now->primal_scale + 1e-8, dual_scale = now->dual_scale + 1e-8;
    double age = smaller((double)now->age + 1, 60) / 8;
    double ratios[QPG_ROW_FEATURES] = {
        [PRIMAL] = primal / primal_scale * 1e3,
        [DUAL] = dual / dual_scale * 1e3,
        [PRIMAL_TREND] = primal / (now->previous_primal + FLOOR),
        [DUAL_TREND] = dual / (now->previous_dual + FLOOR),
        [SCALE_RATIO] = dual_scale / primal_scale,
        [GAP_SHARE] = (now->gap_excess + 1) / (larger(now->primal_excess, now->dual_excess) + 1),
        [FLIP_SHARE] = square(30 * moves.flipped + 0.03),
        [AGE] = age * age * age,
        [CONCENTRATION] = square((moves.largest + FLOOR) / (moves.mean + FLOOR) / 10),
        [LOST_DIGITS] = larger(now->cancellation * 1e-10, 1),
    };
    Overview overview = {.shared = {[ONE] = 1}, .mean_move = moves.mean, .sums = sums};
    for (int k = PRIMAL; k < QPG_ROW_FEATURES; k++)
        overview.shared[k] = log_feature((float)ratios[k]);
    return overview;
}

static inline Vec sign_of(Vec value) { return indicator(value > 0) - indicator(value < 0); }

// A soft row changes sides when its multiplier reaches 0 or its weight. This is what is left of the
// nearer way, with the sign of moving from its end. A broken row is then like a slack one.
static inline Vec spare_force(const Problem *problem, Index i, Vec slack, Vec y) {
    Vec to_weight = y - choose(y > 0, splat(1), splat(-1)) * load(problem->soft + i);
    return choose(slack == 0, choose(vabs(to_weight) < vabs(y), to_weight, y), splat(0));
}

static void describe_own_state(const View *view, const Overview *overview, Index first, Index count,
                               float (*out)[BLOCK]) {
    const Point *point = view->point;
    RowSums sums = overview->sums;
    double mean_move = overview->mean_move;
    double per_primal = 1 / (point->now.scaled_primal + FLOOR);
    double per_dual = 1 / (point->now.scaled_dual + FLOOR);
    double per_move = mean_move > 0 ? 1 / (mean_move + FLOOR) : 0;
    for (Index k = 0, i = first; k < count; k += LANES, i += LANES) {
        Vec z = load(point->z + i), y = load(point->y + i), root = load(sums.root + i);
        Vec l = load(view->model->scaled.l + i), u = load(view->model->scaled.u + i),
            move = load(sums.move + i);
        Vec above = z - l, below = u - z, slack = vmin(vmin(above, below), splat(1e30));
        if (view->model->scaled.soft != NULL) y = spare_force(&view->model->scaled, i, slack, y);
        Vec depth = vabs(slack) * root + vabs(y) / vmax(root, splat(FLOOR)); // One of the two is 0.
        Vec z_change = load(point->z_change + i);
        Vec inward = choose(below >= above, z_change, -z_change);
        narrow(out[ACTIVE] + k, 2 * indicator(slack == 0) - 1);
        narrow(out[EQUALITY] + k, indicator(is_equality(&view->model->scaled, i)));
        narrow(out[DEEPENS] + k, sign_of(load(point->y_change + i) * y + inward * slack));
        narrow(out[DEPTH] + k, 1 + depth * per_move);
        narrow(out[MOVE] + k, move * per_move + 1e-3);
        narrow(out[DEPTH_OVER_MOVE] + k, (depth + FLOOR) / (move + 1e-4 * depth + FLOOR));
        narrow(out[RELATIVE_SIZE] + k, vabs(slack) * per_primal + vabs(y) * per_dual + 1e-4);
        narrow(out[RESIDUAL] + k,
               vabs(load(point->residuals.primal + i)) * (100 * per_primal) + 1e-3);
    }
}

static void describe_context(const View *view, const Observer *observer, RowSums sums, Index first,
                             Index count) {
    float (*out)[BLOCK] = observer->features;
    Memory memory = observer->memory;
    double per_dual = 1 / (view->point->now.scaled_dual + FLOOR);
    for (Index k = 0, i = first; k < count; k += LANES, i += LANES) {
        Vec root = load(sums.root + i), share = load(observer->row_squares + i);
        narrow(out[LOG_RHO] + k, load(view->log_rho + i) * (1.0 / 6));
        narrow(out[WAS_ACTIVE] + k, 2 * load(view->point->was_active + i) - 1);
        narrow(out[ACTIVITY] + k, 2 * load(memory.activity + i) - 1);
        narrow(out[FLIPPING] + k, 3 * load(memory.flipping + i));
        narrow(out[LAST_STEP] + k, load(memory.last_step + i) * (1.0 / 3));
        narrow(out[SINCE_FLIP] + k, load(memory.since_flip + i) * (1.0 / 6));
        narrow(out[STIFFNESS] + k, root * root * load(sums.compliance + i) * 100);
        narrow(out[NEIGHBOURS_FLIPPING] + k, 3 * load(sums.unrest + i) * share);
        narrow(out[NEIGHBOURS_RESIDUAL] + k, load(sums.pull + i) * share * (100 * per_dual) + 1e-3);
    }
}

void qpg_describe_rows(const View *view, Observer *observer, const Overview *overview, Index first,
                       Index count) {
    describe_own_state(view, overview, first, count, observer->features);
    describe_context(view, observer, overview->sums, first, count);
    for (int feature = STIFFNESS; feature < PRIMAL; feature++) {
        for (Index k = 0; k < count; k += PADDING) {
            float *ratios = observer->features[feature] + k;
            for (int t = 0; t < PADDING; t++)
                ratios[t] = log_feature(ratios[t]);
        }
    }
}

void qpg_tabulate_rows(const View *view, Observer *observer, float *out, Scratch scratch) {
    Overview overview = qpg_survey_rows(view, observer, &scratch);
    for (Index first = 0; first < view->model->m; first += BLOCK) {
        Index count = lesser(BLOCK, view->model->m - first);
        qpg_describe_rows(view, observer, &overview, first, padded(count));
        for (Index k = 0; k < count; k++, out += QPG_ROW_FEATURES) {
            memcpy(out, overview.shared, sizeof overview.shared);
            for (int feature = ACTIVE; feature < PRIMAL; feature++) {
                out[feature] = observer->features[feature][k];
            }
        }
    }
}
