#include "policy/graph_features.h"

#define LOG_LIMIT 10.0
#define EDGE_LIMIT 16.0
#define SIGNED_LOG_UNIT 1e-6

// The result is stored in single precision, whose logarithm is faster.
static float clipped_log10(double value, double low, double high) {
    return (float)clip(logf((float)clip(value, 1e-30, 1e30)) * 0.4342944819032518, low, high);
}

static float signed_log(double value) {
    if (value == 0) return 0;
    float size = clipped_log10(1 + fabs(value) / SIGNED_LOG_UNIT, 0, QPG_SIGNED_LOG_LIMIT);
    return value > 0 ? size : -size;
}

// Each entry's size, the norm's, and whether the entry is within the tolerance.
static void write_residuals(const View *view, const double *residual, Index count, double norm,
                            double scale, float *out, int stride) {
    double tolerance = view->settings->eps_abs + view->settings->eps_rel * scale;
    float log_norm = clipped_log10(norm, -LOG_LIMIT, LOG_LIMIT);
    for (Index k = 0; k < count; k++, out += stride) {
        out[0] = clipped_log10(fabs(residual[k]), -LOG_LIMIT, LOG_LIMIT);
        out[1] = log_norm;
        out[2] = (float)(fabs(residual[k]) < tolerance);
    }
}

void qpg_describe_nodes(const View *view, float *primal, float *dual, float *log_rho,
                        float *residual) {
    const Model *model = view->model;
    const Point *point = view->point;
    const Measures *now = &point->now;
    const double *z = point->z, *l = model->scaled.l, *u = model->scaled.u;
    write_residuals(view, point->residuals.dual, model->n, now->scaled_dual, now->dual_scale,
                    primal, QPG_PRIMAL_FEATURES);
    write_residuals(view, point->residuals.primal, model->m, now->scaled_primal, now->primal_scale,
                    dual, QPG_DUAL_FEATURES);
    for (Index i = 0; i < model->m; i++, dual += QPG_DUAL_FEATURES) {
        dual[3] = signed_log(point->y[i]);
        dual[4] = signed_log(smaller(z[i] - l[i], u[i] - z[i]));
        dual[5] = (float)(l[i] == u[i]);
        dual[6] = 1 - dual[5];
        log_rho[i] = (float)view->log_rho[i];
        residual[i] = signed_log(-point->residuals.primal[i]);
    }
}

static void write_edge(qpg_relation relation, Index k, Index source, Index target) {
    relation.index[k] = source;
    relation.index[(size_t)relation.capacity + (size_t)k] = target;
    relation.mask[k] = 1;
}

static float limited(double value) { return (float)clip(value, -EDGE_LIMIT, EDGE_LIMIT); }

bool qpg_describe_edges(const Model *model, qpg_relation p2p, qpg_relation p2d, qpg_relation d2p) {
    for (Index j = 0, of_P = 0, of_A = 0; j < model->n; j++) {
        float cost = limited(asinh(model->scaled.q[j]));
        for (Entry e = {0}; qpg_next_in_column(&model->scaled.P, j, &e); of_P++) {
            if (of_P == p2p.capacity) return false;
            write_edge(p2p, of_P, j, e.row);
            p2p.features[2 * (size_t)of_P] = limited(e.value);
            p2p.features[2 * (size_t)of_P + 1] = cost;
        }
        for (Entry e = {0}; qpg_next_in_column(&model->scaled.A, j, &e); of_A++) {
            if (of_A == p2d.capacity || of_A == d2p.capacity) return false;
            write_edge(p2d, of_A, j, e.row);
            write_edge(d2p, of_A, e.row, j);
            p2d.features[of_A] = d2p.features[of_A] = limited(e.value);
        }
    }
    return true;
}
