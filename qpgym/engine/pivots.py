"""The diagonal of LDLᵀ, guarded against rounding.

The KKT matrix is quasi-definite, so each pivot's sign is known beforehand. With ρ at 1e8 and σ
at 1e-8 a pivot can drown in the rounding error of the terms that were summed into it. It is then
raised to that error, which acts as a proximal term that later iterations undo.
"""

from qpgym.engine.arrays import floats
from qpgym.engine.jit import Floats, builder, kernel
from qpgym.engine.structs import struct

NOISE = 2e-15
"""A pivot's least size, relative to the terms summed into it."""


@struct
class Pivots:
    value: Floats
    """The matrix's diagonal before a factorization, and the unguarded pivots after it."""
    inverse: Floats
    sign: Floats
    summed: Floats
    """The magnitude of the terms summed into each pivot."""


@builder
def new_pivots(size: int) -> Pivots:
    return Pivots(floats(size), floats(size), floats(size), floats(size))


@kernel
def guarded(pivot: float, sign: float, summed: float) -> float:
    """The pivot to divide by. A wrong sign is flipped."""
    return sign * max(abs(pivot), NOISE * summed, 1e-300)
