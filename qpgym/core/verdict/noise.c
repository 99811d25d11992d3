// An equation such as xⱼ = 0 passes only if it holds exactly, as its one term is its residual. So
// the tiny unknowns of a failing equation are taken for *noise* and set to zero, and so on through
// the equations that this upsets. The answer is then tested again as it stands. A wrong guess here
// costs an iteration, and cannot make a wrong answer pass.
#include "model/bounds.h"
#include "verdict/componentwise.h"

// Noise is below one of these many ε of the scaled problem's size. Any one of them may cut through
// a group of small values that need each other.
static const double NOISE_SHARES[] = {1e-4, 1e-2, 1};
// The first to go are the terms that are within this many times the residual.
#define SUSPECT_TERM 10.0
enum { MOST_SWEEPS = 40 };

// In the scaled problem, as only that has A by rows.
typedef struct {
    const Problem *problem;
    double *x, *y;
    double *row_is_due, *variable_is_due;
    const double *row_constant, *variable_constant;
    double epsilon, tiny_x, tiny_y;
} Clearing;

static void mark_due(const Matrix *matrix, Index column, double *is_due) {
    for (Entry e = {0}; qpg_next_in_column(matrix, column, &e);)
        is_due[e.row] = 1;
}

static void clear_x(const Clearing *c, Index j) {
    c->x[j] = 0;
    mark_due(&c->problem->A, j, c->row_is_due);
    mark_due(&c->problem->P, j, c->variable_is_due);
}

static void clear_y(const Clearing *c, Index i) {
    c->y[i] = 0;
    RowEntries row = qpg_row_entries(&c->problem->A, i);
    for (Index k = 0; k < row.count; k++) {
        if (row.value[k] != 0) c->variable_is_due[row.index != NULL ? row.index[k] : k] = 1;
    }
}

// Add an unknown's term to the sum, unless it is noise of at most `limit`: then return true.
static inline bool add_or_clear(Sum *sum, double coefficient, double unknown, double tiny,
                                double limit) {
    double term = coefficient * unknown;
    if (term != 0 && fabs(unknown) <= tiny && fabs(term) <= limit) return true;
    sum->value += term;
    sum->terms += fabs(term);
    return false;
}

static Sum sum_row(const Clearing *c, Index i, double limit) {
    Sum sum = {0, 0};
    RowEntries row = qpg_row_entries(&c->problem->A, i);
    for (Index k = 0; k < row.count; k++) {
        Index j = row.index != NULL ? row.index[k] : k;
        if (add_or_clear(&sum, row.value[k], c->x[j], c->tiny_x, limit)) clear_x(c, j);
    }
    return sum;
}

static Sum sum_variable(const Clearing *c, Index j, double limit) {
    Sum sum = {0, fabs(c->problem->q[j])};
    for (Entry e = {0}; qpg_next_in_column(&c->problem->P, j, &e);) {
        if (add_or_clear(&sum, e.value, c->x[e.row], c->tiny_x, limit)) clear_x(c, e.row);
    }
    for (Entry e = {0}; qpg_next_in_column(&c->problem->A, j, &e);) {
        if (add_or_clear(&sum, e.value, c->y[e.row], c->tiny_y, limit)) clear_y(c, e.row);
    }
    double with_q = sum.value + c->problem->q[j]; // A rounded zero counts only if that helps.
    if (c->variable_constant[j] > 0 || fabs(with_q) < fabs(sum.value)) sum.value = with_q;
    return sum;
}

// How far a row is from where it may lie with this y.
static double row_residual(const Clearing *c, Index i, double value, double y) {
    Range range = range_for(c->problem, i, y, c->epsilon);
    double residual = larger(range.low - value, value - range.high);
    return c->row_constant[i] == 0 && residual <= ROUNDED_ZERO && value == 0 ? 0 : residual;
}

// Both return whether the equation holds in the end.
static bool mend_row(const Clearing *c, Index i) {
    double limit = 0;
    for (int attempt = 0; attempt < 3; attempt++) {
        Sum sum = sum_row(c, i, limit);
        double residual = row_residual(c, i, sum.value, c->y[i]), allowed = c->epsilon * sum.terms;
        if (residual <= allowed) return true;
        bool is_slack = row_residual(c, i, sum.value, 0) <= allowed;
        // Of a slack and a multiplier that are both tiny, the lesser is the noise.
        if (is_slack && fabs(c->y[i]) <= c->tiny_y &&
            fabs(c->y[i]) * c->tiny_x <= residual * c->tiny_y) {
            clear_y(c, i);
            return true;
        }
        limit = attempt == 0 ? SUSPECT_TERM * residual : INF;
    }
    if (!(fabs(c->y[i]) <= c->tiny_y)) return false;
    clear_y(c, i);
    Sum sum = sum_row(c, i, 0);
    return row_residual(c, i, sum.value, 0) <= c->epsilon * sum.terms;
}

static bool mend_variable(const Clearing *c, Index j) {
    double limit = 0;
    for (int attempt = 0; attempt < 3; attempt++) {
        Sum sum = sum_variable(c, j, limit);
        if (fabs(sum.value) <= c->epsilon * sum.terms) return true;
        limit = attempt == 0 ? SUSPECT_TERM * fabs(sum.value) : INF;
    }
    return false;
}

// Returns how many equations were due, or −1 if one cannot be mended.
static Index sweep(const Clearing *c, Index count, double *is_due, bool backwards,
                   bool (*mend)(const Clearing *, Index)) {
    Index due = 0;
    for (Index step = 0; step < count; step++) {
        Index k = backwards ? count - 1 - step : step;
        if (is_due[k] == 0) continue;
        if (!mend(c, k)) return -1;
        is_due[k] = 0;
        due++;
    }
    return due;
}

// Start from the point's own values, less those that the answer has already lost.
static void prepare(Equations equations, double epsilon, const double *scaled, double *values,
                    double *is_due) {
    for (Index k = 0; k < equations.count; k += LANES) {
        Mask fails = load(equations.residual + k) > epsilon * load(equations.terms + k);
        store(is_due + k, indicator(fails));
        store(values + k, choose(load(equations.unknown + k) == 0, splat(0), load(scaled + k)));
    }
}

// Both ways in turn, so that a chain of equations takes few sweeps.
static bool mend_all(const Clearing *c, Index n, Index m) {
    for (int k = 0; k < MOST_SWEEPS; k++) {
        Index rows = sweep(c, m, c->row_is_due, k % 2, mend_row);
        Index variables = rows < 0 ? -1 : sweep(c, n, c->variable_is_due, k % 2, mend_variable);
        if (variables < 0 || rows + variables == 0) return variables == 0;
    }
    return true;
}

static bool take_zeros(Equations equations, const double *values) {
    Vec cleared = splat(0);
    for (Index k = 0; k < equations.count; k += LANES) {
        Vec unknown = load(equations.unknown + k);
        cleared += indicator((load(values + k) == 0) & (unknown != 0));
        store(equations.unknown + k, choose(load(values + k) == 0, splat(0), unknown));
    }
    return vsum(cleared) > 0;
}

bool qpg_clear_noise(const Model *model, const Point *point, const Conditions *conditions,
                     Scratch scratch) {
    Equations rows = conditions->rows, variables = conditions->variables;
    double epsilon = conditions->epsilon;
    Clearing c = {&model->scaled, .row_constant = rows.constant,
                  .variable_constant = variables.constant, .epsilon = epsilon};
    c.x = take_n(&scratch);
    c.y = take_m(&scratch);
    c.variable_is_due = take_n(&scratch);
    c.row_is_due = take_m(&scratch);
    for (size_t k = 0; k < sizeof NOISE_SHARES / sizeof *NOISE_SHARES; k++) {
        c.tiny_x = NOISE_SHARES[k] * epsilon * conditions->x_size;
        c.tiny_y = NOISE_SHARES[k] * epsilon * conditions->y_size;
        prepare(variables, epsilon, point->x, c.x, c.variable_is_due);
        prepare(rows, epsilon, point->y, c.y, c.row_is_due);
        if (!mend_all(&c, model->n, model->m)) continue;
        bool cleared = take_zeros(variables, c.x);
        return take_zeros(rows, c.y) || cleared;
    }
    return false;
}
