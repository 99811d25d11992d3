// Between the user's units and those in which the methods iterate.
#ifndef QPG_SCALING_H
#define QPG_SCALING_H

#include "model/model.h"

// Choose D, E and c for the original problem.
void qpg_choose_scaling(Model *model, Runtime *runtime, Scratch scratch);
// Apply them. `P` is the original one, or new values that stand in the scaled one's place.
void qpg_scale_P(Model *model, const Matrix *P);
void qpg_scale_A(Model *model);
void qpg_scale_vectors(Model *model);
// Bring `P_norm` up to date with a new original P.
void qpg_measure_P(Model *model, Scratch scratch);

// From the scaled problem's units to the user's.
void qpg_unscale_x(const Model *model, const double *x, double *out);
void qpg_unscale_y(const Model *model, const double *y, double *out);

// Whether updates have moved the data's magnitudes far from those that were equilibrated.
bool qpg_rows_are_stale(const Model *model, Scratch scratch);
bool qpg_cost_is_stale(const Model *model);

#endif
