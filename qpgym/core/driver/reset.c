// Starting again: from zero, and with a new scaling.
#include "driver/solver.h"
#include "model/bounds.h"
#include "model/scaling.h"
#include "policy/rules.h"

void qpg_reset_point(Solver *s) {
    View view = view_of(s);
    fill(s->point.x, s->model.n, 0);
    for (Index i = 0; i < s->model.m; i += LANES) {
        store(s->point.z + i, within_bounds(&s->model.scaled, i, splat(0)));
        store(s->point.y + i, splat(0));
    }
    qpg_spread_like_osqp(&view, OSQP_LOG_RHO, s->admm.log_rho);
    s->point.now.cancellation = 0;
    s->history.keeps_rho = false;
    s->history.cold = true;
}

void qpg_load_matrices(Solver *s) {
    qpg_scale_P(&s->model, &s->model.original.P);
    qpg_scale_A(&s->model);
    forget_matrix(&s->observer);
    if (s->analyzed) qpg_load_kkt(&s->kkt);
}

void qpg_rescale(Solver *s) {
    qpg_stop_damping(&s->kkt);
    qpg_choose_scaling(&s->model, &s->runtime, s->context.scratch);
    qpg_load_matrices(s);
    qpg_scale_vectors(&s->model);
    qpg_reset_point(s);
    s->history.scaling_is_old = false;
}

void qpg_cold_start(Solver *s) {
    s->runtime.stopped = false;
    qpg_rescale(s);
    s->history = (History){.cold = true, .P_is_definite = s->history.P_is_definite};
}

// Data that has changed by decades has an answer of another size, and 0 is as good a start.
void qpg_rescale_if_stale(Solver *s, bool new_A) {
    if ((new_A && qpg_rows_are_stale(&s->model, s->context.scratch)) ||
        qpg_cost_is_stale(&s->model))
        qpg_rescale(s);
}
