// The elimination is simulated on a quotient graph. An eliminated node becomes an *element*: the
// clique of its neighbours, stored as a list. A node that is still there is a *variable*, and lists
// the elements that it is in, then the variables that it still has an edge to. Variables with the
// same lists merge into one, whose *weight* counts them.
#include "linalg/minimum_degree.h"

// Nodes of degree above this times √nodes go last. Left in, they cost more than all the
// factorizations.
#define DENSE_DEGREE 3.0
enum { NONE = -1, LEAST_DENSE_DEGREE = 16 };

typedef struct {
    Index first, length;  // Its list: a variable's in `lists`, and an element's in `cliques`.
    Index elements;       // How many of a variable's entries are elements.
    Index degree;         // A variable's approximate external degree; an element's total weight.
    Index next, previous; // Among the variables of its degree, or of its hash.
    Index merged_into;
    uint32_t hash;
} Node;

typedef struct {
    Index size, remaining;
    Node *node;
    // Negated while the variable is in the pivot's clique, and 0 for any other kind of node.
    Index *weight;
    // For an element, `stamp` plus its weight outside the pivot's clique, or 0 once absorbed.
    int64_t *mark, stamp;
    Index *lists, *cliques;
    size_t cliques_used, cliques_room;
    Index *with_degree, least_degree;
    Index *with_hash;
    uint32_t hash_mask;
    Index *pivots, pivot_count;
} Quotient;

static void enlist(Quotient *g, Index i, Index degree) {
    Node *node = &g->node[i];
    node->degree = degree;
    node->previous = NONE;
    node->next = g->with_degree[degree];
    if (node->next != NONE) g->node[node->next].previous = i;
    g->with_degree[degree] = i;
    g->least_degree = lesser(g->least_degree, degree);
}

static void delist(Quotient *g, Index i) {
    const Node *node = &g->node[i];
    if (node->next != NONE) g->node[node->next].previous = node->previous;
    if (node->previous != NONE) {
        g->node[node->previous].next = node->next;
    } else {
        g->with_degree[node->degree] = node->next;
    }
}

static Index *filled(Runtime *runtime, size_t count, Index value) {
    Index *array = NEW(runtime, SCRATCH, Index, count);
    for (size_t k = 0; k < count; k++)
        array[k] = value;
    return array;
}

static Quotient new_quotient(Runtime *runtime, const Graph *graph) {
    Index size = graph->size, entries = graph->start[size];
    Quotient g = {.size = size, .stamp = 2, .least_degree = size, .hash_mask = 1};
    while (g.hash_mask < (uint32_t)size)
        g.hash_mask = 2 * g.hash_mask + 1;
    // The live cliques never hold more entries than the graph did.
    g.cliques_room = (size_t)entries + (size_t)size;
    g.cliques = NEW(runtime, SCRATCH, Index, g.cliques_room);
    g.lists = NEW(runtime, SCRATCH, Index, entries);
    g.node = NEW(runtime, SCRATCH, Node, size);
    g.mark = NEW(runtime, SCRATCH, int64_t, size);
    g.weight = NEW(runtime, SCRATCH, Index, size);
    g.pivots = NEW(runtime, SCRATCH, Index, size);
    g.with_degree = filled(runtime, (size_t)size + 1, NONE);
    g.with_hash = filled(runtime, (size_t)g.hash_mask + 1, NONE);
    double dense = larger(DENSE_DEGREE * sqrt(size), LEAST_DENSE_DEGREE);
    for (Index i = 0; i < size; i++) {
        g.weight[i] = length_of(graph->start, i) <= dense;
        g.remaining += g.weight[i];
        g.mark[i] = 1;
    }
    for (Index i = 0; i < size; i++) {
        g.node[i] = (Node){.first = graph->start[i], .merged_into = NONE};
        if (g.weight[i] == 0) continue;
        Index *list = g.lists + graph->start[i], length = 0;
        for (Index p = graph->start[i]; p < graph->start[i + 1]; p++) {
            list[length] = graph->neighbour[p];
            length += g.weight[list[length]];
        }
        g.node[i].length = length;
        enlist(&g, i, length);
    }
    return g;
}

// Close the gaps that absorbed elements and merged variables have left.
static void compact_cliques(Quotient *g) {
    size_t used = 0;
    for (Index k = 0; k < g->pivot_count; k++) {
        if (g->mark[g->pivots[k]] == 0) continue;
        Node *element = &g->node[g->pivots[k]];
        const Index *clique = g->cliques + element->first;
        element->first = (Index)used;
        for (Index t = 0; t < element->length; t++) {
            if (g->weight[clique[t]] != 0) g->cliques[used++] = clique[t];
        }
        element->length = (Index)used - element->first;
    }
    g->cliques_used = used;
}

// Add variables to the clique that the pivot's list has become.
static void join_clique(Quotient *g, Node *pivot, const Index *variables, Index count) {
    for (Index t = 0; t < count; t++) {
        Index i = variables[t];
        if (g->weight[i] <= 0) continue;
        pivot->degree += g->weight[i];
        g->weight[i] = -g->weight[i];
        g->cliques[pivot->first + pivot->length++] = i;
        delist(g, i);
    }
}

// Turn the pivot into an element, which absorbs the elements that it was in.
static void form_element(Quotient *g, Index p) {
    if (g->cliques_room - g->cliques_used < (size_t)g->remaining) compact_cliques(g);
    Node *pivot = &g->node[p], variable = *pivot;
    const Index *list = g->lists + variable.first;
    g->remaining -= g->weight[p];
    g->weight[p] = 0;
    *pivot = (Node){.first = (Index)g->cliques_used, .merged_into = NONE};
    for (Index t = 0; t < variable.elements; t++) {
        const Node *element = &g->node[list[t]];
        if (g->mark[list[t]] != 0) {
            join_clique(g, pivot, g->cliques + element->first, element->length);
        }
        g->mark[list[t]] = 0;
    }
    join_clique(g, pivot, list + variable.elements, variable.length - variable.elements);
    g->pivots[g->pivot_count++] = p;
}

// The paper's Algorithm 2: each neighbouring element's weight outside the pivot's clique.
static void weigh_differences(Quotient *g, const Node *pivot) {
    int64_t *mark = g->mark, stamp = g->stamp;
    for (Index k = 0; k < pivot->length; k++) {
        Index i = g->cliques[pivot->first + k], weight = -g->weight[i];
        const Index *list = g->lists + g->node[i].first;
        for (Index t = 0, count = g->node[i].elements; t < count; t++) {
            int64_t old = mark[list[t]],
                    fresh = old == 0 ? weight : stamp + g->node[list[t]].degree;
            mark[list[t]] = (old >= stamp ? old : fresh) - weight;
        }
    }
}

// Prune a variable's lists, and bound its degree outside the pivot's clique. Returns false if
// the clique is all that it has.
static bool update_variable(Quotient *g, Index i, Index p) {
    Node *node = &g->node[i];
    Index *list = g->lists + node->first, kept = 0;
    int64_t outside = 0;
    uint32_t hash = 0;
    for (Index t = 0; t < node->elements; t++) {
        Index e = list[t];
        if (g->mark[e] > g->stamp) {
            outside += g->mark[e] - g->stamp;
            hash += (uint32_t)e;
            list[kept++] = e;
        } else {
            g->mark[e] = 0; // It lies within the new clique: aggressive absorption.
        }
    }
    Index elements = kept;
    for (Index t = node->elements, length = node->length; t < length; t++) {
        Index j = list[kept] = list[t], weight = g->weight[j];
        outside += weight > 0 ? weight : 0;
        hash += weight > 0 ? (uint32_t)j : 0;
        kept += weight > 0;
    }
    if (kept == 0) return false;
    // There is room for the pivot: the lists have lost it, or an element that it absorbed.
    list[kept] = list[elements];
    list[elements] = list[0];
    list[0] = p;
    node->elements = elements + 1;
    node->length = kept + 1;
    if (outside < node->degree) node->degree = (Index)outside;
    node->hash = hash;
    node->next = g->with_hash[hash & g->hash_mask];
    g->with_hash[hash & g->hash_mask] = i;
    return true;
}

static bool has_marked_lists(const Quotient *g, const Node *node, const Node *marked) {
    if (node->length != marked->length || node->elements != marked->elements) return false;
    for (Index t = 1; t < node->length; t++) {
        if (g->mark[g->lists[node->first + t]] != g->stamp) return false;
    }
    return true;
}

// Merge the variables of one hash bucket that have the same lists.
static void merge_twins(Quotient *g, Index first) {
    for (Index i = first; i != NONE; i = g->node[i].next) {
        Node *node = &g->node[i];
        bool marked = false;
        for (Index *link = &node->next; *link != NONE;) {
            Node *other = &g->node[*link];
            if (other->hash == node->hash && !marked) {
                g->stamp++;
                for (Index t = 1; t < node->length; t++) {
                    g->mark[g->lists[node->first + t]] = g->stamp;
                }
                marked = true;
            }
            if (other->hash == node->hash && has_marked_lists(g, other, node)) {
                g->weight[i] += g->weight[*link];
                g->weight[*link] = 0;
                other->merged_into = i;
                *link = other->next;
            } else {
                link = &other->next;
            }
        }
    }
}

// Returns the work done.
static double eliminate_pivot(Quotient *g, Index p) {
    form_element(g, p);
    Node *pivot = &g->node[p];
    Index *clique = g->cliques + pivot->first, kept = 0;
    double work = 1;
    weigh_differences(g, pivot);
    for (Index k = 0; k < pivot->length; k++) {
        Index i = clique[k];
        work += g->node[i].length;
        if (!update_variable(g, i, p)) { // It adds no fill, so it goes with the pivot.
            pivot->degree += g->weight[i];
            g->remaining += g->weight[i];
            g->weight[i] = 0;
            g->node[i].merged_into = p;
        }
    }
    g->stamp += g->size;
    for (Index k = 0; k < pivot->length; k++) {
        if (g->weight[clique[k]] == 0) continue;
        Index *bucket = &g->with_hash[g->node[clique[k]].hash & g->hash_mask], first = *bucket;
        *bucket = NONE;
        merge_twins(g, first);
    }
    g->stamp++;
    for (Index k = 0; k < pivot->length; k++) {
        Index i = clique[k], weight = -g->weight[i];
        if (weight == 0) continue;
        g->weight[i] = weight;
        enlist(g, i, lesser(g->node[i].degree + pivot->degree, g->remaining) - weight);
        clique[kept++] = i;
    }
    pivot->length = kept;
    g->cliques_used += (size_t)kept;
    return work;
}

// Each pivot, with the variables that were merged into it, and last the dense nodes.
static void write_order(Runtime *runtime, Quotient *g, Index *order) {
    Index *step = filled(runtime, (size_t)g->size, g->pivot_count);
    Index *next_free = ZEROS(runtime, SCRATCH, Index, g->pivot_count + 2);
    for (Index k = 0; k < g->pivot_count; k++)
        step[g->pivots[k]] = k;
    for (Index i = 0; i < g->size; i++) {
        Index root = i;
        while (g->node[root].merged_into != NONE)
            root = g->node[root].merged_into;
        for (Index j = i; j != root;) {
            Index next = g->node[j].merged_into;
            g->node[j].merged_into = root;
            j = next;
        }
        step[i] = step[root];
        next_free[step[i] + 1]++;
    }
    accumulate(next_free, g->pivot_count + 1);
    for (Index i = 0; i < g->size; i++)
        order[next_free[step[i]]++] = i;
}

void qpg_minimum_degree(Runtime *runtime, const Graph *graph, Index *order) {
    Pool mark = runtime->pools[SCRATCH];
    Quotient g = new_quotient(runtime, graph);
    while (g.remaining > 0) {
        while (g.with_degree[g.least_degree] == NONE)
            g.least_degree++;
        Index pivot = g.with_degree[g.least_degree];
        delist(&g, pivot);
        checkpoint(runtime, 10 * eliminate_pivot(&g, pivot));
    }
    write_order(runtime, &g, order);
    qpg_rewind(runtime, SCRATCH, mark);
}
