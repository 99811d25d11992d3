// Derivatives of the answer, by implicit differentiation on the active set (Amos and Kolter, 2017).
#include "admm/iteration.h"

// In units of P's size. Refinement removes both from the result.
#define ACTIVE_RHO 1e6
#define PROXIMAL 1e-8
#define CONVERGED 1e-9
enum { MOST_REFINEMENTS = 12 };

static bool factor_on_active_set(Solver *s) {
    double unit = s->P_norm > 0 ? s->P_norm : 1;
    for (Index i = 0; i < s->m; i++) {
        bool active = s->iterate.y[i] != 0 || s->scaled.l[i] == s->scaled.u[i];
        s->rho[i] = active ? ACTIVE_RHO * unit : NO_RHO;
    }
    for (Index j = 0; j < s->n; j++) {
        double curvature = s->kkt.P_diagonal[j];
        s->sigma[j] = PROXIMAL * (curvature > 0 ? smaller(curvature, unit) : unit);
    }
    return qpg_factor_aside(s);
}

// One step towards [P, Aᵀ; A, 0] [x; y] = [−g; 0] on the active rows. It is left in dx and dnu.
static void refine(Solver *s, const double *g, double *x, double *y) {
    double *Aty = s->spare_n[2];
    qpg_multiply_transposed(&s->scaled.P, x, s->dx);
    qpg_multiply_transposed(&s->scaled.A, y, Aty);
    qpg_multiply(&s->scaled.A, x, s->dnu);
    for (Index j = 0; j < s->n; j++)
        s->dx[j] = -(g[j] + s->dx[j] + Aty[j]);
    for (Index i = 0; i < s->m; i++)
        s->dnu[i] = s->rho[i] > NO_RHO ? -s->dnu[i] : 0;
    qpg_solve_kkt(&s->kkt, s->rho, s->dx, s->dnu);
    for (Index j = 0; j < s->n; j++)
        x[j] += s->dx[j];
    for (Index i = 0; i < s->m; i++)
        y[i] += s->rho[i] > NO_RHO ? s->dnu[i] : 0;
}

bool qpg_adjoint(Solver *s, const double *gradient, double *dx, double *dy) {
    double *g = s->spare_n[0], *x = s->spare_n[1], *y = s->spare_m[0], cost = *s->scaling.cost;
    s->runtime.stopped = false;
    if (!s->analyzed || !factor_on_active_set(s)) return false;
    for (Index j = 0; j < s->n; j++)
        g[j] = cost * s->scaling.variables[j] * gradient[j];
    fill(x, s->n, 0);
    fill(y, s->m, 0);
    int steps = 0;
    for (bool converged = false; !converged && steps < MOST_REFINEMENTS; steps++) {
        refine(s, g, x, y);
        double step = norm_inf(s->dx, s->n) * larger(s->P_norm, PROXIMAL) + norm_inf(s->dnu, s->m);
        converged = step <= CONVERGED * (norm_inf(g, s->n) + norm_inf(y, s->m));
    }
    // Where the answer is free to move, every step added the same. Take all of that back.
    double drift = steps == MOST_REFINEMENTS ? steps : 0;
    for (Index j = 0; j < s->n; j++)
        dx[j] = (x[j] - drift * s->dx[j]) * s->scaling.variables[j];
    for (Index i = 0; i < s->m; i++)
        dy[i] = y[i] * s->scaling.rows[i] / cost;
    fill(s->dx, padded(s->n), 0);
    return true;
}
