// The paper's graph, in the scaled problem's units.
#ifndef QPG_GRAPH_FEATURES_H
#define QPG_GRAPH_FEATURES_H

#include "solver.h"

enum { PRIMAL_FEATURES = 3, DUAL_FEATURES = 7 };
#define SIGNED_LOG_LIMIT 12.0

// A row of `primal` for each variable, and of `dual` and an entry of the others for each row.
void qpg_write_node_features(const Solver *s, float *primal, float *dual, float *log_rho,
                             float *residual);

// One relation of the graph, with room for `capacity` edges. `index` has the sources, then the
// targets.
typedef struct {
    Index capacity;
    int32_t *index;
    float *features, *mask;
} Relation;

// An edge for each nonzero of P, and one each way for each of A. False if they do not fit.
bool qpg_write_edges(const Solver *s, Relation p2p, Relation p2d, Relation d2p);

#endif
