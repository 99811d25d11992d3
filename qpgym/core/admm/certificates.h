// Proofs that a problem has no solution.
#ifndef QPG_CERTIFICATES_H
#define QPG_CERTIFICATES_H

#include "solver.h"

// A verdict or QPG_RUNNING. With a verdict, the ray is in `s->certificate`, in the user's units.
qpg_status qpg_find_certificate(Solver *s);

#endif
