"""A network's layer, on vector registers. BLAS spends most of so small a product packing it."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from qpgym.engine.jit import Singles, intrinsic, kernel

LANES, UNITS = 16, 4
"""A tile's columns and outputs. Its sums fill half of AVX2's registers."""


@kernel
def linear_layer(inputs: Singles, weights: Singles, columns: int, out: Singles) -> None:
    """out[:k, :columns] = weights @ inputs[:depth, :columns], for weights of shape (k, depth).

    All are C-ordered. `inputs` and `out` need room for `columns` rounded up to whole tiles.
    """
    for column in range(0, columns, LANES):
        for unit in range(0, len(weights), UNITS):
            _tile(inputs, weights, out, unit, column)


@intrinsic
def _tile(typing_context: Any, inputs: Any, weights: Any, out: Any, unit: Any, column: Any) -> Any:
    vector = ir.VectorType(ir.FloatType(), LANES)
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source, matrix, target = (
            context.make_array(inputs)(context, builder, v) for v in values[:3]
        )
        count, depth = cgutils.unpack_tuple(builder, matrix.shape)

        def address(array: Any, row: Any, offset: Any, kind: Any) -> Any:
            before = builder.mul(row, builder.extract_value(array.shape, 1))
            entry = builder.gep(array.data, [builder.add(before, offset)])
            return builder.bitcast(entry, kind.as_pointer())

        # Past the last output, a tile repeats its first.
        rows = [builder.add(values[3], count.type(k)) for k in range(UNITS)]
        rows = [builder.select(builder.icmp_signed("<", r, count), r, rows[0]) for r in rows]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
        with cgutils.for_range(builder, depth) as loop:
            feature = builder.load(address(source, loop.index, values[4], vector), align=4)
            for row, total in zip(rows, sums, strict=True):
                weight = builder.load(address(matrix, row, loop.index, vector.element))
                first = builder.insert_element(vector(None), weight, count.type(0))
                spread = builder.shuffle_vector(first, first, zeros)
                term = builder.fmul(spread, feature, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for row, total in zip(rows, sums, strict=True):
            builder.store(builder.load(total), address(target, row, values[4], vector), align=4)

    if inputs == weights == out == types.float32[:, ::1]:
        return types.void(inputs, weights, out, types.intp, types.intp), generate
    return None
