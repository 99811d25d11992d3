// The paper's node features, in the scaled problem's units.
#ifndef QPG_GRAPH_FEATURES_H
#define QPG_GRAPH_FEATURES_H

#include "solver.h"

enum { PRIMAL_FEATURES = 3, DUAL_FEATURES = 7 };
#define SIGNED_LOG_LIMIT 12.0

// A row of `primal` for each variable, and of `dual` and an entry of the others for each row.
void qpg_write_node_features(const Solver *s, float *primal, float *dual, float *log_rho,
                             float *residual);

#endif
