"""NumPy archives: qpgym's own, qpsolvers', and plain ones such as `np.savez(P=, q=, A=, l=, u=)`.

Nothing is unpickled. `np.load` is not used, since it allocates whatever a header asks for.
"""

import functools
import io
import math
import pickletools
import sys
import tokenize
import zipfile
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpgym import limits
from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.problems.formats import arrays
from qpgym.problems.formats.damage import reporting_damage
from qpgym.problems.formats.unread import warn_of_unread
from qpgym.problems.formats.variables import (
    UNKNOWN_MATRIX,
    Shape,
    Variable,
    Variables,
    Warn,
    checked_csc,
    require_parts,
)

VERSION = 2
"""It adds soft weights. A problem without them is written as version 1, which any release reads."""

STREAM_VERSION_KEY = "qpgym_stream_format"
_WEIGHTS = ("soft", "soft_quadratic")
_VERSION_KEY = "qpgym_format"
_CSC_PARTS = ("indptr", "indices", "data")
_OWN_PARTS = (
    *(f"{matrix}_{part}" for matrix in "PA" for part in _CSC_PARTS),
    *("q", "l", "u", "r", "name", "maximize"),
)
_HEADER_READERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}
# What zipfile and NumPy's header parser raise on damaged input.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OverflowError),
    *(ValueError, TypeError, SyntaxError, tokenize.TokenError),
)
_COMPLAINT = "it is truncated, corrupt or not an .npz file"
_FOR_A_STREAM = "If it holds a stream of problems, read it with qpgym.problems.load_stream"
_HEAD_BYTES = 1 << 14
"""More than the longest header that NumPy reads, and the start of a pickle."""


def read(content: bytes, name: str, warn: Warn) -> QP:
    with reporting_damage(_DAMAGE, _COMPLAINT):
        variables = _variables(zipfile.ZipFile(io.BytesIO(content)))
    if _VERSION_KEY not in variables:
        try:
            return arrays.problem_from(variables, name, warn)
        except ProblemError as error:
            if has_steps(variables):
                raise ProblemError(f"{error}. {_FOR_A_STREAM}") from None
            raise
    check_version(variables, _scalar(variables, _VERSION_KEY, int), VERSION)
    qp = _own_problem(variables, name)
    known = _VERSION_KEY, *_OWN_PARTS, *_WEIGHTS
    unread = {key: variables[key] for key in variables if key not in known}
    warn_of_unread(unread, qp.n, [qp.m], warn)
    return qp


def has_steps(variables: Variables) -> bool:
    """Whether a part has a stream's leading axis. One row or column is still a vector."""

    def shape(key: str) -> tuple[int, ...]:
        return (variables[key].shape() if key in variables else None) or ()

    vectors = map(shape, ("q", "l", "u", "P_data", "A_data"))
    return (
        STREAM_VERSION_KEY in variables
        or any(len(each) == 2 and min(each) > 1 for each in vectors)
        or any(len(shape(key)) == 3 for key in "PA")
    )


def write(qp: QP) -> bytes:
    weights = {key: part for key in _WEIGHTS if (part := getattr(qp, key)) is not None}
    members: dict[str, Any] = {_VERSION_KEY: VERSION if weights else 1, **weights}
    members |= {key: getattr(qp, key) for key in ("q", "l", "u", "r", "name", "maximize")}
    for label, matrix in (("P", qp.P), ("A", qp.A)):
        members |= {f"{label}_{part}": getattr(matrix, part) for part in _CSC_PARTS}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **members)
    return buffer.getvalue()


def check_version(variables: Variables, version: int, newest: int) -> None:
    """Of a problem's file or a stream's."""
    if not 1 <= version <= newest:
        raise ProblemError(
            f"its format is version {version}, and this qpgym reads versions 1 to {newest}; "
            "upgrade qpgym"
        )
    if version == 2 and not any(key in variables for key in _WEIGHTS):
        raise ProblemError(f"it is corrupt: version {version} needs soft or soft_quadratic")


def _own_problem(variables: Variables, default_name: str) -> QP:
    members = {key: variables[key]() for key in _OWN_PARTS if key in variables}
    require_parts((key for key in members if members[key] is not None), _OWN_PARTS)
    q, l, u, r = (members[key] for key in "qlur")
    P, A = (
        checked_csc(label, (rows, q.size), *(members[f"{label}_{p}"] for p in _CSC_PARTS))
        for label, rows in (("P", q.size), ("A", l.size))
    )
    name = _scalar(variables, "name", str) or default_name
    soft = {key: variables[key]() for key in _WEIGHTS if key in variables}
    return QP(P, q, A, l, u, r, name, _scalar(variables, "maximize", bool), **soft)


def _scalar(variables: Variables, key: str, kind: type) -> Any:
    array = np.asarray(variables[key]())
    if array.shape != () or type(array.item()) is not kind:
        raise ProblemError(f"it is corrupt: {key} must be a single {kind.__name__}")
    return array.item()


def _variables(archive: zipfile.ZipFile) -> Variables:
    size = sum(entry.file_size for entry in archive.infolist())
    limits.require("its decompressed size in bytes", size, "MAX_FILE_BYTES")
    variables = {}
    for entry in archive.infolist():
        # zipfile bounds the output of these two methods only, and NumPy writes no other.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ProblemError("it is compressed by a method that NumPy does not use")
        # Opening compares the entry's two copies of its name, so a damaged one is not skipped.
        archive.open(entry).close()
        key = entry.filename.removesuffix(".npy")
        decode = functools.partial(_array, key, archive, entry)
        variables[key] = Variable(decode, functools.partial(_shape, archive, entry))
    return variables


@reporting_damage(_DAMAGE, _COMPLAINT)
def _shape(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Shape | None:
    with archive.open(entry) as member:
        stream = io.BytesIO(member.read(_HEAD_BYTES))
    try:
        shape, _, dtype = _HEADER_READERS[np.lib.format.read_magic(stream)](stream)
    except (KeyError, ValueError):  # An archive may hold any other file.
        return None
    if dtype.hasobject and shape == ():
        pickle = stream.read(1024)
        if _is_pickled_none(pickle):
            return (0,)
        return UNKNOWN_MATRIX if b"scipy.sparse" in pickle else None
    return shape if dtype.kind in "fiubO" else None


@reporting_damage(_DAMAGE, _COMPLAINT)
def _array(key: str, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> NDArray[Any] | None:
    with archive.open(entry) as member:
        content = member.read(entry.file_size)
    stream = io.BytesIO(content)
    read_header = _HEADER_READERS.get(np.lib.format.read_magic(stream))
    if read_header is None:
        raise ProblemError(f"{key} must be a plain array of numbers")
    shape, fortran_order, dtype = read_header(stream)
    if dtype.hasobject:
        if shape == () and _is_pickled_none(stream.read(1024)):
            return None
        raise ProblemError(
            f"{key} is a pickled object, such as a sparse matrix, and unpickling can run code; "
            "store it dense, or write the problem with qpgym.problems.save"
        )
    values = np.frombuffer(content, dtype, offset=stream.tell())
    if values.size != math.prod(shape):
        raise ProblemError(f"{key} is corrupt: {values.size} values for shape {shape}")
    # NumPy would build a broken str from a code point past Unicode's last.
    if dtype.kind == "U" and (values.view(f"{dtype.byteorder}u4") > sys.maxunicode).any():
        raise ProblemError(f"{key} is corrupt: it is not text")
    return values.reshape(shape, order="F" if fortran_order else "C")


def _is_pickled_none(pickle: bytes) -> bool:
    """Whether this is `np.array(None)`, judged by its opcodes without running them."""
    try:
        opcodes = [opcode.name for opcode, _, _ in pickletools.genops(pickle)]
    except ValueError:
        return False
    steps = [name for name in opcodes if name not in ("MEMOIZE", "BINPUT")]
    return steps[-6:] == ["EMPTY_LIST", "NONE", "APPEND", "TUPLE", "BUILD", "STOP"]
