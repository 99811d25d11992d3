// The stages of a solve, and when one gives way to the next.
#ifndef QPG_SAFEGUARD_H
#define QPG_SAFEGUARD_H

#include "driver/solver.h"

// What takes a stage's steps: the barrier, or ADMM with a ρ that something chooses.
typedef enum { BY_POLICY, BY_BARRIER, BY_RULE, BY_FIXED_RHO } Method;

Method qpg_method_of(qpg_stage stage);

static inline bool policy_is_paused(const Solver *s) {
    return s->progress.stage == QPG_STAGE_BARRIER || s->progress.stage == QPG_STAGE_CROSSOVER;
}

// Put the policy in charge, with a clean record.
void qpg_start_watch(Solver *s);
// After each iteration: move on a stage if this one is done, has stalled or has overflowed.
void qpg_watch(Solver *s, const qpg_policy *policy, bool overflowed);
// Leave the barrier's point to the active-set rule.
void qpg_cross_over(Solver *s);

#endif
