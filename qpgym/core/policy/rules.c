#include "policy/rules.h"

static bool is_free(const Solver *s, Index i) {
    return s->scaled.l[i] == -INF && s->scaled.u[i] == INF;
}

void qpg_spread_like_osqp(Solver *s, double level) {
    double low = s->settings.log_rho_min, high = s->settings.log_rho_max;
    double inequality = clip(level, low, high);
    double equality = clip(level + OSQP_EQUALITY_BOOST, low, high);
    for (Index i = 0; i < s->m; i += LANES) {
        Vec l = load(s->scaled.l + i), u = load(s->scaled.u + i);
        Vec bounded = choose(l == u, splat(equality), splat(inequality));
        store(s->log_rho + i, choose((l == -INF) & (u == INF), splat(low), bounded));
    }
}

double qpg_imbalance(const Solver *s) {
    const Measures *now = &s->progress.now;
    double primal = now->scaled_primal / (now->primal_scale + 1e-10);
    double dual = now->scaled_dual / (now->dual_scale + 1e-10);
    return now->age > 0 ? clip(log10((primal + 1e-10) / (dual + 1e-10)) / 2, -6, 6) : 0;
}

// The inequalities' shared log10 ρ, read back from the rows.
static double osqp_level(const Solver *s) {
    double level = OSQP_LOG_RHO;
    for (Index i = 0; i < s->m; i++) {
        if (s->scaled.l[i] == s->scaled.u[i]) {
            level = s->log_rho[i] - OSQP_EQUALITY_BOOST;
        } else if (!is_free(s, i)) {
            return s->log_rho[i];
        }
    }
    return level;
}

void qpg_osqp_rule(Solver *s) { qpg_spread_like_osqp(s, osqp_level(s) + qpg_imbalance(s)); }

void qpg_active_set_rule(Solver *s, double step, double reach, bool keep_extremes) {
    Vec low = splat(clip(-reach, s->settings.log_rho_min, s->settings.log_rho_max));
    Vec high = splat(clip(reach, s->settings.log_rho_min, s->settings.log_rho_max));
    for (Index i = 0; i < s->m; i += LANES) {
        Mask active =
            on_bound(load(s->iterate.z + i), load(s->scaled.l + i), load(s->scaled.u + i));
        Vec old = load(s->log_rho + i), moved = old + choose(active, splat(step), splat(-step));
        store(s->log_rho + i, keep_extremes ? vclip(moved, vmin(low, old), vmax(high, old))
                                            : vclip(moved, low, high));
    }
}
