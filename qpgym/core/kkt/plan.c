#include "kkt/plan.h"

#include "linalg/minimum_degree.h"

// Multiply-adds per entry of L above which dense blocks repay their overhead.
#define SUPERNODAL_WORK_PER_ENTRY 20
// Multiply-adds per edge above which a second, slower ordering is worth trying.
#define DISSECTION_WORK_PER_EDGE 2000
// Times the limit on fill, which no other ordering would bring within it.
#define HOPELESS 4
// Up to so many variables, a dense factor is cheap whatever the pattern.
#define SMALL 64
// What a sparse kernel spends on a row besides its entries, in multiply-adds.
#define ROW_OVERHEAD 8

// Compares with an optimistic guess at the sparse work, to spare the ordering too.
bool qpg_dense_is_faster(const Survey *P, const Survey *A, bool has_few_equalities,
                         const qpg_settings *settings) {
    double n = A->columns, by_rows = 0, by_columns = 0, within_P = 0, general_rows = 0;
    if (n * (n + A->rows) > (double)settings->max_factor_entries) return false;
    if (settings->method != QPG_AUTOMATIC) return settings->method == QPG_DENSE_LDL;
    for (Index i = 0; i < A->rows; i++) {
        by_rows += (double)A->in_row[i] * A->in_row[i];
        general_rows += A->in_row[i] > 1;
    }
    for (Index j = 0; j < A->columns; j++) {
        by_columns += (double)A->in_column[j] * A->in_column[j];
        within_P += (double)P->in_column[j] * P->in_column[j];
    }
    double dense_work = n * n * (general_rows / 2 + n / 6) / DENSE_SPEEDUP + n * (n + general_rows);
    // Re-solves mostly multiply, and need only P's factor, unless there are equalities.
    double dense_products = n * (n + general_rows) / VECTOR_SPEEDUP;
    double sparse_products =
        (double)(P->nonzeros + A->nonzeros) + ROW_OVERHEAD * (n + general_rows);
    if (settings->reuses_matrices && has_few_equalities && n <= SMALL && P->nonzeros >= (size_t)n &&
        dense_products < sparse_products)
        return true;
    return dense_work < smaller(by_rows, by_columns) / 2 + within_P / 6 + 2 * (double)A->nonzeros;
}

// Nodes with few neighbours first. A model fitted to many data points needs no more.
static void order_by_degree(Runtime *runtime, const Graph *graph, Index *order) {
    Index size = graph->size, *next_free = ZEROS(runtime, SCRATCH, Index, size + 1);
    for (Index node = 0; node < size; node++)
        next_free[length_of(graph->start, node) + 1]++;
    accumulate(next_free, size);
    for (Index node = 0; node < size; node++) {
        order[next_free[length_of(graph->start, node)]++] = node;
    }
}

static bool is_permutation(Runtime *runtime, const Index *order, Index size) {
    bool *seen = ZEROS(runtime, SCRATCH, bool, size);
    for (Index k = 0; k < size; k++) {
        if (order[k] < 0 || order[k] >= size || seen[order[k]]) return false;
        seen[order[k]] = true;
    }
    return true;
}

static Tree cheaper(Tree first, Tree second) { return first.work < second.work ? first : second; }

// Try ever slower orderings, while one could save more than it costs.
static Tree find_tree(Runtime *runtime, const Graph *graph, double entry_limit) {
    Index *order = NEW(runtime, SCRATCH, Index, graph->size);
    double edges = graph->start[graph->size] / 2.0;
    order_by_degree(runtime, graph, order);
    Tree tree = qpg_eliminate(runtime, graph, order);
    bool little_fill = tree.entries <= 1.15 * edges || tree.work <= 6 * edges + 3000;
    if (little_fill && tree.entries <= entry_limit) return tree;

    qpg_minimum_degree(runtime, graph, order);
    tree = cheaper(tree, qpg_eliminate(runtime, graph, order));
    const qpg_host *host = &runtime->host;
    if (tree.work <= DISSECTION_WORK_PER_EDGE * 2 * edges) return tree;
    if (host->dissect == NULL || tree.entries >= HOPELESS * entry_limit) return tree;

    bool found = host->dissect(host->context, graph->size, graph->start, graph->neighbour, order);
    checkpoint(runtime, 2 * WORK_BETWEEN_ASKING);
    if (!found || !is_permutation(runtime, order, graph->size)) return tree;
    return cheaper(tree, qpg_eliminate(runtime, graph, order));
}

Plan qpg_plan(Runtime *runtime, const Matrix *P, const Matrix *A, const qpg_settings *settings,
              const Index *order, Index order_size) {
    Plan plan = {.method = settings->method, .graph = qpg_kkt_graph(runtime, P, A)};
    double entry_limit = smaller((double)settings->max_factor_entries, INT32_MAX / 2.0);
    if (order == NULL) {
        plan.tree = find_tree(runtime, &plan.graph, entry_limit);
    } else if (order_size == plan.graph.size && is_permutation(runtime, order, order_size)) {
        plan.tree = qpg_eliminate(runtime, &plan.graph, order);
    } else {
        qpg_fail(runtime, (qpg_fault){.error = QPG_BAD_ORDER});
    }
    if (plan.tree.entries > entry_limit) {
        qpg_fail(runtime, (qpg_fault){QPG_TOO_MUCH_FILL, .value = entry_limit});
    }
    if (plan.method != QPG_SCALAR_LDL && plan.method != QPG_SUPERNODAL_LDL) {
        bool much_fill = plan.tree.work > SUPERNODAL_WORK_PER_ENTRY * plan.tree.entries;
        plan.method = much_fill ? QPG_SUPERNODAL_LDL : QPG_SCALAR_LDL;
    }
    return plan;
}
