"""Sizes past which qpgym refuses before it allocates. Assign to one to change it."""

from qpgym.errors import ProblemError

MAX_DIMENSION = 10_000_000
"""Variables, and separately constraint rows."""
MAX_NONZEROS = 200_000_000
"""Stored entries of P, and separately of A."""
MAX_CACHE_BYTES = 1 << 27
"""Of what one solver remembers between re-solves. Past it, the solver only remembers less."""
MAX_FILE_BYTES = 1 << 30
"""A problem or policy file, after decompression."""
MAX_FACTOR_ENTRIES = 500_000_000
"""Entries of the LDLᵀ factor (8 to 16 bytes each)."""
MAX_OBSERVATION_BYTES = 1 << 29
"""One padded observation."""


def require(what: str, amount: int, limit_name: str) -> None:
    """Raise ProblemError if `amount` is past the limit called `limit_name`."""
    if amount > globals()[limit_name]:
        raise ProblemError(complaint(what, amount, limit_name))


def complaint(what: str, amount: int, limit_name: str) -> str:
    limit = globals()[limit_name]
    return f"{what} is {amount:,}, past the limit of {limit:,} (qpgym.limits.{limit_name})"
