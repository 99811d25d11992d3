"""From unchecked arrays to a plan in one compiled call: on a small problem, calls are the cost."""

from qpgym.engine.arrays import Arrays
from qpgym.engine.canonical import canonical_copy
from qpgym.engine.jit import entry
from qpgym.engine.plan import Plan, first_plan
from qpgym.engine.scaling import new_problem


@entry
def admit(arrays: Arrays, scaling: int, method: int, entry_limit: int) -> tuple[Plan, bool] | None:
    """Copy, check and scale a problem, and return `first_plan` of it. None if it has a fault."""
    data, valid = canonical_copy(arrays)
    if not valid:
        return None
    return first_plan(new_problem(data, scaling), method, entry_limit)
