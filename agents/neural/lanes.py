"""Eight floats as one numba value, so that a kernel can keep its sums in vector registers.

numba vectorizes loops but not tiles of a matrix product. LLVM maps this type to whatever
registers the CPU has. Nothing here checks an index.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)
_intrinsic: Any = extending.intrinsic


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@extending.register_model(Lanes)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of matrix[i, j], where those are the first three arguments."""
    kind, (value, i, j) = signature.args[0], arguments[:3]
    matrix = context.make_array(kind)(context, builder, value)
    rows, columns = (builder.extract_value(matrix.shape, axis) for axis in (0, 1))
    major, minor, length = {"C": (i, j, columns), "F": (j, i, rows)}[kind.layout]
    return builder.gep(matrix.data, [builder.add(builder.mul(major, length), minor)])


def _repeat(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


@_intrinsic
def load(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """matrix[i, j : j + LANES]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=4)

    return Lanes()(matrix, types.intp, types.intp), emit


@_intrinsic
def store(_: Any, matrix: Any, i: Any, j: Any, value: Any) -> Any:
    """matrix[i, j : j + LANES] = value."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[3], builder.bitcast(address, _VECTOR.as_pointer()), align=4)

    return types.void(matrix, types.intp, types.intp, Lanes()), emit


@_intrinsic
def spread(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """matrix[i, j] in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeat(builder, builder.load(_address(context, builder, signature, arguments)))

    return Lanes()(matrix, types.intp, types.intp), emit


@_intrinsic
def full(_: Any, value: Any) -> Any:
    """A number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeat(builder, arguments[0])

    return Lanes()(types.float32), emit


@_intrinsic
def if_above(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """np.where(a > b, then, otherwise)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return Lanes()(*[Lanes()] * 4), emit


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    @_intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            # `contract` lets a product and a sum become one instruction.
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return Lanes()(a, b), emit

    @extending.overload(symbol)
    def _(a: Any, b: Any) -> Any:
        if isinstance(a, Lanes) and isinstance(b, Lanes):

            def implementation(a: Any, b: Any) -> Any:
                return apply(a, b)

            return implementation
        return None


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
