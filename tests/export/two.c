// Two controllers in one program. It prints the last variable of each.
#include <stdio.h>

#include "arm.h"
#include "leg.h"

static unsigned char arm_memory[ARM_MEMORY], leg_memory[LEG_MEMORY];

int main(void) {
    qpg_fault fault;
    qpg_solver *arm = arm_setup(arm_memory, &fault), *leg = leg_setup(leg_memory, &fault);
    if (arm == NULL || leg == NULL) return 1;
    arm_limit_iterations(arm, 100);
    if (leg_update_values(leg, NULL, leg_problem.A.value).error != QPG_OK) return 1;
    qpg_result reach = qpg_solve(arm, &arm_policy), stride = qpg_solve(leg, &leg_policy);
    printf("arm %g\nleg %g\n", reach.x[ARM_N - 1], stride.x[LEG_N - 1]);
    return 0;
}
