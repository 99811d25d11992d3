// Looking at a solver from outside.
#include "driver/safeguard.h"
#include "policy/graph_features.h"
#include "policy/row_features.h"
#include "policy/rules.h"

qpg_progress qpg_progress_of(const Solver *s) {
    const Progress *progress = &s->progress;
    const Measures *now = &s->point.now;
    bool scaled = s->settings.scaled_termination;
    return (qpg_progress){
        .is_set_up = s->analyzed,
        .awaits_action = progress->until_action == 0 && qpg_method_of(progress->stage) == BY_POLICY,
        .stage = qpg_reported_stage(progress->stage),
        .is_opening = progress->stage == OPENING,
        .iterations = progress->iterations,
        .factorizations = progress->factorizations,
        .work = s->runtime.work,
        .objective = now->objective,
        .primal_residual = scaled ? now->scaled_primal : now->primal,
        .dual_residual = scaled ? now->scaled_dual : now->dual,
        .gap = now->gap,
        .best_error = progress->best_error,
        .method = s->analyzed ? s->kkt.method : QPG_AUTOMATIC,
        .factor_work = s->kkt.factor_work,
    };
}

qpg_vectors qpg_vectors_of(const Solver *s) {
    const Point *point = &s->point;
    const Scaling *scaling = &s->model.scaling;
    return (qpg_vectors){
        .D = scaling->variables,
        .E = scaling->rows,
        .c = &scaling->cost,
        .x = point->x,
        .z = point->z,
        .y = point->y,
        .log_rho = s->admm.log_rho,
        .Px = point->residuals.Px,
        .Aty = point->residuals.Aty,
        .dual = point->residuals.dual,
        .Ax = point->residuals.Ax,
        .primal = point->residuals.primal,
    };
}

const qpg_settings *qpg_settings_of(const Solver *s) { return &s->settings; }

qpg_problem qpg_problem_of(const Solver *s, bool scaled) {
    const Problem *problem = scaled ? &s->model.scaled : &s->model.original;
    return (qpg_problem){s->model.n,
                         s->model.m,
                         .q = problem->q,
                         .l = problem->l,
                         .u = problem->u,
                         .soft = s->model.has_linear_weights ? problem->soft : NULL,
                         .soft_quadratic = problem->soft_quadratic};
}

void qpg_hand_over(const Matrix *matrix, bool keep_zeros, const qpg_taker *taker) {
    size_t count = qpg_write_columns(matrix, keep_zeros, NULL, NULL, NULL);
    qpg_columns room = taker->make_room(taker->context, matrix->columns, count);
    if (room.start != NULL)
        qpg_write_columns(matrix, keep_zeros, room.start, room.index, room.value);
}

void qpg_copy_matrix(const Solver *s, char name, bool scaled, bool with_zeros,
                     const qpg_taker *taker) {
    const Problem *problem = scaled ? &s->model.scaled : &s->model.original;
    qpg_hand_over(name == 'P' ? &problem->P : &problem->A, with_zeros, taker);
}

void qpg_write_node_features(const Solver *s, float *primal, float *dual, float *log_rho,
                             float *residual, float *imbalance) {
    View view = view_of(s);
    qpg_describe_nodes(&view, primal, dual, log_rho, residual);
    *imbalance = (float)qpg_imbalance(&view);
}

void qpg_write_row_features(Solver *s, float *features) {
    View view = view_of(s);
    qpg_tabulate_rows(&view, &s->observer, features, s->context.scratch);
}

bool qpg_write_edges(const Solver *s, qpg_relation p2p, qpg_relation p2d, qpg_relation d2p) {
    return qpg_describe_edges(&s->model, p2p, p2d, d2p);
}
