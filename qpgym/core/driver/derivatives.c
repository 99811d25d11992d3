// Derivatives in the user's units.
#include "driver/solver.h"
#include "methods/adjoint.h"

qpg_derivative qpg_differentiate(Solver *s, const double *of_x, const double *of_y, double *dx,
                                 double *dy) {
    const Model *model = &s->model;
    Scaling by = model->scaling;
    Scratch scratch = s->context.scratch;
    Pair right = {take_n(&scratch), take_m(&scratch)};
    Pair solution = {take_n(&scratch), take_m(&scratch)};
    s->runtime.stopped = false;
    if (!s->analyzed) return QPG_DERIVATIVE_STOPPED;
    for (Index j = 0; j < model->n; j++)
        right.x[j] = -by.cost * by.variables[j] * of_x[j];
    for (Index i = 0; i < model->m; i++)
        right.y[i] = of_y != NULL ? -by.rows[i] * of_y[i] : 0;
    qpg_derivative found =
        qpg_solve_on_active_set(&s->context, &s->point, right, solution, scratch);
    if (found == QPG_DERIVATIVE_STOPPED) return found;
    for (Index j = 0; j < model->n; j++)
        dx[j] = solution.x[j] * by.variables[j];
    for (Index i = 0; i < model->m; i++)
        dy[i] = solution.y[i] * by.rows[i] / by.cost;
    return found;
}

bool qpg_adjoint(Solver *s, const double *gradient, double *dx, double *dy) {
    qpg_derivative found = qpg_differentiate(s, gradient, NULL, dx, dy);
    return found == QPG_DERIVATIVE_FOUND || found == QPG_DERIVATIVE_NOT_UNIQUE;
}
