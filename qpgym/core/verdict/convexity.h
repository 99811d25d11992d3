// Whether P is positive semidefinite, to within what rounding can do to real data.
#ifndef QPG_CONVEXITY_H
#define QPG_CONVEXITY_H

#include "kkt/kkt.h"

typedef struct {
    qpg_fault fault; // QPG_NOT_CONVEX, QPG_STOPPED or none.
    Ticket definite; // The factor that showed a dense P to be clearly definite, or 0.
} Convexity;

// It reads only the scaled P.
Convexity qpg_check_convexity(const Model *model, KKT *kkt, Scratch scratch);

#endif
