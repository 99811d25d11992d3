// What a policy sees, and what it remembers. Its action is a log10 ρ for each row, which it may
// write over the one in its view.
#ifndef QPG_VIEW_H
#define QPG_VIEW_H

#include "support/walk.h"
#include "verdict/point.h"

typedef struct {
    const Model *model;
    const qpg_settings *settings;
    const Point *point;
    const double *log_rho;
} View;

// What each row remembers of the last iterations.
typedef struct {
    double *activity; // A running average of being on a bound.
    double *flipping; // A running average of joining or leaving a bound.
    double *last_log_rho;
    double *last_step;  // How far log10 ρ moved at the last iteration,
    double *since_flip; // and since the row last changed sides.
} Memory;

// Rows that the compact policy handles at once, so that its buffers stay in cache.
enum { BLOCK = 64 };

typedef struct {
    Memory memory;
    double *row_squares, *column_squares; // 1 / Σ Āᵢⱼ², over each row and over each column.
    bool squares_known;
    float (*features)[BLOCK];
} Observer;

void qpg_visit_memory(Memory *memory, const Model *model, Walk *walk);
// Start from the view's point, or take note of the step that led to it.
void qpg_reset_memory(Memory memory, const View *view);
void qpg_update_memory(Memory memory, const View *view);

static inline void forget_matrix(Observer *observer) { observer->squares_known = false; }

#endif
