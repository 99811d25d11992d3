// Drives exported code for `qpgym bench export`: ours, or with -DOSQP that of OSQP.
//
// It reads pairs of l and u from a file. For each it writes the seconds, the iterations, x and y.
// With -DBARE it has no input or output, so that its size is the solver's.
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

typedef struct {
    double iterations;
    const double *x, *y;
} Answer;

#ifdef OSQP
#include "osqp.h"
#include "qp_workspace.h"

static void start(double tolerance, int check) {
    qp_solver.settings->eps_abs = qp_solver.settings->eps_rel = tolerance;
    qp_solver.settings->check_termination = check;
    qp_solver.settings->max_iter = 1000000;
}

static Answer resolve(const double *l, const double *u, const double *A) {
    if (A != NULL) osqp_update_data_mat(&qp_solver, NULL, NULL, 0, A, NULL, 0);
    osqp_update_data_vec(&qp_solver, NULL, l, u);
    osqp_solve(&qp_solver);
    return (Answer){qp_solver.info->iter, qp_solver.solution->x, qp_solver.solution->y};
}
#else
#include "qp.h"

static qpg_solver *solver;

static void start(double tolerance, int check) {
    static unsigned char memory[QP_MEMORY];
    qpg_fault fault;
    (void)tolerance, (void)check;
    solver = qp_setup(memory, &fault);
}

static Answer resolve(const double *l, const double *u, const double *A) {
    if (A != NULL) qp_update_values(solver, NULL, A);
    qpg_update_vectors(solver, NULL, l, u);
    qpg_result result = qpg_solve(solver, &qp_policy);
    return (Answer){(double)result.iterations, result.x, result.y};
}
#endif

#ifdef BARE
const double *volatile input;

int main(void) {
    start(1e-6, 25);
    return (int)resolve(input, input, input).iterations;
}
#else
static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

int main(int count, char **arguments) {
    static double bounds[2][QP_M];
    FILE *file = count == 4 ? fopen(arguments[1], "rb") : NULL;
    if (file == NULL) return 2;
    start(strtod(arguments[2], NULL), (int)strtol(arguments[3], NULL, 10));
    while (fread(bounds, sizeof bounds, 1, file) == 1) {
        double started = now();
        Answer answer = resolve(bounds[0], bounds[1], NULL);
        double figures[] = {now() - started, answer.iterations};
        fwrite(figures, sizeof figures, 1, stdout);
        fwrite(answer.x, sizeof(double), QP_N, stdout);
        fwrite(answer.y, sizeof(double), QP_M, stdout);
    }
    return fclose(file);
}
#endif
