#include "linalg/graph.h"

Graph qpg_kkt_graph(Runtime *runtime, const Matrix *P, const Matrix *A) {
    Index n = A->columns, before_A = sparse_entries(P), count = 0;
    Index *node = NEW(runtime, SCRATCH, Index, A->rows);
    Graph graph = {.size = n, .kept_rows = NEW(runtime, LASTING, Index, A->rows)};
    for (Index i = 0; i < A->rows; i++) {
        node[i] = length_of(A->by_row.start, i) > 1 ? graph.size++ : -1;
        if (node[i] >= 0) graph.kept_rows[node[i] - n] = i;
    }
    Index capacity = before_A + 2 * sparse_entries(A);
    Index *neighbour = graph.neighbour = NEW(runtime, SCRATCH, Index, capacity);
    Index *source = graph.source = NEW(runtime, SCRATCH, Index, capacity);
    graph.start = NEW(runtime, SCRATCH, Index, graph.size + 1);
    graph.start[0] = 0;
    // Each entry is written, and counted only if it is an edge.
    for (Index j = 0; j < n; j++) {
        for (Index p = P->by_column.start[j], end = P->by_column.start[j + 1]; p < end; p++) {
            neighbour[count] = P->by_column.index[p];
            source[count] = p;
            count += neighbour[count] != j;
        }
        for (Index p = A->by_column.start[j], end = A->by_column.start[j + 1]; p < end; p++) {
            neighbour[count] = node[A->by_column.index[p]];
            source[count] = before_A + p;
            count += neighbour[count] >= 0;
        }
        graph.start[j + 1] = count;
    }
    for (Index k = n; k < graph.size; k++) {
        Index i = graph.kept_rows[k - n];
        for (Index p = A->by_row.start[i], end = A->by_row.start[i + 1]; p < end; p++) {
            neighbour[count] = A->by_row.index[p];
            source[count++] = before_A + A->source[p];
        }
        graph.start[k + 1] = count;
    }
    checkpoint(runtime, 4.0 * count);
    return graph;
}

Index *qpg_inverse_permutation(Runtime *runtime, Lifetime lifetime, const Index *order,
                               Index size) {
    Index *position = NEW(runtime, lifetime, Index, size);
    for (Index k = 0; k < size; k++)
        position[order[k]] = k;
    return position;
}

Sparse qpg_upper_triangle(Runtime *runtime, const Graph *graph, const Index *order,
                          const Index *position, Index **source) {
    Index room = graph->start[graph->size] / 2 + 1, count = 0;
    Sparse upper = {NEW(runtime, LASTING, Index, graph->size + 1),
                    NEW(runtime, LASTING, Index, room), NEW(runtime, LASTING, double, room)};
    Index *from = *source = NEW(runtime, LASTING, Index, room);
    upper.start[0] = 0;
    for (Index k = 0; k < graph->size; k++) {
        for (Index p = graph->start[order[k]], end = graph->start[order[k] + 1]; p < end; p++) {
            Index row = upper.index[count] = position[graph->neighbour[p]];
            from[count] = graph->source[p];
            count += row < k;
        }
        upper.start[k + 1] = count;
    }
    return upper;
}
