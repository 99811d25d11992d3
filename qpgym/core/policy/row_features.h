// The compact policy's view of a row: its own state, its memory, its neighbours and the solve.
//
// A row's *depth* is how far it is from changing sides, slack·√ρ or |y|/√ρ, and its *move* is its
// last step in the same norm, in which ADMM contracts. Neither depends on the problem's units.
//
// Policy files and the environment depend on the order and the meaning of these features.
#ifndef QPG_ROW_FEATURES_H
#define QPG_ROW_FEATURES_H

#include "policy/view.h"

// From STIFFNESS on, they are logarithms in units of 3 decades, within ±3. From PRIMAL on, all rows
// share them, as they do ONE.
// clang-format off
#define EACH_FEATURE(X) \
    X(ONE) X(ACTIVE) X(EQUALITY) X(LOG_RHO) X(DEEPENS) \
    X(WAS_ACTIVE) X(ACTIVITY) X(FLIPPING) X(LAST_STEP) X(SINCE_FLIP) \
    X(NEIGHBOURS_FLIPPING) X(STIFFNESS) X(NEIGHBOURS_RESIDUAL) \
    X(DEPTH) X(MOVE) X(DEPTH_OVER_MOVE) X(RELATIVE_SIZE) X(RESIDUAL) \
    X(PRIMAL) X(DUAL) X(PRIMAL_TREND) X(DUAL_TREND) X(SCALE_RATIO) \
    X(GAP_SHARE) X(FLIP_SHARE) X(AGE) X(CONCENTRATION) X(LOST_DIGITS)
// clang-format on
#define AS_ENUMERATOR(name) name,
typedef enum { EACH_FEATURE(AS_ENUMERATOR) } Feature;

// The rows of an observer's `features`: each row's own features, the hidden units, and the heads.
enum { FIRST_HIDDEN = PRIMAL, FEATURE_BUFFER_ROWS = FIRST_HIDDEN + QPG_MAX_HIDDEN + QPG_HEADS };

typedef struct {
    double *root, *move; // √ρ, and the row's move.
    // Sums over the row's variables, weighted by Āᵢⱼ²: how softly each is held by P and its rows,
    // how restless those rows are, and its dual residual.
    double *compliance, *unrest, *pull;
} RowSums;

typedef struct {
    float shared[QPG_ROW_FEATURES]; // The others are 0 here.
    double mean_move;
    RowSums sums;
} Overview;

// Compute what is shared. The overview's vectors are taken from the caller's scratch.
Overview qpg_survey_rows(const View *view, Observer *observer, Scratch *scratch);
// Write the other features of `count` rows, a multiple of PADDING, to the observer's `features`.
void qpg_describe_rows(const View *view, Observer *observer, const Overview *overview, Index first,
                       Index count);
// Write all features of all rows, row by row, for an observation.
void qpg_tabulate_rows(const View *view, Observer *observer, float *out, Scratch scratch);

#endif
