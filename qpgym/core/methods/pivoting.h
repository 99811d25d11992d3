// The changes of side within one step of the active-set method.
#ifndef QPG_PIVOTING_H
#define QPG_PIVOTING_H

#include "methods/active_set.h"

typedef struct {
    Schur *schur;
    const Problem *problem;
    double *x, *y;
    double *value;      // Ax, or the multiplier of a row in the base.
    double *applied;    // The y that x and `value` answer to.
    double *change;     // What each stiff row's y is about to gain on that.
    double *low, *high; // Where each row's value may lie with its y. A stiff row's is anywhere.
    double size;        // Of x.
    Scratch scratch;
} Pivoting;

// Make the stiff rows those that have a multiplier, which a dependent one loses.
bool qpg_stiffen_pushed_rows(const Pivoting *p);
void qpg_find_ranges(const Pivoting *p);
// Move y to where the stiff rows hold, loosening each whose multiplier reaches a limit on the way.
// Returns how many. It is cheaper if they are known to hold already, but for the last.
Index qpg_hold_stiff_rows(const Pivoting *p, bool but_for_last);
// The row that lies furthest outside its range, by more than `tolerance`, or −1.
Index qpg_most_violated(const Pivoting *p, double tolerance);
// Stiffen a violated row. It returns UNSETTLED unless that fails. `ray` is for a conflict.
Settling qpg_bring_in(const Pivoting *p, Index row, double *ray);

#endif
