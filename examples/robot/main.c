// Parks the cart of problems.py, with a QP at each step.
#include <stdio.h>
#include <string.h>

#include "qp.h"

#define PERIOD 0.2

static unsigned char memory[QP_MEMORY];

int main(void) {
    qpg_fault fault;
    qpg_solver *solver = qp_setup(memory, &fault);
    if (solver == NULL) return 2;
    qp_limit_iterations(solver, 50);
    double l[QP_M], u[QP_M], position = 4, speed = 0;
    memcpy(l, qp_problem.l, sizeof l);
    memcpy(u, qp_problem.u, sizeof u);
    for (int step = 0; step < 40; step++) {
        l[0] = u[0] = position;
        l[1] = u[1] = speed;
        if (qpg_update_vectors(solver, NULL, l, u).error != QPG_OK) return 2;
        qpg_result result = qpg_solve(solver, &qp_policy);
        if (result.status != QPG_SOLVED) return 1;
        position += PERIOD * (speed + PERIOD / 2 * result.x[0]);
        speed += PERIOD * result.x[0];
        printf("%2d  position %10.7f  speed %10.7f  iterations %d\n", step, position, speed,
               (int)result.iterations);
    }
    return 0;
}
