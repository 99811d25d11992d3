// The protocol's test on the user's own data.
#ifndef QPG_PROTOCOL_TEST_H
#define QPG_PROTOCOL_TEST_H

#include "verdict/measures.h"

// Compute the sums of the rows' equations, which need only x, and those of the variables'.
void qpg_sum_rows(const Model *model, Answer answer);
void qpg_sum_variables(const Judge *judge, Answer answer);
// It may compute the sums again, more exactly.
bool qpg_passes_protocol_test(const Judge *judge, Answer answer, Scratch scratch);
// In plain sums only, with all their rounding counted against it.
bool qpg_passes_with_room(const Judge *judge, Answer answer);

// Such a row has no scale of its own, so the other rows' sizes must not excuse it.
bool qpg_violates_empty_row(const Model *model, Scratch scratch);

#endif
