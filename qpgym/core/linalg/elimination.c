#include "linalg/elimination.h"

// Liu's method, with path compression.
static Index *find_parents(Runtime *runtime, const Graph *graph, const Index *order) {
    Index size = graph->size, *position = qpg_inverse_permutation(runtime, SCRATCH, order, size);
    Index *parent = NEW(runtime, SCRATCH, Index, size);
    Index *ancestor = NEW(runtime, SCRATCH, Index, size);
    for (Index k = 0; k < size; k++) {
        parent[k] = ancestor[k] = size;
        for (Index p = graph->start[order[k]], end = graph->start[order[k] + 1]; p < end; p++) {
            for (Index j = position[graph->neighbour[p]]; j < k;) {
                Index above = ancestor[j];
                ancestor[j] = k;
                if (above == size) parent[j] = k;
                j = above;
            }
        }
        checkpoint(runtime, 10.0 * length_of(graph->start, order[k]));
    }
    return parent;
}

// Fill in the tree's order and parents. Returns where each node's subtree begins.
static Index *postorder(Runtime *runtime, const Index *order, const Index *parent, Index size,
                        Tree *tree) {
    Index *descendants = ZEROS(runtime, SCRATCH, Index, size + 1);
    Index *next_free = NEW(runtime, SCRATCH, Index, size + 1);
    Index *rank = NEW(runtime, SCRATCH, Index, size + 1);
    Index *first = NEW(runtime, SCRATCH, Index, size);
    for (Index j = 0; j < size; j++)
        descendants[parent[j]] += descendants[j] + 1;
    rank[size] = size;
    next_free[size] = size - 1;
    for (Index j = size - 1; j >= 0; j--) {
        Index k = rank[j] = next_free[parent[j]];
        next_free[parent[j]] -= descendants[j] + 1;
        next_free[j] = k - 1;
        tree->order[k] = order[j];
        tree->parent[k] = rank[parent[j]];
        first[k] = k - descendants[j];
    }
    return first;
}

// The node's first ancestor from `current` on, halving the path to it.
static Index open_ancestor(Index *finished_parent, Index node, Index current) {
    while (node < current) {
        if (finished_parent[node] < current) {
            finished_parent[node] = finished_parent[finished_parent[node]];
        }
        node = finished_parent[node];
    }
    return node;
}

// Gilbert, Ng and Peyton's method. A row of L is a subtree. Put +1 at each of its leaves, −1
// where consecutive leaves' paths meet and −1 at its root: a column's count is then the sum over
// the column's own subtree.
static Index *column_counts(Runtime *runtime, const Graph *graph, const Tree *tree,
                            const Index *first) {
    Index size = graph->size, *order = tree->order;
    Index *position = qpg_inverse_permutation(runtime, SCRATCH, order, size);
    Index *weight = ZEROS(runtime, SCRATCH, Index, size + 1);
    Index *after_last_leaf = ZEROS(runtime, SCRATCH, Index, size);
    Index *finished_parent = NEW(runtime, SCRATCH, Index, size);
    for (Index j = 0; j < size; j++) {
        for (Index p = graph->start[order[j]], end = graph->start[order[j] + 1]; p < end; p++) {
            Index row = position[graph->neighbour[p]];
            if ((row > j) & (after_last_leaf[row] <= first[j])) {
                Index last = after_last_leaf[row] - 1;
                weight[j]++;
                weight[last < 0 ? row : open_ancestor(finished_parent, last, j)]--;
                after_last_leaf[row] = j + 1;
            }
        }
        finished_parent[j] = tree->parent[j];
        checkpoint(runtime, 10.0 * length_of(graph->start, order[j]));
    }
    for (Index j = 0; j < size; j++)
        weight[tree->parent[j]] += weight[j];
    return weight;
}

Tree qpg_eliminate(Runtime *runtime, const Graph *graph, const Index *order) {
    Tree tree = {.order = NEW(runtime, SCRATCH, Index, graph->size),
                 .parent = NEW(runtime, SCRATCH, Index, graph->size)};
    Index *parent = find_parents(runtime, graph, order);
    Index *first = postorder(runtime, order, parent, graph->size, &tree);
    tree.below = column_counts(runtime, graph, &tree, first);
    for (Index j = 0; j < graph->size; j++) {
        tree.entries += tree.below[j];
        tree.work += tree.below[j] * (tree.below[j] + 1.0) / 2;
    }
    return tree;
}
