// The compact policy's view of a row: its own state, its memory, its neighbours and the solve.
//
// A row's *depth* is how far it is from changing sides, slack·√ρ or |y|/√ρ, and its *move* is its
// last step in the same norm, in which ADMM contracts. Neither depends on the problem's units.
//
// Policy files and the environment depend on the order and the meaning of these features.
#ifndef QPG_ROW_FEATURES_H
#define QPG_ROW_FEATURES_H

#include "solver.h"

// From STIFFNESS on, they are logarithms in units of 3 decades, within ±3.
typedef enum {
    ONE,
    ACTIVE,
    EQUALITY,
    LOG_RHO,
    DEEPENS,
    WAS_ACTIVE,
    ACTIVITY,
    FLIPPING,
    LAST_STEP,
    SINCE_FLIP,
    NEIGHBOURS_FLIPPING,
    STIFFNESS,
    NEIGHBOURS_RESIDUAL,
    DEPTH,
    MOVE,
    DEPTH_OVER_MOVE,
    RELATIVE_SIZE,
    RESIDUAL,
    PRIMAL, // From here on, all rows share them, as they do ONE.
    DUAL,
    PRIMAL_TREND,
    DUAL_TREND,
    SCALE_RATIO,
    GAP_SHARE,
    FLIP_SHARE,
    AGE,
    CONCENTRATION,
    LOST_DIGITS,
} Feature;

typedef struct {
    float shared[QPG_ROW_FEATURES]; // The others are 0 here.
    double mean_move;
} Overview;

// Compute what is shared, and leave in the solver's spare room what `qpg_describe_rows` reads.
Overview qpg_survey_rows(Solver *s);
// Write the other features of `count` rows, a multiple of PADDING, to `s->features`.
void qpg_describe_rows(Solver *s, const Overview *overview, Index first, Index count);
// Write all features of all rows, row by row, for an observation.
void qpg_write_row_features(Solver *s, float *out);

#endif
