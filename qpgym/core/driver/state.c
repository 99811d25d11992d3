// What a solver holds, for allocating, pausing and copying it.
#include "driver/safeguard.h"
#include "model/scaling.h"
#include "policy/row_features.h"

// All that the policy's next steps depend on, but for the residuals.
static void visit_trajectory(Solver *s, Walk *walk) {
    Point *point = &s->point;
    VISIT(walk, s->model.n, &point->x);
    VISIT(walk, s->model.m, &point->z, &point->y, &point->z_change, &point->y_change,
          &point->was_active);
    qpg_visit_record(walk, &point->now, sizeof point->now);
    qpg_visit_record(walk, &s->progress.until_action, sizeof s->progress.until_action);
    qpg_visit_admm(&s->admm, &s->model, walk);
    qpg_visit_memory(&s->observer.memory, &s->model, walk);
}

// What a copy needs besides the problem.
static void visit_state(Solver *s, Walk *walk) {
    Model *model = &s->model;
    Residuals *residuals = &s->point.residuals;
    visit_trajectory(s, walk);
    VISIT(walk, model->n, &model->scaling.variables, &s->best.x, &s->point.x_change, &residuals->Px,
          &residuals->Aty, &residuals->dual);
    VISIT(walk, model->m, &model->scaling.rows, &s->best.z, &s->best.y, &residuals->Ax,
          &residuals->primal);
    VISIT(walk, greater(model->n, model->m), &s->certificate);
    qpg_visit_kkt(&s->kkt, model, walk);
    qpg_visit_record(walk, &model->scaling.cost, sizeof model->scaling.cost);
    qpg_visit_record(walk, &model->has_linear_weights, sizeof model->has_linear_weights);
    qpg_visit_record(walk, &model->ignores_q, sizeof model->ignores_q);
    qpg_visit_record(walk, &s->runtime.work, sizeof s->runtime.work);
    qpg_visit_record(walk, &s->progress, sizeof s->progress);
    qpg_visit_record(walk, &s->history, sizeof s->history);
    qpg_visit_record(walk, &s->watch, sizeof s->watch);
}

static void visit_vectors(void *part, Walk *walk) {
    Solver *s = part;
    Model *model = &s->model;
    Answer *answer = &s->answer;
    visit_state(s, walk);
    VISIT(walk, model->n, &model->original.q, &model->scaled.q, &model->P_diagonal,
          &s->observer.column_squares, &answer->x, &answer->Px, &answer->cost_terms, &answer->Aty,
          &answer->dual_terms);
    VISIT(walk, model->m, &model->original.l, &model->original.u, &model->scaled.l,
          &model->scaled.u, &s->observer.row_squares, &answer->y, &answer->Ax,
          &answer->primal_terms);
    VISIT(walk, 1, &answer->hidden_gap);
    if (s->has_soft_rows) {
        VISIT(walk, model->m, &model->original.soft, &model->original.soft_quadratic,
              &model->scaled.soft, &model->scaled.soft_quadratic, &answer->l, &answer->u);
    } else {
        answer->l = model->original.l;
        answer->u = model->original.u;
    }
}

// These are written before they are read.
static void visit_room(void *part, Walk *walk) {
    Solver *s = part;
    for (int k = 0; k < SCRATCH_OF_N; k++)
        VISIT(walk, s->model.n, s->scratch_of_n + k);
    for (int k = 0; k < SCRATCH_OF_M; k++)
        VISIT(walk, s->model.m, s->scratch_of_m + k);
    qpg_visit_barrier(&s->barrier, &s->model, walk);
}

void qpg_allocate_state(Solver *s) {
    Runtime *runtime = &s->runtime;
    Walk paused = {.errand = MEASURE_COPY};
    qpg_place(runtime, visit_vectors, s, true);
    s->observer.features =
        qpg_allocate(runtime, LASTING, FEATURE_BUFFER_ROWS, sizeof *s->observer.features);
    qpg_place(runtime, visit_room, s, false);
    visit_trajectory(s, &paused);
    s->paused = NEW(runtime, LASTING, char, s->paused_size = paused.used);
    Scratch scratch = {s->scratch_of_n, s->scratch_of_m, s->model.n, s->model.m};
    s->context = (Context){&s->model, &s->settings, &s->judge, &s->kkt, scratch};
}

void qpg_visit_paused(Solver *s, Errand errand) {
    visit_trajectory(s, &(Walk){errand, s->paused, .size = s->paused_size});
}

static void visit_copy(Solver *s, Walk *walk) {
    visit_state(s, walk);
    // A copy is set up with the stored zeros, and then counts its entries as the original does.
    qpg_visit_record(walk, &s->settings.keep_zeros, sizeof s->settings.keep_zeros);
    qpg_visit_record(walk, &s->model.scaled.P.nonzeros, sizeof(size_t));
    qpg_visit_record(walk, &s->model.scaled.A.nonzeros, sizeof(size_t));
    if (s->analyzed) qpg_visit_active_set(&s->active_set, walk);
    if (!policy_is_paused(s)) return;
    qpg_visit_barrier(&s->barrier, &s->model, walk);
    qpg_visit_record(walk, s->paused, s->paused_size);
}

size_t qpg_save_state(Solver *s, void *block, size_t size) {
    Walk walk = {SAVE, block, .size = size};
    visit_copy(s, &walk);
    return walk.used;
}

static void take_up_scaling(Solver *s) {
    qpg_load_matrices(s);
    qpg_scale_vectors(&s->model);
    qpg_measure_P(&s->model, s->context.scratch);
}

bool qpg_restore_state(Solver *s, const void *block, size_t size) {
    Walk walk = {RESTORE, (char *)block, .size = size};
    visit_copy(s, &walk);
    if (walk.used != size) return false;
    Ticket held = s->kkt.state.held;
    take_up_scaling(s);
    s->kkt.state.held = s->analyzed ? held : 0;
    if (s->analyzed) qpg_repeat_factor(&s->kkt);
    return true;
}

void qpg_inherit(Solver *s, const Solver *source) {
    const Scaling *scaling = &source->model.scaling;
    copy(scaling->variables, s->model.n, s->model.scaling.variables);
    copy(scaling->rows, s->model.m, s->model.scaling.rows);
    s->model.scaling.cost = scaling->cost;
    if (source->has_soft_rows) s->model.has_linear_weights = source->model.has_linear_weights;
    take_up_scaling(s);
    copy_iterate(s, iterate_of(source), iterate_of(s));
    copy(source->admm.log_rho, s->model.m, s->admm.log_rho);
    bool P_is_definite = s->history.P_is_definite;
    s->history = source->history;
    s->history.P_is_definite = P_is_definite;
    s->history.changed = s->history.new_matrices = s->history.scaling_is_old = true;
    qpg_rescale_if_stale(s, true);
}
