// The compact policy: one small network, shared by all rows.
//
// A hidden layer of ReLUs and the features themselves feed three linear heads: for rows off their
// bounds, for rows on one, and for equalities. A row's head gives its change in log10 ρ.
#ifndef QPG_NETWORK_H
#define QPG_NETWORK_H

#include "policy/row_features.h"

typedef struct {
    int width;
    const float *hidden, *heads;
} Network;

void qpg_network_act(const View *view, Observer *observer, Network network, double *log_rho,
                     Scratch scratch);

#endif
