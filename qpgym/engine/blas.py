"""SciPy's BLAS for kernels, linked by name so that the compiled code can be cached."""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address

from qpgym.engine.jit import Floats, intrinsic, kernel

binding.add_symbol("qpgym_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))

_PLAIN, _TRANSPOSED = ord("N"), ord("T")


@intrinsic
def _dgemm(typing_context: Any, arguments: Any) -> Any:
    """It is Fortran: arrays and scalars alike are passed by address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        addresses = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[0]), strict=True):
            if isinstance(kind, types.Array):
                address = context.make_array(kind)(context, builder, value).data
            else:
                address = cgutils.alloca_once_value(builder, value)
            addresses.append(builder.bitcast(address, cgutils.voidptr_t))
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(addresses))
        routine = cgutils.get_or_insert_function(builder.module, prototype, "qpgym_dgemm")
        builder.call(routine, addresses)

    return types.void(arguments), generate


Block = tuple[Floats, int]
"""A column-major matrix: the array from its first entry on, and the stride between columns."""


@kernel
def subtract_product(
    shape: tuple[int, int, int], a: Block, b: Block, keep: float, c: Block
) -> None:
    """c = keep·c − a bᵀ, where `shape` is c's rows, c's columns and the depth of the sum."""
    rows, columns, depth = np.int32(shape[0]), np.int32(shape[1]), np.int32(shape[2])
    sizes = (np.uint8(_PLAIN), np.uint8(_TRANSPOSED), rows, columns, depth, -1.0)
    operands = (a[0], np.int32(a[1]), b[0], np.int32(b[1]), keep, c[0], np.int32(c[1]))
    _dgemm(sizes + operands)
