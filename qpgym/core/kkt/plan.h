// How to factor the KKT matrix: an ordering and one of three methods, chosen by counting work.
#ifndef QPG_PLAN_H
#define QPG_PLAN_H

#include "linalg/elimination.h"
#include "model/reading.h"

// Multiply-adds that a dense kernel does in the time of one indexed, sparse one.
#define DENSE_SPEEDUP 16.0

typedef struct {
    qpg_method method;
    Graph graph;
    Tree tree;
} Plan;

bool qpg_dense_is_faster(const Survey *P, const Survey *A, bool has_few_equalities,
                         const qpg_settings *settings);
// Plan a sparse factorization. `order` may be NULL.
Plan qpg_plan(Runtime *runtime, const Matrix *P, const Matrix *A, const qpg_settings *settings,
              const Index *order, Index order_size);

#endif
