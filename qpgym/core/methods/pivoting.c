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
    const double *const bounds[] = {problem->l, problem->u};
    return bounds[row.side > 0][row.row];
}

static inline Range multiplier_range(const Problem *problem, StiffRow row) {
    double w = soft_weight(problem, row.row), side = row.side;
    if (w == INF && problem->l[row.row] == problem->u[row.row]) return (Range){-INF, INF};
    // Without a branch on the side, which no processor could predict.
    double from = side * (row.give > 0 ? w : 0), to = side * (row.give > 0 ? INF : w);
    return (Range){smaller(from, to), larger(from, to)};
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
    for (Index k = 0; k < schur->count; k++)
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

static inline bool any_pushes_without_weight(const Pivoting *p, Index first) {
    Mask pushes = load(p->y + first) != 0,
         is_weightless = load(p->schur->kkt->rho + first) <= NO_RHO;
    return any(pushes & is_weightless);
}

// The first row from i on that should be stiff and is not, or −1.
static inline Index next_pushed(const Pivoting *p, Index i) {
    const Schur *schur = p->schur;
    for (; i < schur->model->m; i++) {
        if (i % LANES == 0 && !any_pushes_without_weight(p, i)) {
            i += LANES - 1;
        } else if (piece_of(p->problem, i, p->y[i]).side != 0 && !is_in_base(schur, i) &&
                   (schur->count == 0 || !is_stiff(schur, i))) {
            return i;
        }
    }
    return -1;
}

bool qpg_stiffen_pushed_rows(const Pivoting *p) {
    Schur *schur = p->schur;
    const Problem *problem = p->problem;
    for (Index k = schur->count - 1; k >= 0; k--) {
        StiffRow *row = schur->stiff + k, wanted = piece_of(problem, row->row, p->y[row->row]);
        if (wanted.side == 0 || wanted.give != row->give) {
            qpg_loosen(schur, k);
        } else {
            row->side = wanted.side;
        }
    }
    for (Index i = next_pushed(p, 0); i >= 0; i = next_pushed(p, i + 1)) {
        if (schur->count == schur->responses.slots) return false;
        Index rows[TILE] = {i};
        int count = !has_response(&schur->responses, i);
        for (Index k = i; count > 0 && count < TILE && (k = next_pushed(p, k + 1)) >= 0;) {
            if (!has_response(&schur->responses, k)) rows[count++] = k;
        }
        if (count > 0) qpg_compute_responses(&schur->responses, rows, count);
        if (qpg_stiffen(schur, piece_of(problem, i, p->y[i])) == ROW_DEPENDS) p->y[i] = 0;
    }
    return true;
}

static void apply(const Pivoting *p, Index i) {
    const Model *model = p->schur->model;
    double change = p->y[i] - p->applied[i];
    if (change == 0) return;
    Response response = response_of(&p->schur->responses, i);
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
    Scratch scratch = p->scratch;
    double *limits = take_m(&scratch), *restrict y = p->y;
    Move move = {longest, 0, -1};
    for (Index k = 0; k < schur->count; k++) {
        double step = schur->vector[k];
        Range range = multiplier_range(p->problem, schur->stiff[k]);
        limits[k] = (double[]){range.low, range.high}[step > 0];
        double room = fabs(limits[k] - y[schur->stiff[k].row]);
        if (room < move.length * fabs(step)) move = (Move){room / fabs(step), limits[k], k};
    }
    for (Index k = 0; k < schur->count && move.length < INF; k++) {
        double step = schur->vector[k], moved = y[schur->stiff[k].row] + move.length * step;
        y[schur->stiff[k].row] = (moved - limits[k]) * step > 0 ? limits[k] : moved;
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

// Put in the Schur system's `vector` the change of y with which all the stiff rows hold.
static void aim(const Pivoting *p) {
    Schur *schur = p->schur;
    for (Index k = 0; k < schur->count; k++)
        schur->vector[k] = shortfall(p, schur->stiff[k]);
    qpg_solve_schur(schur);
    for (Index k = 0; k < schur->count; k++)
        schur->vector[k] += p->applied[schur->stiff[k].row] - p->y[schur->stiff[k].row];
}

Index qpg_hold_stiff_rows(const Pivoting *p, bool but_for_last) {
    Schur *schur = p->schur;
    Index loosened = 0;
    for (;; loosened++) {
        if (but_for_last && loosened == 0) {
            qpg_solve_for_last(schur, shortfall(p, schur->stiff[schur->count - 1]));
        } else {
            aim(p);
        }
        // Taken from the new y, it would lack digits that the response to a faint σ magnifies.
        for (Index k = 0; k < schur->count; k++) {
            Index i = schur->stiff[k].row;
            p->change[k] = (p->y[i] - p->applied[i]) + schur->vector[k];
        }
        Move move = move_multipliers(p, 1);
        if (move.position < 0) break;
        release(p, move);
    }
    for (Index k = 0; k < schur->count; k++) {
        Index i = schur->stiff[k].row;
        schur->vector[k] = p->change[k];
        p->applied[i] = p->y[i];
    }
    qpg_subtract_responses(schur, p->x, p->value);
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

// With a row's response, compute those of the rows that look likely to follow it.
static void look_ahead(const Pivoting *p, Index row) {
    Responses *cache = &p->schur->responses;
    Index rows[TILE] = {row};
    double violations[TILE] = {INF};
    int count = 1;
    for (Index first = 0; first < p->schur->model->m; first += LANES) {
        Vec violation = violation_at(p, first);
        if (!any(violation > violations[TILE - 1])) continue;
        for (int k = 0; k < LANES; k++) {
            if (!(lane(violation, k) > violations[TILE - 1]) || has_response(cache, first + k))
                continue;
            int place = count < TILE ? count++ : TILE - 1;
            for (; place > 1 && violations[place - 1] < lane(violation, k); place--) {
                rows[place] = rows[place - 1];
                violations[place] = violations[place - 1];
            }
            rows[place] = first + k;
            violations[place] = lane(violation, k);
        }
    }
    qpg_compute_responses(cache, rows, count);
}

// The Schur system's `vector` has the stiff rows' entries.
static void write_ray(const Pivoting *p, Index row, double direction, double *ray) {
    Schur *schur = p->schur;
    const Model *model = schur->model;
    Scratch scratch = p->scratch;
    double *unused = take_n(&scratch);
    fill(unused, model->n, 0);
    fill(ray, model->m, 0);
    add_multiple(ray, -direction, response_of(&schur->responses, row).rows, model->m);
    qpg_subtract_responses(schur, unused, ray);
    for (Index i = 0; i < model->m; i++)
        ray[i] = is_in_base(schur, i) ? ray[i] : 0;
    for (Index k = 0; k < schur->count; k++)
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
    if (schur->count < schur->responses.slots && !has_response(&schur->responses, i))
        look_ahead(p, i);
    Addition addition;
    // A dependent row's multiplier takes over from the others', which leaves x where it is.
    while ((addition = qpg_stiffen(schur, row)) == ROW_DEPENDS) {
        if (violation < DEPENDENT_NOISE * p->size) return UNSETTLED;
        double negligible = COEFFICIENT_NOISE * norm_inf(schur->vector, schur->count);
        for (Index k = 0; k < schur->count; k++)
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
