// The one place where the enumerations get their names.
#include "policy/row_features.h"
#include "qpgym_inspect.h"

#define NAME_OF(code, ...) name_in((const char *const[]){__VA_ARGS__, NULL}, (int)(code))

static const char *name_in(const char *const *names, int code) {
    for (; code > 0 && *names != NULL; code--)
        names++;
    return code == 0 ? *names : NULL;
}

const char *qpg_status_name(qpg_status status) {
    return NAME_OF(
        status, [QPG_RUNNING] = "running", [QPG_SOLVED] = "solved",
        [QPG_PRIMAL_INFEASIBLE] = "primal_infeasible", [QPG_DUAL_INFEASIBLE] = "dual_infeasible",
        [QPG_MAX_ITER] = "max_iter", [QPG_TIME_LIMIT] = "time_limit",
        [QPG_NUMERICAL_ERROR] = "numerical_error", [QPG_BAD_POLICY] = "bad_policy");
}

const char *qpg_stage_name(qpg_stage stage) {
    return NAME_OF(
        stage, [QPG_STAGE_POLICY] = "policy", [QPG_STAGE_BARRIER] = "barrier",
        [QPG_STAGE_CROSSOVER] = "crossover", [QPG_STAGE_POLICY_AGAIN] = "policy",
        [QPG_STAGE_RULE] = "rule", [QPG_STAGE_GENTLE_RULE] = "rule", [QPG_STAGE_FIXED] = "fixed");
}

const char *qpg_method_name(qpg_method method) {
    return NAME_OF(method, [QPG_AUTOMATIC] = "automatic", [QPG_SCALAR_LDL] = "scalar",
                   [QPG_SUPERNODAL_LDL] = "supernodal", [QPG_DENSE_LDL] = "dense");
}

const char *qpg_scaling_name(qpg_scaling scaling) {
    return NAME_OF(scaling, [QPG_NO_SCALING] = "none", [QPG_PAPER_SCALING] = "paper",
                   [QPG_RUIZ_SCALING] = "ruiz");
}

const char *qpg_error_name(qpg_error error) {
    return NAME_OF(
        error, [QPG_OK] = "ok", [QPG_OUT_OF_MEMORY] = "out_of_memory", [QPG_STOPPED] = "stopped",
        [QPG_BAD_SIZE] = "bad_size", [QPG_BAD_POINTER] = "bad_pointer",
        [QPG_BAD_INDEX] = "bad_index", [QPG_NOT_FINITE] = "not_finite",
        [QPG_ASYMMETRIC] = "asymmetric", [QPG_BAD_BOUND] = "bad_bound", [QPG_CROSSED] = "crossed",
        [QPG_NOT_CONVEX] = "not_convex", [QPG_TOO_MUCH_FILL] = "too_much_fill",
        [QPG_NEW_ENTRY] = "new_entry", [QPG_BAD_ORDER] = "bad_order",
        [QPG_BAD_ARGUMENT] = "bad_argument", [QPG_BAD_WEIGHT] = "bad_weight");
}

const char *qpg_derivative_name(qpg_derivative derivative) {
    return NAME_OF(
        derivative, [QPG_DERIVATIVE_FOUND] = "found", [QPG_DERIVATIVE_NOT_UNIQUE] = "not_unique",
        [QPG_DERIVATIVE_INACCURATE] = "inaccurate", [QPG_DERIVATIVE_STOPPED] = "stopped");
}

#define AS_NAME(name) #name,
const char *qpg_feature_name(int feature) { return NAME_OF(feature, EACH_FEATURE(AS_NAME) NULL); }
