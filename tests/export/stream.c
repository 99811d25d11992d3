// For each record of q, l, u and any soft weights on stdin, write the costs, x and the violation.
#include <stdio.h>

#include "qp.h"

static unsigned char memory[QP_MEMORY];
static double q[QP_N], l[QP_M], u[QP_M], soft[QP_M], quadratic[QP_M];

#define READ(array) (fread(array, sizeof array, 1, stdin) == 1)

int main(void) {
    qpg_fault fault;
    qpg_solver *solver = qp_setup(memory, &fault);
    while (solver != NULL && READ(q) && READ(l) && READ(u)) {
        if (qpg_update_vectors(solver, q, l, u).error != QPG_OK) return 2;
        if (qp_problem.soft != NULL && READ(soft) && READ(quadratic) &&
            qpg_update_soft(solver, soft, quadratic).error != QPG_OK)
            return 3;
        qpg_result result = qpg_solve(solver, &qp_policy);
        if (result.status != QPG_SOLVED) return 4;
        double costs[] = {(double)result.iterations, (double)result.factorizations};
        fwrite(costs, sizeof costs, 1, stdout);
        fwrite(result.x, sizeof(double), QP_N, stdout);
        fwrite(result.violation, sizeof(double), QP_M, stdout);
    }
    return solver == NULL;
}
