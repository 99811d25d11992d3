"""The core's faults, as errors that name their cause."""

import enum
import math

from qpgym import limits
from qpgym.errors import ProblemError

_Code = enum.IntEnum(
    "_Code",
    "OUT_OF_MEMORY STOPPED BAD_SIZE BAD_POINTER BAD_INDEX NOT_FINITE ASYMMETRIC BAD_BOUND CROSSED "
    "NOT_CONVEX TOO_MUCH_FILL NEW_ENTRY BAD_ORDER",
)
"""As in qpgym.h."""


def error_for(code: int, part: str, i: int, j: int, value: float, other: float) -> Exception:
    if code == _Code.OUT_OF_MEMORY:
        return MemoryError("there is not enough memory to set this problem up")
    return ProblemError(_message(_Code(code), part, i, j, value, other))


def renamed(error: Exception, old: str, new: str) -> Exception:
    """The same error, about an argument that the user knows by another name."""
    text = str(error)
    if text.startswith(old):
        return type(error)(new + text.removeprefix(old))
    return type(error)(text.replace(f" in {old} ", f" in {new} "))


def _message(code: _Code, part: str, i: int, j: int, value: float, other: float) -> str:
    match code:
        case _Code.BAD_SIZE:
            what = "the dimension" if part == "q" else f"the number of nonzeros in {part}"
            if part != "q" and value > limits.MAX_NONZEROS:
                return limits.complaint(what, int(value), "MAX_NONZEROS")
            return f"{what} is {value:,.0f}, which is past what 32-bit indices reach"
        case _Code.BAD_POINTER:
            return f"{part} is corrupt: indptr[{j + 1}] is out of order or out of range"
        case _Code.BAD_INDEX:
            return f"{part} is corrupt: it stores index {value:.0f}, outside 0 to {other - 1:.0f}"
        case _Code.NOT_FINITE if part in "PA":
            return f"{part}[{i}, {j}] is not finite"
        case _Code.NOT_FINITE:
            return f"{part}[{i}] is not finite ({value})"
        case _Code.ASYMMETRIC:
            return (
                f"P is not symmetric: P[{i}, {j}] differs from P[{j}, {i}]; "
                "pass a symmetric matrix or one triangle"
            )
        case _Code.BAD_BOUND:
            rule = {"l": "a lower bound must be below ", "u": "an upper bound must be above -"}
            return f"{part}[{i}] is {'NaN' if math.isnan(value) else value}; {rule[part]}1e20"
        case _Code.CROSSED:
            return f"l[{i}] exceeds u[{i}] ({value} > {other})"
        case _Code.NOT_CONVEX:
            return (
                f"the problem is not convex: P is not positive semidefinite, as shows at "
                f"P[{i}, {j}]. Its least eigenvalue is about {value:.3g}, against a largest "
                f"diagonal entry of {other:.3g}. If rounding or missing data did that, add "
                f"{-1.01 * value:.3g} to its diagonal, or clip its eigenvalues at 0"
            )
        case _Code.TOO_MUCH_FILL:
            return (
                f"the factorization fills in past the limit of {value:,.0f} entries "
                "(qpgym.limits.MAX_FACTOR_ENTRIES)"
            )
        case _Code.BAD_ORDER:
            return "the ordering is not one of this problem"
    return f"the core gave up with {code.name}"
