"""Logarithms and powers to a few percent, from a float's own bits. These vectorize."""

import math
from typing import Any

import numpy as np
from numba.core import types

from qpgym.engine.jit import intrinsic, kernel

_ONE = 127 << 23
"""The bits of 1.0 in single precision."""
_BITS_PER_DECADE = math.log2(10) * (1 << 23)


@intrinsic
def _reinterpret(typing_context: Any, value: Any) -> Any:
    """float32 as int32, or back."""
    target = types.int32 if value == types.float32 else types.float32

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(target))

    return target(value), generate


@kernel
def rough_log10(value: float) -> np.float32:
    above_one = np.int32(_reinterpret(np.float32(value)) - _ONE)
    return np.float32(above_one) * np.float32(1 / _BITS_PER_DECADE)


@kernel
def rough_exp10(value: float) -> np.float32:
    """For values within ±37."""
    return _reinterpret(np.int32(value * _BITS_PER_DECADE + _ONE))
