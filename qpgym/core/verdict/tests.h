// The two tests that an answer has to pass on the user's own data.
#ifndef QPG_TESTS_H
#define QPG_TESTS_H

#include "verdict/measures.h"

// Unscale the point, and compute its sums.
void qpg_write_answer(const Model *model, const Point *point, Answer answer);
// It may compute the sums again, more exactly.
bool qpg_passes_protocol_test(const Judge *judge, Answer answer, Scratch scratch);
// In plain sums only, with all their rounding counted against it.
bool qpg_passes_with_room(const Judge *judge, Answer answer);
// The test that does not depend on units, as a ratio to its tolerance: at most 1 passes.
double qpg_componentwise_excess(const Judge *judge, const Point *point, Answer answer,
                                Scratch scratch);

// Such a row has no scale of its own, so the other rows' sizes must not excuse it.
bool qpg_violates_empty_row(const Model *model, Scratch scratch);

#endif
