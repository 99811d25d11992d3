#include "policy/network.h"

enum { UNITS = 4, REGISTERS = 2 }; // A tile's outputs, and its registers of rows.

typedef struct {
    const float *weights; // By rows, one per unit.
    int units, inputs;
    float bias[QPG_MAX_HIDDEN]; // What the shared features add, which is the same for every row.
} Layer;

static void set_biases(Layer *layer, const Overview *overview) {
    for (int unit = 0; unit < layer->units; unit++) {
        const float *weights = layer->weights + (ptrdiff_t)unit * layer->inputs;
        float even = weights[ONE], odd = 0;
        for (int k = PRIMAL; k < QPG_ROW_FEATURES; k += 2) {
            even += weights[k] * overview->shared[k];
            odd += weights[k + 1] * overview->shared[k + 1];
        }
        layer->bias[unit] = even + odd;
    }
}

// Add `count` inputs, whose weights begin at `weights`, to a tile's sums.
QPG_INLINE void add_inputs(int units, int registers, const float *weights, ptrdiff_t stride,
                           const float *inputs, int count, Singles total[UNITS][REGISTERS]) {
    for (int k = 0; k < count; k++, inputs += BLOCK) {
        for (int unit = 0; unit < units; unit++) {
            Singles weight = splat_single(weights[unit * stride + k]);
            for (int r = 0; r < registers; r++) {
                Singles input = load_singles(inputs + (ptrdiff_t)r * SINGLE_LANES);
                total[unit][r] = madd_singles(weight, input, total[unit][r]);
            }
        }
    }
}

QPG_INLINE void tile(int units, int registers, const Layer *layer, int first_unit, Index row,
                     float (*buffer)[BLOCK]) {
    const float *weights = layer->weights + (ptrdiff_t)first_unit * layer->inputs;
    int hidden_inputs = layer->inputs - QPG_ROW_FEATURES;
    Singles total[UNITS][REGISTERS];
    for (int unit = 0; unit < units; unit++) {
        for (int r = 0; r < registers; r++) {
            total[unit][r] = splat_single(layer->bias[first_unit + unit]);
        }
    }
    add_inputs(units, registers, weights + ACTIVE, layer->inputs, buffer[ACTIVE] + row,
               PRIMAL - ACTIVE, total);
    add_inputs(units, registers, weights + QPG_ROW_FEATURES, layer->inputs,
               buffer[FIRST_HIDDEN] + row, hidden_inputs, total);
    for (int unit = 0; unit < units; unit++) {
        float *out = buffer[FIRST_HIDDEN + hidden_inputs + first_unit + unit] + row;
        for (int r = 0; r < registers; r++) {
            Singles value = hidden_inputs == 0 ? positive_part(total[unit][r]) : total[unit][r];
            store_singles(out + (ptrdiff_t)r * SINGLE_LANES, value);
        }
    }
}

QPG_INLINE void both_layers(int registers, const Layer *hidden, const Layer *heads, Index row,
                            float (*buffer)[BLOCK]) {
    int unit = 0;
    for (; unit + UNITS <= hidden->units; unit += UNITS) {
        tile(UNITS, registers, hidden, unit, row, buffer);
    }
    for (; unit < hidden->units; unit++)
        tile(1, registers, hidden, unit, row, buffer);
    tile(QPG_HEADS, registers, heads, 0, row, buffer);
}

static void apply_heads(const View *view, float (*buffer)[BLOCK], int width, Index first,
                        Index count, double *log_rho) {
    float (*heads)[BLOCK] = buffer + FIRST_HIDDEN + width;
    for (Index k = 0; k < count; k += SINGLE_LANES) {
        Singles bounded = choose_singles(load_singles(buffer[EQUALITY] + k) > 0,
                                         load_singles(heads[2] + k), load_singles(heads[1] + k));
        store_singles(heads[0] + k, choose_singles(load_singles(buffer[ACTIVE] + k) > 0, bounded,
                                                   load_singles(heads[0] + k)));
    }
    double low = view->settings->log_rho_min, high = view->settings->log_rho_max;
    for (Index k = 0; k < count; k++)
        log_rho[first + k] = clip(view->log_rho[first + k] + heads[0][k], low, high);
}

void qpg_network_act(const View *view, Observer *observer, Network network, double *log_rho,
                     Scratch scratch) {
    Overview overview = qpg_survey_rows(view, observer, &scratch);
    Layer hidden = {.weights = network.hidden, .units = network.width, .inputs = QPG_ROW_FEATURES};
    Layer heads = {
        .weights = network.heads, .units = QPG_HEADS, .inputs = QPG_ROW_FEATURES + network.width};
    set_biases(&hidden, &overview);
    set_biases(&heads, &overview);
    for (Index first = 0; first < view->model->m; first += BLOCK) {
        Index count = padded(lesser(BLOCK, view->model->m - first)), row = 0;
        qpg_describe_rows(view, observer, &overview, first, count);
        for (; row + REGISTERS * SINGLE_LANES <= count; row += REGISTERS * SINGLE_LANES) {
            both_layers(REGISTERS, &hidden, &heads, row, observer->features);
        }
        if (row < count) both_layers(1, &hidden, &heads, row, observer->features);
        apply_heads(view, observer->features, network.width, first, count, log_rho);
    }
}
