// The paper's graph, in the scaled problem's units. qpgym_inspect.h has its layout.
#ifndef QPG_GRAPH_FEATURES_H
#define QPG_GRAPH_FEATURES_H

#include "policy/view.h"
#include "qpgym_inspect.h"

void qpg_describe_nodes(const View *view, float *primal, float *dual, float *log_rho,
                        float *residual);
bool qpg_describe_edges(const Model *model, qpg_relation p2p, qpg_relation p2d, qpg_relation d2p);

#endif
