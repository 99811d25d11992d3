"""The warning of arrays that were not read, though they may be a part of the problem."""

import math
import re
from collections.abc import Collection

from qpgym.problems.formats.variables import UNKNOWN_MATRIX, Shape, Variables, Warn

_MOST_NAMES = 20
_CONSTRAINT_NAME = re.compile(
    r"[ablu]|[abcdgh]_?(eq|ineq|in|ub)|(x_?)?[lu]b|[hx]_?[lu]|[lu]b_?[ax]|[lu]_box|x_?(min|max)"
    r"|lower|upper|bounds|intcon|integrality",
    re.IGNORECASE,
)


def warn_of_unread(unread: Variables, n: int, heights: Collection[int], warn: Warn) -> None:
    """`heights` has the number of rows of each constraint matrix that was read."""
    every_shape = {name: variable.shape() for name, variable in unread.items()}
    shapes = {name: shape for name, shape in every_shape.items() if shape and all(shape)}
    # A matrix that was not read has sides too. It may be transposed, or a single row.
    matrices = {name: shape for name, shape in shapes.items() if _is_matrix(shape, n)}
    lengths = {n, *heights, *(math.prod(shape) // n for shape in matrices.values())}

    def could_be_a_part(name: str) -> bool:
        if name not in shapes:
            return False
        size = math.prod(shapes[name])
        is_a_setting = size == 1 and "." in name
        is_vector = size == max(shapes[name]) and size in lengths
        return (name in matrices or is_vector) and not is_a_setting

    given = [name for name in unread if 0 not in (every_shape[name] or ())]
    if weights := [name for name in given if name in ("soft", "soft_quadratic")]:
        warn(f"ignored {', '.join(weights)}; weights are read from what qpgym.problems.save writes")
    given = [name for name in given if name not in weights]
    if names := [name for name in given if _suggests_a_constraint(name) or could_be_a_part(name)]:
        more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
        warn(
            f"ignored {', '.join(names[:_MOST_NAMES])}{more}; constraints are read from A l u, "
            "C l u, A b, G h, G h_l h_u, Aineq bineq, Aeq beq, lb and ub beside the cost"
        )


def _is_matrix(shape: Shape, n: int) -> bool:
    return shape == UNKNOWN_MATRIX or (len(shape) == 2 and n in shape)


def _suggests_a_constraint(name: str) -> bool:
    # One capital letter is far more often a plant's matrix or a count than a constraint.
    return bool(_CONSTRAINT_NAME.fullmatch(name)) and name not in ("a", "B", "L", "U")
