"""A network's layer, on vector registers. BLAS spends most of so small a product packing it."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from qpgym.engine.jit import Singles, intrinsic, kernel

LANES, UNITS = 16, 4
"""A tile's columns and outputs. Its sums fill half of AVX2's registers."""


@kernel
def layer(inputs: Singles, weights: Singles, floor: float, columns: int, out: Singles) -> None:
    """out[:k, :columns] = max(weights @ inputs[:depth, :columns], floor), for (k, depth) weights.

    All are C-ordered. `inputs` and `out` need room for `columns` rounded up to whole tiles.
    """
    for column in range(0, columns, LANES):
        for unit in range(0, len(weights), UNITS):
            _tile((inputs, weights, out), np.float32(floor), unit, column)


@intrinsic
def _tile(typing_context: Any, arrays: Any, floor: Any, unit: Any, column: Any) -> Any:
    vector = ir.VectorType(ir.FloatType(), LANES)
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        members, floor, unit, column = values
        inputs, weights, out = (
            context.make_array(arrays.dtype)(context, builder, member)
            for member in cgutils.unpack_tuple(builder, members)
        )
        count, depth = cgutils.unpack_tuple(builder, weights.shape)

        def address(array: Any, row: Any, offset: Any, kind: Any) -> Any:
            before = builder.mul(row, builder.extract_value(array.shape, 1))
            entry = builder.gep(array.data, [builder.add(before, offset)])
            return builder.bitcast(entry, kind.as_pointer())

        def spread(scalar: Any) -> Any:
            first = builder.insert_element(vector(None), scalar, count.type(0))
            return builder.shuffle_vector(first, first, zeros)

        # Past the last output, a tile repeats its first.
        rows = [builder.add(unit, count.type(k)) for k in range(UNITS)]
        rows = [builder.select(builder.icmp_signed("<", row, count), row, unit) for row in rows]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
        with cgutils.for_range(builder, depth) as loop:
            feature = builder.load(address(inputs, loop.index, column, vector), align=4)
            for row, total in zip(rows, sums, strict=True):
                weight = builder.load(address(weights, row, loop.index, vector.element))
                term = builder.fmul(spread(weight), feature, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        least = spread(floor)
        for row, total in zip(rows, map(builder.load, sums), strict=True):
            value = builder.select(builder.fcmp_ordered(">", total, least), total, least)
            builder.store(value, address(out, row, column, vector), align=4)

    if arrays == types.UniTuple(types.float32[:, ::1], 3):
        return types.void(arrays, types.float32, types.intp, types.intp), generate
    return None
