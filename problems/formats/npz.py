"""NumPy archives: qpgym's own, qpsolvers', and plain `np.savez(P=, q=, A=, l=, u=)`.

Nothing is unpickled. `np.load` is not used, since it allocates whatever a header asks for.
"""

import io
import math
import pickletools
import sys
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpgym import limits
from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.problems.formats import arrays

VERSION = 1

_VERSION_KEY = "qpgym_format"
_CSC_PARTS = ("indptr", "indices", "data")
_OWN_PARTS = (
    *(f"{matrix}_{part}" for matrix in "PA" for part in _CSC_PARTS),
    *("q", "l", "u", "r", "name", "maximize"),
)
_WANTED = {_VERSION_KEY, *_OWN_PARTS, *arrays.OSQP_PARTS, *arrays.SPLIT_PARTS}
_HEADER_READERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}
# What zipfile and NumPy's header parser raise on damaged input.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OverflowError),
    *(ValueError, TypeError, SyntaxError, tokenize.TokenError),
)


def read(content: bytes, name: str) -> QP:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = _members(archive)
    except ProblemError:
        raise
    except _DAMAGE as error:
        raise ProblemError(f"it is truncated, corrupt or not an .npz file ({error})") from error
    if _VERSION_KEY in members:
        return _own_problem(members, name)
    return arrays.problem_from(members, name)


def write(qp: QP) -> bytes:
    members: dict[str, Any] = {_VERSION_KEY: VERSION}
    members |= {key: getattr(qp, key) for key in ("q", "l", "u", "r", "name", "maximize")}
    for label, matrix in (("P", qp.P), ("A", qp.A)):
        members |= {f"{label}_{part}": getattr(matrix, part) for part in _CSC_PARTS}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **members)
    return buffer.getvalue()


def _own_problem(members: Mapping[str, Any], default_name: str) -> QP:
    if (version := _scalar(members, _VERSION_KEY, int)) != VERSION:
        raise ProblemError(
            f"its format is version {version}, and this qpgym reads version {VERSION}; "
            "upgrade qpgym"
        )
    present = {key: value for key, value in members.items() if value is not None}
    arrays.require_parts(present, _OWN_PARTS)
    q, l, u, r = (members[key] for key in "qlur")
    P, A = (
        arrays.checked_csc(label, (rows, q.size), *(members[f"{label}_{p}"] for p in _CSC_PARTS))
        for label, rows in (("P", q.size), ("A", l.size))
    )
    name = _scalar(members, "name", str) or default_name
    return QP(P, q, A, l, u, r, name, _scalar(members, "maximize", bool))


def _scalar(members: Mapping[str, Any], key: str, kind: type) -> Any:
    array = np.asarray(members[key])
    if array.shape != () or type(array.item()) is not kind:
        raise ProblemError(f"it is corrupt: {key} must be a single {kind.__name__}")
    return array.item()


def _members(archive: zipfile.ZipFile) -> dict[str, NDArray[Any] | None]:
    size = sum(entry.file_size for entry in archive.infolist())
    limits.require("its decompressed size in bytes", size, "MAX_FILE_BYTES")
    members = {}
    for entry in archive.infolist():
        # zipfile bounds the output of these two methods only, and NumPy writes no other.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ProblemError("it is compressed by a method that NumPy does not use")
        # Opening compares the entry's two copies of its name, so a damaged one is not skipped.
        with archive.open(entry) as member:
            if (key := entry.filename.removesuffix(".npy")) in _WANTED:
                members[key] = _array(key, member.read(entry.file_size))
    return members


def _array(key: str, content: bytes) -> NDArray[Any] | None:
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
