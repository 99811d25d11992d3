"""The core's features and constants by name, for the policies' twins in NumPy."""

from qpgym.core import build

_index = build.FEATURES.index
COUNT: int = len(build.FEATURES)
ONE, ACTIVE, EQUALITY = _index("ONE"), _index("ACTIVE"), _index("EQUALITY")
LOG_RHO, DEPTH, AGE = _index("LOG_RHO"), _index("DEPTH"), _index("AGE")
GROUPS = {
    "memory": range(_index("WAS_ACTIVE"), _index("NEIGHBOURS_FLIPPING") + 1),
    "neighbours": range(_index("NEIGHBOURS_FLIPPING"), DEPTH),
}
"""What ablations leave out."""

HEADS, MAX_HIDDEN = build.HEADS, build.MAX_HIDDEN
OSQP_EQUALITY_BOOST, RULE_REACH = build.OSQP_EQUALITY_BOOST, build.RULE_REACH
PRIMAL_FEATURES, DUAL_FEATURES = build.PRIMAL_FEATURES, build.DUAL_FEATURES
SIGNED_LOG_LIMIT = build.SIGNED_LOG_LIMIT
