"""The core's faults, as errors that name their cause."""

import math

from qpgym import limits
from qpgym.errors import ProblemError


def error_for(code: str, part: str, i: int, j: int, value: float, other: float) -> Exception:
    if code == "out_of_memory":
        return MemoryError("there is not enough memory to set this problem up")
    return ProblemError(_message(code, part, i, j, value, other))


def renamed(error: Exception, old: str, new: str) -> Exception:
    """The same error, about an argument that the user knows by another name."""
    text = str(error)
    if text.startswith(old):
        return type(error)(new + text.removeprefix(old))
    return type(error)(text.replace(f" in {old} ", f" in {new} "))


def _message(code: str, part: str, i: int, j: int, value: float, other: float) -> str:
    match code:
        case "bad_size":
            what = "the dimension" if part == "q" else f"the number of nonzeros in {part}"
            if part != "q" and value > limits.MAX_NONZEROS:
                return limits.complaint(what, int(value), "MAX_NONZEROS")
            return f"{what} is {value:,.0f}, which is past what 32-bit indices reach"
        case "bad_pointer":
            return f"{part} is corrupt: indptr[{j + 1}] is out of order or out of range"
        case "bad_index":
            return f"{part} is corrupt: it stores index {value:.0f}, outside 0 to {other - 1:.0f}"
        case "not_finite" if part in "PA":
            return f"{part}[{i}, {j}] is not finite"
        case "not_finite":
            return f"{part}[{i}] is not finite ({value})"
        case "asymmetric":
            return (
                f"P is not symmetric: P[{i}, {j}] differs from P[{j}, {i}]; "
                "pass a symmetric matrix or one triangle"
            )
        case "bad_bound":
            rule = {"l": "a lower bound must be below ", "u": "an upper bound must be above -"}
            return f"{part}[{i}] is {'NaN' if math.isnan(value) else value}; {rule[part]}1e20"
        case "crossed":
            return f"l[{i}] exceeds u[{i}] ({value} > {other})"
        case "not_convex":
            return (
                f"the problem is not convex: P is not positive semidefinite, as shows at "
                f"P[{i}, {j}]. Its least eigenvalue is about {value:.3g}, against a largest "
                f"diagonal entry of {other:.3g}. If rounding or missing data did that, add "
                f"{-1.01 * value:.3g} to its diagonal, or clip its eigenvalues at 0"
            )
        case "too_much_fill":
            return (
                f"the factorization fills in past the limit of {value:,.0f} entries "
                "(qpgym.limits.MAX_FACTOR_ENTRIES)"
            )
        case "bad_order":
            return "the ordering is not one of this problem"
        case "bad_argument":
            return f"{part} cannot be {value:g}"
        case "bad_weight":
            allowed = "at least 0" if part == "soft" else "finite and at least 0"
            return f"{part}[{i}] is {'NaN' if math.isnan(value) else value}; it must be {allowed}"
    return f"the core gave up with {code}"
