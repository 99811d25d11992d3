// Newton's step, with the slacks and multipliers eliminated so that ADMM's linear system is left.
#include "kkt/refinement.h"
#include "methods/barrier_sides.h"
#include "support/powers.h"

bool qpg_factor_weights(Barrier *barrier, const Context *context, const double *rho, Point *point,
                        Step *step, Scratch scratch) {
    double largest = 0; // Without the padding, which counts as equalities.
    for (Index i = 0; i < context->model->m; i++)
        largest = larger(rho[i], largest);
    barrier->state.largest_weight = largest;
    return qpg_factor_step(context, barrier_proximal(barrier), rho, point, step, scratch) != 0;
}

// How far a soft side moves for each unit of force, which it keeps as its `weight`.
static inline Vec set_give(const Model *model, const Side *side, Index i) {
    BarrierSide past = side->past;
    Vec stiffness =
        load(model->scaled.soft_quadratic + i) + load(past.multiplier + i) / load(past.slack + i);
    Vec give = choose(gives_way(model, *side, i), 1 / stiffness, splat(0));
    store(past.weight + i, give);
    return give;
}

// ρ is the sum of the two sides' weights, each 1 / (slack / multiplier + δ + its give).
void qpg_set_weights(const Barrier *barrier, const Model *model, double *rho) {
    Sides sides = sides_of(barrier, model);
    double delta = power_of_ten(-barrier->state.log_rho_cap);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec total = choose(is_equality(&model->scaled, i), splat(1 / delta), splat(1e-30));
        for (const Side *side = sides.side; side < sides.side + 2; side++) {
            Vec multiplier = load(side->at.multiplier + i), give = splat(delta);
            if (model->scaled.soft != NULL) give += set_give(model, side, i);
            Vec weight = multiplier / (load(side->at.slack + i) + give * multiplier);
            store(side->at.weight + i, weight);
            total += weight;
        }
        store(rho + i, total);
    }
}

static inline Vec wanted_product(BarrierSide pair, Index i, Aim aim) {
    if (!(aim.correction > 0)) return splat(aim.mu);
    return aim.mu - aim.correction * load(pair.slack_step + i) * load(pair.multiplier_step + i);
}

// Returns the distance past the bound if the side's multiplier did not change. Until the step is
// known, the steps hold the change in that distance, and the multiplier that is wanted.
static inline Vec prepare_give(const Model *model, const Side *side, Index i, Aim aim) {
    BarrierSide past = side->past;
    Mask present = gives_way(model, *side, i);
    Vec distance = load(past.slack + i), wanted = wanted_product(past, i, aim) / distance;
    Vec resistance =
        load(model->scaled.soft + i) + load(model->scaled.soft_quadratic + i) * distance;
    Vec change = load(past.weight + i) * (load(side->at.multiplier + i) + wanted - resistance);
    store(past.slack_step + i, choose(present, change, splat(0)));
    store(past.multiplier_step + i, choose(present, wanted, splat(0)));
    return choose(present, distance + change, splat(0));
}

static inline void finish_give(const Side *side, Index i) {
    BarrierSide past = side->past;
    Vec step =
        load(past.slack_step + i) + load(past.weight + i) * load(side->at.multiplier_step + i);
    store(past.slack_step + i, step);
    store(past.multiplier_step + i,
          load(past.multiplier_step + i) -
              load(past.multiplier + i) * (1 + step / load(past.slack + i)));
}

// Until the step is known, the steps hold the slack that is wanted and the shift.
static void prepare_rows(const Barrier *barrier, const Context *context, const Point *point,
                         Aim aim, double *target) {
    const Model *model = context->model;
    Sides sides = sides_of(barrier, model);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec Ax = load(point->residuals.Ax + i), push = splat(0);
        for (const Side *side = sides.side; side < sides.side + 2; side++) {
            BarrierSide at = side->at;
            Mask present = has_bound(model, *side, i);
            Vec wanted = wanted_product(at, i, aim) / load(at.multiplier + i);
            Vec shift = side->sign * (Ax - load(side->bound + i)) + wanted;
            if (model->scaled.soft != NULL) shift -= prepare_give(model, side, i, aim);
            shift = choose(present, shift, splat(0));
            store(at.multiplier_step + i, shift);
            store(at.slack_step + i, choose(present, wanted, splat(0)));
            push += side->sign * load(at.weight + i) * shift;
        }
        store(target + i, choose(is_equality(&model->scaled, i), load(model->scaled.l + i) - Ax,
                                 -push / load(context->kkt->rho + i)));
    }
}

static void finish_rows(const Barrier *barrier, const Context *context, const double *target,
                        const double *nu) {
    const Model *model = context->model;
    Sides sides = sides_of(barrier, model);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec right = load(target + i), give = load(nu + i) / load(context->kkt->rho + i);
        for (const Side *side = sides.side; side < sides.side + 2; side++) {
            BarrierSide at = side->at;
            Vec step = load(at.weight + i) *
                       ((side->sign * right + load(at.multiplier_step + i)) + side->sign * give);
            Vec slack_step =
                load(at.slack_step + i) - load(at.slack + i) * (1 + step / load(at.multiplier + i));
            store(at.multiplier_step + i, step);
            store(at.slack_step + i, choose(has_bound(model, *side, i), slack_step, splat(0)));
            if (model->scaled.soft != NULL) finish_give(side, i);
        }
    }
}

// Rid the step of the proximal terms on x and on the equalities, and of the factor's rounding.
static void refine(const Context *context, const Point *point, double *target, double *nu,
                   Scratch scratch) {
    const Model *model = context->model;
    double *force = take_n(&scratch), *give = take_m(&scratch);
    for (Index j = 0; j < model->n; j += LANES)
        store(force + j, -load(point->residuals.dual + j));
    for (Index i = 0; i < model->m; i += LANES) {
        Vec own = 1 / load(context->kkt->rho + i);
        store(give + i, choose(is_equality(&model->scaled, i), splat(0), own));
    }
    ExactSystem system = {give,
                          {force, target},
                          1,
                          qpg_dual_inexactness(&point->now),
                          qpg_primal_inexactness(&point->now)};
    qpg_refine(context->kkt, &system, (Pair){point->x_change, nu}, scratch);
}

void qpg_find_direction(const Barrier *barrier, const Context *context, Point *point, double *nu,
                        Aim aim, Scratch scratch) {
    const Model *model = context->model;
    double *target = take_m(&scratch);
    for (Index j = 0; j < model->n; j += LANES)
        store(point->x_change + j, -load(point->residuals.dual + j));
    prepare_rows(barrier, context, point, aim, target);
    copy(target, padded(model->m), nu);
    qpg_solve_kkt(context->kkt, point->x_change, nu);
    context->kkt->runtime->work += context->kkt->solve_work;
    if (barrier->state.refines && aim.is_final) refine(context, point, target, nu, scratch);
    finish_rows(barrier, context, target, nu);
}
