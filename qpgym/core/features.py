"""Names and constants of the core's policies, for their twins in NumPy."""

# As in policy/row_features.h.
COUNT = 28
(
    ONE, ACTIVE, EQUALITY, LOG_RHO, DEEPENS,
    WAS_ACTIVE, ACTIVITY, FLIPPING, LAST_STEP, SINCE_FLIP,
    NEIGHBOURS_FLIPPING,
    STIFFNESS, NEIGHBOURS_RESIDUAL,
    DEPTH, MOVE, DEPTH_OVER_MOVE, RELATIVE_SIZE, RESIDUAL,
    PRIMAL, DUAL, PRIMAL_TREND, DUAL_TREND, SCALE_RATIO, GAP_SHARE, FLIP_SHARE, AGE,
    CONCENTRATION, LOST_DIGITS,
) = range(COUNT)  # fmt: skip
GROUPS = {
    "memory": range(WAS_ACTIVE, NEIGHBOURS_FLIPPING + 1),
    "neighbours": range(NEIGHBOURS_FLIPPING, DEPTH),
}
"""What ablations leave out."""

# As in qpgym.h, policy/rules.h and policy/graph_features.h.
HEADS, MAX_HIDDEN = 3, 33
OSQP_EQUALITY_BOOST, RULE_REACH = 3.0, 8.0
PRIMAL_FEATURES, DUAL_FEATURES, SIGNED_LOG_LIMIT = 3, 7, 12.0
