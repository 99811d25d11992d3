#include "policy/row_features.h"

#include "support/powers.h"

#define FLOOR 1e-15
#define LOG_LIMIT 3.0F

// What qpg_survey_rows leaves for each row.
typedef struct {
    double *root, *move; // √ρ, and the row's move.
    // Sums over the row's variables, weighted by Āᵢⱼ²: how softly each is held by P and its rows,
    // how restless those rows are, and its dual residual.
    double *compliance, *unrest, *pull;
} RowSums;

static RowSums row_sums(const Solver *s) {
    return (RowSums){s->spare_m[0], s->spare_m[1], s->spare_m[2], s->spare_m[3], s->spare_m[4]};
}

static inline float log_feature(float ratio) {
    float value = rough_log10(ratio) * (float)(1.0 / 3);
    value = value > -LOG_LIMIT ? value : -LOG_LIMIT;
    return value < LOG_LIMIT ? value : LOG_LIMIT;
}

static void invert(double *values, Index count) {
    for (Index k = 0; k < count; k += LANES)
        store(values + k, 1 / (load(values + k) + FLOOR));
}

static void sum_squares(Solver *s) {
    double *ones_n = s->spare_n[0], *ones_m = s->spare_m[0];
    fill(ones_n, s->n, 1);
    fill(ones_m, s->m, 1);
    qpg_multiply_squares(&s->scaled.A, (double *[]){ones_n, ones_n, ones_n},
                         (double *[]){s->row_squares, s->spare_m[1], s->spare_m[2]});
    fill(s->column_squares, padded(s->n), 0);
    qpg_multiply_squares_transposed(&s->scaled.A, (double *[]){ones_m, ones_m},
                                    (double *[]){s->column_squares, s->spare_n[1]});
    invert(s->row_squares, s->m);
    invert(s->column_squares, s->n);
    s->squares_known = true;
}

static void rough_roots(const double *restrict log_rho, Index count, double *restrict root) {
    for (Index i = 0; i < count; i++)
        root[i] = rough_exp10(log_rho[i] / 2);
}

// The inequalities' mean and largest move, and the share of them that flipped.
typedef struct {
    double mean, largest, flipped;
} Moves;

static Moves measure_moves(const Solver *s, RowSums sums, double *rho) {
    Memory memory = s->memory;
    Vec total = splat(0), largest = splat(0), flips = splat(0), count = splat(0);
    rough_roots(s->log_rho, s->m, sums.root);
    for (Index i = 0; i < s->m; i += LANES) {
        Vec l = load(s->scaled.l + i), u = load(s->scaled.u + i), root = load(sums.root + i);
        Vec move = vabs(load(memory.z_change + i)) * root +
                   vabs(load(memory.y_change + i)) / vmax(root, splat(FLOOR));
        Vec counted = choose(l != u, move, splat(0));
        Vec active = indicator(on_bound(load(s->iterate.z + i), l, u));
        store(sums.move + i, move);
        store(rho + i, root * root);
        total += counted;
        largest = vmax(counted, largest);
        count += indicator(l != u);
        flips += vabs(active - load(memory.was_active + i));
    }
    double inequalities = vsum(count) + FLOOR;
    return (Moves){vsum(total) / inequalities, vlargest(largest), vsum(flips) / inequalities};
}

// One round of messages: from the rows to their variables, and back.
static void sum_neighbours(const Solver *s, RowSums sums, double *rho) {
    double *softness = s->spare_n[0], *unrest = s->spare_n[1], *pull = s->spare_n[2];
    qpg_multiply_squares_transposed(&s->scaled.A, (double *[]){rho, s->memory.flipping},
                                    (double *[]){softness, unrest});
    for (Index j = 0; j < s->n; j += LANES) {
        Vec own = vmax(load(s->kkt.P_diagonal + j), splat(0)) + s->settings.sigma;
        store(softness + j, 1 / (own + load(softness + j)));
        store(unrest + j, load(unrest + j) * load(s->column_squares + j));
        store(pull + j, vabs(load(s->residuals.dual + j)));
    }
    fill(softness + s->n, padded(s->n) - s->n, 0);
    qpg_multiply_squares(&s->scaled.A, (double *[]){softness, unrest, pull},
                         (double *[]){sums.compliance, sums.unrest, sums.pull});
}

static double square(double value) { return value * value; }

Overview qpg_survey_rows(Solver *s) {
    if (!s->squares_known) sum_squares(s);
    RowSums sums = row_sums(s);
    double *rho = sums.pull; // Not yet in use.
    Moves moves = measure_moves(s, sums, rho);
    sum_neighbours(s, sums, rho);

    const Measures *now = &s->progress.now;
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
    Overview overview = {.shared = {[ONE] = 1}, .mean_move = moves.mean};
    for (int k = PRIMAL; k < QPG_ROW_FEATURES; k++)
        overview.shared[k] = log_feature((float)ratios[k]);
    return overview;
}

static inline Vec sign_of(Vec value) { return indicator(value > 0) - indicator(value < 0); }

static void describe_own_state(const Solver *s, double mean_move, Index first, Index count) {
    float (*out)[BLOCK] = s->features;
    RowSums sums = row_sums(s);
    double per_primal = 1 / (s->progress.now.scaled_primal + FLOOR);
    double per_dual = 1 / (s->progress.now.scaled_dual + FLOOR);
    double per_move = mean_move > 0 ? 1 / (mean_move + FLOOR) : 0;
    for (Index k = 0, i = first; k < count; k += LANES, i += LANES) {
        Vec z = load(s->iterate.z + i), y = load(s->iterate.y + i), root = load(sums.root + i);
        Vec l = load(s->scaled.l + i), u = load(s->scaled.u + i), move = load(sums.move + i);
        Vec above = z - l, below = u - z, slack = vmin(vmin(above, below), splat(1e30));
        Vec depth = slack * root + vabs(y) / vmax(root, splat(FLOOR)); // One of the two is 0.
        Vec z_change = load(s->memory.z_change + i);
        Vec inward = choose(below >= above, z_change, -z_change);
        narrow(out[ACTIVE] + k, 2 * indicator(slack == 0) - 1);
        narrow(out[EQUALITY] + k, indicator(l == u));
        narrow(out[DEEPENS] + k, sign_of(load(s->memory.y_change + i) * y + inward * slack));
        narrow(out[DEPTH] + k, 1 + depth * per_move);
        narrow(out[MOVE] + k, move * per_move + 1e-3);
        narrow(out[DEPTH_OVER_MOVE] + k, (depth + FLOOR) / (move + 1e-4 * depth + FLOOR));
        narrow(out[RELATIVE_SIZE] + k, slack * per_primal + vabs(y) * per_dual + 1e-4);
        narrow(out[RESIDUAL] + k, vabs(load(s->residuals.primal + i)) * (100 * per_primal) + 1e-3);
    }
}

static void describe_context(const Solver *s, Index first, Index count) {
    float (*out)[BLOCK] = s->features;
    Memory memory = s->memory;
    RowSums sums = row_sums(s);
    double per_dual = 1 / (s->progress.now.scaled_dual + FLOOR);
    for (Index k = 0, i = first; k < count; k += LANES, i += LANES) {
        Vec root = load(sums.root + i), share = load(s->row_squares + i);
        narrow(out[LOG_RHO] + k, load(s->log_rho + i) * (1.0 / 6));
        narrow(out[WAS_ACTIVE] + k, 2 * load(memory.was_active + i) - 1);
        narrow(out[ACTIVITY] + k, 2 * load(memory.activity + i) - 1);
        narrow(out[FLIPPING] + k, 3 * load(memory.flipping + i));
        narrow(out[LAST_STEP] + k, load(memory.last_step + i) * (1.0 / 3));
        narrow(out[SINCE_FLIP] + k, load(memory.since_flip + i) * (1.0 / 6));
        narrow(out[STIFFNESS] + k, root * root * load(sums.compliance + i) * 100);
        narrow(out[NEIGHBOURS_FLIPPING] + k, 3 * load(sums.unrest + i) * share);
        narrow(out[NEIGHBOURS_RESIDUAL] + k, load(sums.pull + i) * share * (100 * per_dual) + 1e-3);
    }
}

void qpg_describe_rows(Solver *s, const Overview *overview, Index first, Index count) {
    describe_own_state(s, overview->mean_move, first, count);
    describe_context(s, first, count);
    for (int feature = STIFFNESS; feature < PRIMAL; feature++) {
        for (Index k = 0; k < count; k += PADDING) {
            float *ratios = s->features[feature] + k;
            for (int t = 0; t < PADDING; t++)
                ratios[t] = log_feature(ratios[t]);
        }
    }
}

void qpg_write_row_features(Solver *s, float *out) {
    Overview overview = qpg_survey_rows(s);
    for (Index first = 0; first < s->m; first += BLOCK) {
        Index count = lesser(BLOCK, s->m - first);
        qpg_describe_rows(s, &overview, first, padded(count));
        for (Index k = 0; k < count; k++, out += QPG_ROW_FEATURES) {
            memcpy(out, overview.shared, sizeof overview.shared);
            for (int feature = ACTIVE; feature < PRIMAL; feature++) {
                out[feature] = s->features[feature][k];
            }
        }
    }
}
