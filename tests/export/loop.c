// For each record of q, l, u, P's values and A's values on stdin, write the outcome and x.
#include <stdio.h>

#include "qp.h"

static unsigned char memory[QP_MEMORY + 1];
static struct {
    double max_iter, q[QP_N], l[QP_M], u[QP_M], P[QP_P_ENTRIES], A[QP_A_ENTRIES];
} given;

int main(void) {
    qpg_fault fault;
    qpg_solver *solver = qp_setup(memory + 1, &fault); // It need not be aligned.
    while (solver != NULL && fread(&given, sizeof given, 1, stdin) == 1) {
        qp_limit_iterations(solver, (int64_t)given.max_iter);
        fault = qp_update_values(solver, given.P, given.A);
        if (fault.error == QPG_OK) fault = qpg_update_vectors(solver, given.q, given.l, given.u);
        qpg_result result = qpg_solve(solver, &qp_policy);
        double figures[] = {fault.error, result.status, (double)result.iterations};
        fwrite(figures, sizeof figures, 1, stdout);
        fwrite(result.x, sizeof(double), QP_N, stdout);
        fflush(stdout);
    }
    return solver == NULL;
}
