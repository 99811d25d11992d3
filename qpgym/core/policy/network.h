// The compact policy: one small network, shared by all rows.
//
// A hidden layer of ReLUs and the features themselves feed three linear heads: for rows off their
// bounds, for rows on one, and for equalities. A row's head gives its change in log10 ρ.
#ifndef QPG_NETWORK_H
#define QPG_NETWORK_H

#include "policy/row_features.h"

// The rows of `s->features`: each row's own features, the hidden units, and the heads.
enum { FIRST_HIDDEN = PRIMAL, FEATURE_BUFFER_ROWS = FIRST_HIDDEN + QPG_MAX_HIDDEN + QPG_HEADS };

void qpg_network_act(Solver *s, const qpg_policy *policy);

#endif
