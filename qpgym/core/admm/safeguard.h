// Takes over from a policy that stalls, or that is slow to settle the active set.
#ifndef QPG_SAFEGUARD_H
#define QPG_SAFEGUARD_H

#include "solver.h"

static inline bool policy_is_in_charge(const Solver *s) {
    return s->progress.stage == QPG_STAGE_POLICY || s->progress.stage == QPG_STAGE_POLICY_AGAIN;
}

// After each iteration: move on a stage if this one is done, has stalled or has overflowed.
void qpg_watch(Solver *s, const qpg_policy *policy, bool overflowed);
// Leave the barrier's point to the active-set rule.
void qpg_cross_over(Solver *s);
// Choose ρ in the policy's place.
void qpg_fallback_act(Solver *s);

#endif
