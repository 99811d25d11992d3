"""gzip, bzip2 and xz around a file of any format."""

import importlib
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

from qpgym import limits
from qpgym.errors import ProblemError
from qpgym.problems.formats.damage import reporting_damage

SUFFIXES = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
"""The module of the standard library for each."""
_MARKS = {b"\x1f\x8b": ".gz", b"BZh": ".bz2", b"\xfd7zXZ\0": ".xz"}
_CHUNK_BYTES = 1 << 17


def read(path: Path) -> bytes:
    """All of the file, decompressed."""
    limits.require("its size in bytes", path.stat().st_size, "MAX_FILE_BYTES")
    with opened(path) as stream:
        # A stated size can lie, so a first pass measures and keeps nothing.
        size = 0
        while chunk := stream.read(_CHUNK_BYTES):
            size += len(chunk)
            limits.require("its decompressed size in bytes so far", size, "MAX_FILE_BYTES")
        stream.seek(0)
        return stream.read(size)


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """Browsers and archivers add or drop the suffix, so the content decides."""
    with path.open("rb") as file:
        start = file.read(max(map(len, _MARKS)))
        file.seek(0)
        suffix = next((_MARKS[mark] for mark in _MARKS if start.startswith(mark)), None)
        if suffix is None:
            yield file
            return
        module = _module(suffix)
        symptoms = OSError, EOFError, module.LZMAError if suffix == ".xz" else zlib.error
        complaint = f"its {suffix} data is truncated or corrupt"
        with reporting_damage(symptoms, complaint), module.open(file) as stream:
            yield stream


def compress(content: bytes, suffix: str) -> bytes:
    """The same bytes for the same content, so gzip gets no time stamp."""
    return _module(suffix).compress(content, **({"mtime": 0} if suffix == ".gz" else {}))


def _module(suffix: str) -> ModuleType:
    try:
        return importlib.import_module(SUFFIXES[suffix])
    except ImportError:
        raise ProblemError(
            f"{suffix} needs the module {SUFFIXES[suffix]}, which this Python was built without"
        ) from None
