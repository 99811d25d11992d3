"""The variables of a MATLAB file of level 5 (`save -v6` or `-v7`).

`scipy.io.loadmat` is not used: it inflates without limit, and a corrupt type code crashes it.
"""

import functools
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpgym import limits
from qpgym.errors import ProblemError
from qpgym.problems.formats.damage import reporting_damage
from qpgym.problems.formats.variables import STRUCT_DEPTH, Variable, Variables, checked_csc

_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"
}  # fmt: skip
_STRUCT_CLASS, _SPARSE_CLASS, _DENSE_CLASSES, _OBJECT_CLASS = 2, 5, range(6, 16), 17
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800
_DAMAGE = ValueError, IndexError, TypeError, struct.error, zlib.error


class _Element(NamedTuple):
    """The format's unit: a type code and a payload, which may hold further elements."""

    code: int
    payload: memoryview
    byte_order: str

    def numbers(self) -> NDArray[Any]:
        if self.code not in _NUMBER_TYPES:
            raise ProblemError(f"it is corrupt: {self.code} is not a type of number")
        return np.frombuffer(self.payload, self.byte_order + _NUMBER_TYPES[self.code])


def variables(body: memoryview, byte_order: str) -> Variables:
    """The variables in what follows the file's header."""
    found: dict[str, Variable] = {}
    inflated_bytes = 0
    with reporting_damage(_DAMAGE):
        for element in _elements(body, byte_order):
            if element.code == _COMPRESSED:
                element = _inflate(element, inflated_bytes)
                inflated_bytes += len(element.payload)
            found.update(_variable(element))
    return found


def _variable(element: _Element, name: str = "") -> Iterator[tuple[str, Variable]]:
    """A variable or the field called `name`, and then its own fields if it is one struct."""
    if element.code != _MATRIX:
        raise ProblemError(f"it is corrupt: expected a variable, found type {element.code}")
    if not element.payload:  # A field that was never assigned to.
        yield name, Variable(lambda: None, lambda: (0,))
        return
    fields = _elements(element.payload, element.byte_order)
    flags = int(_next(fields).numbers()[0])
    array_class = flags & 0xFF
    # A string, a table or any other object has no dimensions before its name.
    shape = () if array_class == _OBJECT_CLASS else tuple(_next(fields).numbers().tolist())
    label = str(_next(fields).payload, "latin-1")
    name = name or label
    decode = functools.partial(_array, name, element)
    yield name, Variable(decode, lambda: shape if _is_real(flags) else None)
    is_one_struct = array_class == _STRUCT_CLASS and all(length == 1 for length in shape)
    if is_one_struct and name.count(".") < STRUCT_DEPTH:
        width, labels = int(_next(fields).numbers()[0]), bytes(_next(fields).payload)
        for start in range(0, len(labels), max(width, 1)):
            field = labels[start : start + width].partition(b"\0")[0].decode("latin-1")
            yield from _variable(_next(fields), f"{name}.{field}")


def _is_real(flags: int) -> bool:
    return not flags & _COMPLEX_FLAG and flags & 0xFF in (_SPARSE_CLASS, *_DENSE_CLASSES)


def _elements(buffer: memoryview, byte_order: str) -> Iterator[_Element]:
    position = 0
    while position < len(buffer):
        code, size = struct.unpack_from(byte_order + "II", buffer, position)
        start = position + 8
        if code >> 16:  # Up to four bytes are packed into the tag itself.
            code, size, start, position = code & 0xFFFF, code >> 16, position + 4, start
        else:
            position = start + size + (0 if code == _COMPRESSED else -size % 8)
        if start + size > min(position, len(buffer)):
            raise ProblemError("it is truncated or corrupt: a variable runs past its end")
        yield _Element(code, buffer[start : start + size], byte_order)


def _next(fields: Iterator[_Element]) -> _Element:
    if (field := next(fields, None)) is None:
        raise ProblemError("it is corrupt: a variable is incomplete")
    return field


def _inflate(element: _Element, inflated_bytes: int) -> _Element:
    stream = zlib.decompressobj()
    code, size = struct.unpack(element.byte_order + "II", stream.decompress(element.payload, 8))
    limits.require("its decompressed size in bytes", inflated_bytes + size, "MAX_FILE_BYTES")
    payload = stream.decompress(stream.unconsumed_tail, size + 1)
    if len(payload) != size or not stream.eof:
        raise ProblemError("it is corrupt: a compressed variable is not of its stated size")
    return _Element(code, memoryview(payload), element.byte_order)


@reporting_damage(_DAMAGE)
def _array(name: str, element: _Element) -> Any:
    fields = _elements(element.payload, element.byte_order)
    flags = int(_next(fields).numbers()[0])
    array_class = flags & 0xFF
    if not _is_real(flags):
        raise ProblemError(f"{name} must be an array of real numbers")
    dimensions, _ = _next(fields).numbers(), _next(fields)
    if len(dimensions) != 2:
        raise ProblemError(f"{name} must have 2 dimensions, got {len(dimensions)}")
    shape = rows, columns = tuple(dimensions.tolist())
    if array_class != _SPARSE_CLASS:
        values = _next(fields).numbers()
        if values.size != math.prod(shape):
            raise ProblemError(f"{name} is corrupt: {values.size} values for shape {shape}")
        return values.reshape(shape, order="F")
    indices, indptr = _next(fields).numbers(), _next(fields).numbers()
    # MATLAB stores spare capacity, and mislabels the values of a logical matrix.
    indices = indices[: indptr[-1]]
    values = np.ones(len(indices), bool) if flags & _LOGICAL_FLAG else _next(fields).numbers()
    return checked_csc(name, (rows, columns), indptr, indices, values[: len(indices)])
