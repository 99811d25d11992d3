# The core's enumerations and constants. Python has no copy of them.

ctypedef const char *(*Namer)(int) noexcept nogil


cdef const char *status_name(int code) noexcept nogil:
    return qpg_status_name(<qpg_status> code)


cdef const char *stage_name(int code) noexcept nogil:
    return qpg_stage_name(<qpg_stage> code)


cdef const char *method_name(int code) noexcept nogil:
    return qpg_method_name(<qpg_method> code)


cdef const char *scaling_name(int code) noexcept nogil:
    return qpg_scaling_name(<qpg_scaling> code)


cdef const char *derivative_name(int code) noexcept nogil:
    return qpg_derivative_name(<qpg_derivative> code)


cdef tuple names_from(Namer namer):
    cdef list names = []
    while namer(len(names)) != NULL:
        names.append(namer(len(names)).decode())
    return tuple(names)


# Each by the core's code for it. A status that Python never returns is None.
cdef tuple statuses = tuple(Status.__members__.get(x.upper()) for x in names_from(status_name))
cdef tuple stages = names_from(stage_name)
cdef tuple methods = names_from(method_name)
cdef tuple scalings = names_from(scaling_name)
STATUSES, STAGES, DERIVATIVES = statuses, stages, names_from(derivative_name)

FEATURES = names_from(qpg_feature_name)
HEADS, MAX_HIDDEN = QPG_HEADS, QPG_MAX_HIDDEN
PRIMAL_FEATURES, DUAL_FEATURES = QPG_PRIMAL_FEATURES, QPG_DUAL_FEATURES
SIGNED_LOG_LIMIT = QPG_SIGNED_LOG_LIMIT
OSQP_EQUALITY_BOOST, RULE_REACH = QPG_OSQP_EQUALITY_BOOST, QPG_RULE_REACH
