"""MATLAB files of level 5 (`save -v6` or `-v7`) that hold P, q, A, l, u and perhaps r.

`scipy.io.loadmat` is not used: it inflates without limit, and a corrupt type code crashes it.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpgym import limits
from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.problems.formats import arrays

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"
}  # fmt: skip
_SPARSE_CLASS, _DENSE_CLASSES = 5, range(6, 16)
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800
_WANTED = {*arrays.OSQP_PARTS, *arrays.SPLIT_PARTS, "r"}
_NEARLY_INFINITE = 0.999999e20
"""Eleven Maros–Mészáros files store an absent bound as a right-hand side plus or minus 1e20."""


class _Element(NamedTuple):
    """The format's unit: a type code and a payload, which may hold further elements."""

    code: int
    payload: memoryview
    byte_order: str

    def numbers(self) -> NDArray[Any]:
        if self.code not in _NUMBER_TYPES:
            raise ProblemError(f"it is corrupt: {self.code} is not a type of number")
        return np.frombuffer(self.payload, self.byte_order + _NUMBER_TYPES[self.code])


def read(content: bytes, name: str) -> QP:
    byte_order = _BYTE_ORDERS.get(content[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if byte_order is None:
        raise ProblemError("it is not a MATLAB file of level 5; write it with save(..., '-v7')")
    try:
        variables = dict(_variables(memoryview(content)[_HEADER_BYTES:], byte_order))
    except ProblemError:
        raise
    except (ValueError, IndexError, TypeError, struct.error, zlib.error) as error:
        raise ProblemError(f"it is truncated or corrupt ({error})") from error
    # The format has no end marker, so only a missing variable shows a cut between two.
    arrays.require_parts(variables, arrays.OSQP_PARTS)
    for side in ("l", "u"):
        if isinstance(bound := variables[side], np.ndarray):
            variables[side] = np.where(
                abs(bound) > _NEARLY_INFINITE, np.copysign(np.inf, bound), bound
            )
    return arrays.problem_from(variables, name)


def _variables(body: memoryview, byte_order: str) -> Iterator[tuple[str, Any]]:
    inflated_bytes = 0
    for element in _elements(body, byte_order):
        if element.code == _COMPRESSED:
            element = _inflate(element, inflated_bytes)
            inflated_bytes += len(element.payload)
        if element.code != _MATRIX:
            raise ProblemError(f"it is corrupt: expected a variable, found type {element.code}")
        fields = _elements(element.payload, byte_order)
        flags, shape, label = (_next(fields) for _ in range(3))
        if (name := str(label.payload, "latin-1")) in _WANTED:
            yield name, _array(name, int(flags.numbers()[0]), shape.numbers(), fields)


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


def _array(name: str, flags: int, dimensions: NDArray[Any], fields: Iterator[_Element]) -> Any:
    array_class = flags & 0xFF
    if flags & _COMPLEX_FLAG or array_class not in (_SPARSE_CLASS, *_DENSE_CLASSES):
        raise ProblemError(f"{name} must be an array of real numbers")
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
    return arrays.checked_csc(name, (rows, columns), indptr, indices, values[: len(indices)])
