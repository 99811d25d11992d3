// The stages of a solve, and when one gives way to the next.
#ifndef QPG_SAFEGUARD_H
#define QPG_SAFEGUARD_H

#include "driver/solver.h"

// What takes a stage's steps. ADMM does, with a ρ that something chooses, unless it is the
// active-set method or the barrier.
typedef enum { BY_ACTIVE_SET, BY_POLICY, BY_BARRIER, BY_RULE, BY_FIXED_RHO } Method;

Method qpg_method_of(Stage stage);
qpg_stage qpg_reported_stage(Stage stage);

static inline bool policy_is_paused(const Solver *s) {
    return s->progress.stage == BARRIER || s->progress.stage == CROSSOVER;
}

// Whether the stage has run out of patience.
bool qpg_has_stalled(const Solver *s);
// After each iteration: move on a stage if this one is done, has stalled or has overflowed.
void qpg_watch(Solver *s, const qpg_policy *policy, bool overflowed);
// Leave the barrier's point to the active-set rule.
void qpg_cross_over(Solver *s);

#endif
