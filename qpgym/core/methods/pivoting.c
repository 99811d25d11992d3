// A row's multiplier and value lie on a staircase. y = 0 between the bounds. On a bound, |y| runs
// up to the soft weight w, and past the bound it grows on by w₂ for each unit. A stiff row is on a
// piece where y varies, and any other row's y is at the end of such a piece.
#include "methods/pivoting.h"

#include "model/bounds.h"

// A violation below this share of x is rounding, if its row depends on the stiff ones.
#define DEPENDENT_NOISE 1e-11
// So is a coefficient of that dependence below this share of the largest.
#define COEFFICIENT_NOISE 1e-10

static double bound_of(const Problem *problem, StiffRow row) {
    return row.side > 0 ? problem->u[row.row] : problem->l[row.row];
}

static Range multiplier_range(const Problem *problem, StiffRow row) {
    double w = soft_weight(problem, row.row);
    if (w == INF && problem->l[row.row] == problem->u[row.row]) return (Range){-INF, INF};
    Range pushing = row.give > 0 ? (Range){w, INF} : (Range){0, w};
    return row.side > 0 ? pushing : (Range){-pushing.high, -pushing.low};
}

// How far a stiff row's value is from what its piece asks for.
static double shortfall(const Pivoting *p, StiffRow row) {
    double off = p->value[row.row] - bound_of(p->problem, row);
    if (row.give == 0) return off;
    return off - row.give * (p->applied[row.row] - row.side * p->problem->soft[row.row]);
}

static void set_range(const Pivoting *p, Index i) {
    Range range = range_for(p->problem, i, p->y[i], 0);
    p->low[i] = range.low;
    p->high[i] = range.high;
}

static void leave_unwatched(const Pivoting *p, Index i) {
    p->low[i] = -INF;
    p->high[i] = INF;
}

void qpg_find_ranges(const Pivoting *p) {
    const Schur *schur = p->schur;
    Index m = schur->model->m;
    for (Index i = 0; i < m; i += LANES) {
        Mask in_base = load(schur->kkt->rho + i) > NO_RHO;
        store(p->low + i, choose(in_base, splat(-INF), load(p->problem->l + i)));
        store(p->high + i, choose(in_base, splat(INF), load(p->problem->u + i)));
    }
    for (Index i = 0; i < m && p->problem->soft != NULL; i++) {
        if (p->problem->soft[i] < INF) set_range(p, i);
    }
    for (Index k = 0; k < schur->state.count; k++)
        leave_unwatched(p, schur->stiff[k].row);
}

// The piece that a row's y is inside of. Its side is 0 if there is none.
static StiffRow piece_of(const Problem *problem, Index i, double y) {
    double w = soft_weight(problem, i);
    StiffRow row = {i, y > 0 ? 1 : -1, 0};
    if (y == 0 || fabs(y) == w) row.side = 0;
    if (fabs(y) > w) row.give = 1 / problem->soft_quadratic[i];
    return row;
}

bool qpg_stiffen_pushed_rows(const Pivoting *p) {
    Schur *schur = p->schur;
    const Problem *problem = p->problem;
    for (Index k = schur->state.count - 1; k >= 0; k--) {
        StiffRow *row = schur->stiff + k, wanted = piece_of(problem, row->row, p->y[row->row]);
        if (wanted.side == 0 || wanted.give != row->give) {
            qpg_loosen(schur, k);
        } else {
            row->side = wanted.side;
        }
    }
    for (Index first = 0; first < schur->model->m; first += LANES) {
        if (!any(load(p->y + first) != 0)) continue;
        for (Index i = first; i < first + LANES; i++) {
            StiffRow row = piece_of(problem, i, p->y[i]);
            if (row.side == 0 || is_in_base(schur, i)) continue;
            if (schur->slots == 0) return false;
            Addition addition =
                schur->is_stiff[i] ? ROW_ADDED : qpg_stiffen(schur, row, p->scratch);
            if (addition == NO_ROOM) return false;
            if (addition == ROW_DEPENDS) p->y[i] = 0;
        }
    }
    return true;
}

static void apply(const Pivoting *p, Index i) {
    const Model *model = p->schur->model;
    double change = p->y[i] - p->applied[i];
    if (change == 0) return;
    Response response = qpg_response(p->schur, i, p->scratch);
    add_multiple(p->x, -change, response.x, model->n);
    add_multiple(p->value, -change, response.rows, model->m);
    p->applied[i] = p->y[i];
}

typedef struct {
    double length, limit;
    Index position; // Of the row whose multiplier reaches `limit` first, or −1.
} Move;

// Move the stiff rows' y along the Schur system's `vector`, by at most `longest`.
static Move move_multipliers(const Pivoting *p, double longest) {
    const Schur *schur = p->schur;
    Move move = {longest, 0, -1};
    for (Index k = 0; k < schur->state.count; k++) {
        double step = schur->vector[k];
        Range range = multiplier_range(p->problem, schur->stiff[k]);
        double limit = step > 0 ? range.high : range.low;
        double room = fabs(limit - p->y[schur->stiff[k].row]);
        if (room < move.length * fabs(step)) move = (Move){room / fabs(step), limit, k};
    }
    for (Index k = 0; k < schur->state.count && move.length < INF; k++) {
        Range range = multiplier_range(p->problem, schur->stiff[k]);
        double *y = p->y + schur->stiff[k].row;
        *y = clip(*y + move.length * schur->vector[k], range.low, range.high);
    }
    return move;
}

static void release(const Pivoting *p, Move move) {
    Index i = p->schur->stiff[move.position].row;
    p->y[i] = move.limit;
    apply(p, i);
    qpg_loosen(p->schur, move.position);
    set_range(p, i);
}

Index qpg_hold_stiff_rows(const Pivoting *p) {
    Schur *schur = p->schur;
    Index loosened = 0;
    for (;; loosened++) {
        for (Index k = 0; k < schur->state.count; k++)
            schur->vector[k] = shortfall(p, schur->stiff[k]);
        qpg_solve_schur(schur);
        for (Index k = 0; k < schur->state.count; k++)
            schur->vector[k] += p->applied[schur->stiff[k].row] - p->y[schur->stiff[k].row];
        Move move = move_multipliers(p, 1);
        if (move.position < 0) break;
        release(p, move);
    }
    for (Index k = 0; k < schur->state.count; k++) {
        Index i = schur->stiff[k].row;
        schur->vector[k] = p->y[i] - p->applied[i];
        p->applied[i] = p->y[i];
    }
    qpg_subtract_responses(schur, p->x, p->value, p->scratch);
    return loosened;
}

static inline Vec violation_at(const Pivoting *p, Index i) {
    Vec value = load(p->value + i);
    return vmax(load(p->low + i) - value, value - load(p->high + i));
}

Index qpg_most_violated(const Pivoting *p, double tolerance) {
    Index m = p->schur->model->m;
    Vec worst = splat(0);
    for (Index i = 0; i < m; i += LANES)
        worst = vmax(violation_at(p, i), worst);
    double largest = vlargest(worst);
    for (Index i = 0; i < m && largest > tolerance; i += LANES) {
        Vec violation = violation_at(p, i);
        if (!any(violation == largest)) continue;
        for (int k = 0; k < LANES; k++) {
            if (lane(violation, k) == largest) return i + k;
        }
    }
    return -1;
}

// The Schur system's `vector` has the stiff rows' entries.
static void write_ray(const Pivoting *p, Index row, double direction, double *ray) {
    Schur *schur = p->schur;
    const Model *model = schur->model;
    Scratch scratch = p->scratch;
    double *unused = take_n(&scratch);
    fill(unused, model->n, 0);
    fill(ray, model->m, 0);
    add_multiple(ray, -direction, qpg_response(schur, row, scratch).rows, model->m);
    qpg_subtract_responses(schur, unused, ray, scratch);
    for (Index i = 0; i < model->m; i++)
        ray[i] = is_in_base(schur, i) ? ray[i] : 0;
    for (Index k = 0; k < schur->state.count; k++)
        ray[schur->stiff[k].row] = schur->vector[k];
    ray[row] = direction;
}

Settling qpg_bring_in(const Pivoting *p, Index i, double *ray) {
    Schur *schur = p->schur;
    Index direction = p->value[i] > p->high[i] ? 1 : -1;
    double violation = larger(p->low[i] - p->value[i], p->value[i] - p->high[i]);
    StiffRow row = {i, p->y[i] == 0 ? direction : p->y[i] > 0 ? 1 : -1, 0};
    if (row.side == direction && fabs(p->y[i]) == soft_weight(p->problem, i))
        row.give = 1 / p->problem->soft_quadratic[i];
    Range range = multiplier_range(p->problem, row);
    double limit = direction > 0 ? range.high : range.low;
    leave_unwatched(p, i);
    Addition addition;
    // A dependent row's multiplier takes over from the others', which leaves x where it is.
    while ((addition = qpg_stiffen(schur, row, p->scratch)) == ROW_DEPENDS) {
        if (violation < DEPENDENT_NOISE * p->size) return UNSETTLED;
        double negligible = COEFFICIENT_NOISE * norm_inf(schur->vector, schur->state.count);
        for (Index k = 0; k < schur->state.count; k++)
            schur->vector[k] *= fabs(schur->vector[k]) > negligible ? -direction : 0;
        Move move = move_multipliers(p, fabs(limit - p->y[i]));
        if (!(move.length < INF)) {
            write_ray(p, i, direction, ray);
            return CONFLICTING;
        }
        p->y[i] = move.position < 0 ? limit : p->y[i] + direction * move.length;
        if (move.position < 0) {
            apply(p, i);
            set_range(p, i);
            return UNSETTLED;
        }
        release(p, move);
    }
    return addition == ROW_ADDED ? UNSETTLED : GIVEN_UP;
}
