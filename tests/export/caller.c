// A caller's mistakes, on the export of min ½‖x‖² with 0.9x₁ + x₂ = 1. It prints what fails.
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "qp.h"

static unsigned char memory[2 * QP_MEMORY]; // With room for the sparse method.
static const qpg_host host = {.memory = memory, .memory_size = sizeof memory};
static int failures;

#define CHECK(claim) (void)((claim) || (failures++, printf("line %d: %s\n", __LINE__, #claim)))

static bool blames(qpg_fault fault, const char *name) {
    return fault.error == QPG_BAD_ARGUMENT && strcmp(fault.name, name) == 0;
}

static void bad_policies(qpg_solver *solver) {
    static const float zeros[64 * (QPG_ROW_FEATURES + 64)];
    qpg_policy wide = {QPG_COMPACT, .width = 64, .hidden = zeros, .heads = zeros}, zeroed = {0};
    CHECK(blames(qpg_check_policy(&wide), "width"));
    CHECK(qpg_solve(solver, &wide).status == QPG_BAD_POLICY);
    CHECK(qpg_solve(solver, &zeroed).status == QPG_BAD_POLICY);
    CHECK(qpg_solve(solver, &qp_policy).status == QPG_SOLVED);
}

static void bad_settings(qpg_solver *solver) {
    static unsigned char other[sizeof memory];
    qpg_host second = {.memory = other, .memory_size = sizeof other};
    qpg_settings settings = qp_settings;
    qpg_fault fault;
    settings.eps_abs = -1;
    CHECK(qpg_setup(&qp_problem, &settings, &second, &fault) == NULL && blames(fault, "eps_abs"));
    CHECK(blames(qpg_update_settings(solver, &settings), "eps_abs"));
    CHECK(qpg_update_soft(solver, (double[]){1}, NULL).error == QPG_NEW_ENTRY);
    CHECK(qpg_solve(solver, &qp_policy).status == QPG_SOLVED);
}

static void regulate(qpg_solver *solver, double bound) {
    CHECK(qpg_update_vectors(solver, NULL, &bound, &bound).error == QPG_OK);
    qpg_result result = qpg_solve(solver, &qp_policy);
    CHECK(result.status == QPG_SOLVED && result.iterations <= 12);
    CHECK(fabs(result.x[1] - bound / 1.81) <= 1e-5 * bound + 1e-12);
}

static void decaying_bound(qpg_solver *solver) {
    regulate(solver, 1e-320);
    for (double bound = 1; bound > 0; bound /= 10)
        regulate(solver, bound);
    regulate(solver, 0);
}

static void lower_triangle(qpg_method method) {
    static const int32_t start[] = {0, 2, 3}, index[] = {0, 1, 1};
    double value[] = {2, 1, 2};
    qpg_matrix P = {QPG_BY_COLUMNS, value, start, index, .count = 3};
    qpg_problem problem = {.n = 2, .P = P, .q = (double[]){-1, 0}};
    qpg_settings settings = qpg_default_settings();
    qpg_fault fault;
    settings.method = method;
    qpg_solver *solver = qpg_setup(&problem, &settings, &host, &fault);
    CHECK(fabs(qpg_solve(solver, &qp_policy).x[1] + 1.0 / 3) < 1e-5);
    value[0] = 3;
    value[1] = -2;
    CHECK(qpg_update_matrices(solver, &P, NULL).error == QPG_OK);
    qpg_result result = qpg_solve(solver, &qp_policy);
    CHECK(fabs(result.x[0] - 1) < 1e-5 && fabs(result.x[1] - 1) < 1e-5);
    qpg_free(solver);
}

int main(void) {
    qpg_fault fault;
    qpg_solver *solver = qpg_setup(&qp_problem, &qp_settings, &host, &fault);
    if (solver == NULL) return 2;
    bad_policies(solver);
    bad_settings(solver);
    decaying_bound(solver);
    qpg_free(solver);
    lower_triangle(QPG_DENSE_LDL);
    lower_triangle(QPG_SCALAR_LDL);
    return failures > 0;
}
