// Takes over from a policy that stalls.
#ifndef QPG_SAFEGUARD_H
#define QPG_SAFEGUARD_H

#include "solver.h"

static inline bool policy_is_in_charge(const Solver *s) {
    return s->progress.stage == QPG_STAGE_POLICY || s->progress.stage == QPG_STAGE_POLICY_AGAIN;
}

// After each iteration: move on a stage if this one is done, has stalled or has overflowed.
void qpg_watch(Solver *s, bool overflowed);
// Choose ρ in the policy's place.
void qpg_fallback_act(Solver *s);

#endif
