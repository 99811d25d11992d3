#include "policy/rules.h"

#include "model/bounds.h"

static bool is_free(const View *view, Index i) {
    return view->model->scaled.l[i] == -INF && view->model->scaled.u[i] == INF;
}

void qpg_spread_like_osqp(const View *view, double level, double *log_rho) {
    const Model *model = view->model;
    double low = view->settings->log_rho_min, high = view->settings->log_rho_max;
    double inequality = clip(level, low, high);
    double equality = clip(level + QPG_OSQP_EQUALITY_BOOST, low, high);
    for (Index i = 0; i < model->m; i += LANES) {
        Vec l = load(model->scaled.l + i), u = load(model->scaled.u + i);
        Vec bounded = choose(l == u, splat(equality), splat(inequality));
        store(log_rho + i, choose((l == -INF) & (u == INF), splat(low), bounded));
    }
}

double qpg_imbalance(const View *view) {
    const Measures *now = &view->point->now;
    double primal = now->scaled_primal / (now->primal_scale + 1e-10);
    double dual = now->scaled_dual / (now->dual_scale + 1e-10);
    return now->age > 0 ? clip(log10((primal + 1e-10) / (dual + 1e-10)) / 2, -6, 6) : 0;
}

// The inequalities' shared log10 ρ, read back from the rows.
static double osqp_level(const View *view) {
    const Model *model = view->model;
    double level = OSQP_LOG_RHO;
    for (Index i = 0; i < model->m; i++) {
        if (model->scaled.l[i] == model->scaled.u[i]) {
            level = view->log_rho[i] - QPG_OSQP_EQUALITY_BOOST;
        } else if (!is_free(view, i)) {
            return view->log_rho[i];
        }
    }
    return level;
}

void qpg_osqp_rule(const View *view, double *log_rho) {
    qpg_spread_like_osqp(view, osqp_level(view) + qpg_imbalance(view), log_rho);
}

void qpg_active_set_rule(const View *view, double step, bool keep_extremes, double *log_rho) {
    Vec low =
        splat(clip(-QPG_RULE_REACH, view->settings->log_rho_min, view->settings->log_rho_max));
    Vec high =
        splat(clip(QPG_RULE_REACH, view->settings->log_rho_min, view->settings->log_rho_max));
    for (Index i = 0; i < view->model->m; i += LANES) {
        Mask active = on_bound(&view->model->scaled, i, load(view->point->z + i));
        Vec old = load(view->log_rho + i), moved = old + choose(active, splat(step), splat(-step));
        store(log_rho + i, keep_extremes ? vclip(moved, vmin(low, old), vmax(high, old))
                                         : vclip(moved, low, high));
    }
}

void qpg_all_or_nothing(const View *view, double loose, double stiff, double *log_rho) {
    double low = view->settings->log_rho_min, high = view->settings->log_rho_max;
    Vec off = splat(clip(loose, low, high)), on = splat(clip(stiff, low, high));
    for (Index i = 0; i < view->model->m; i += LANES) {
        Mask active = on_bound(&view->model->scaled, i, load(view->point->z + i));
        store(log_rho + i, choose(active, on, off));
    }
}
