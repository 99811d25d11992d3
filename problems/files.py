"""Reading and writing problem files."""

import gzip
import io
import os
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from qpgym import atomic, limits
from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.problems import datasets
from qpgym.problems.formats import mat, npz, qps_reader, qps_writer

__all__ = ["load", "problem_files", "save"]

_READERS: dict[str, Callable[[bytes, str, Callable[[str], None]], QP]] = {
    ".qps": qps_reader.read,
    ".mps": qps_reader.read,
    ".sif": qps_reader.read,
    ".mat": mat.read,
    ".npz": npz.read,
}
_WRITERS: dict[str, Callable[[QP], bytes]] = {
    ".npz": npz.write,
    ".qps": qps_writer.write,
    ".mps": qps_writer.write,
}
_GZIP_MAGIC = b"\x1f\x8b"
_CHUNK_BYTES = 1 << 17


def load(source: str | os.PathLike[str]) -> QP:
    """Read a problem from a file, or from a data set by a name like `"maros_meszaros/HS21"`.

    The extension gives the format: .qps, .mps, .sif, .mat or .npz, in any case, with or without
    .gz after it. A file that maximizes is negated, and `qp.maximize` says so. Where a part of
    the file is ignored, or other programs read it differently, a UserWarning says so.

    Raises:
        ProblemError: The file is missing, damaged or past `qpgym.limits`, or its problem is not
            a continuous QP. The message names the file and, for text, the line.
    """
    path = Path(source)
    if datasets.is_dataset_name(path.as_posix()) and not path.is_file():
        path = datasets.dataset_path(path.as_posix())
    notes: list[str] = []
    with _errors_naming(path):
        if not path.is_file():
            raise ProblemError("it is not a file" if path.exists() else "no such file")
        stem, extension = _split_name(path)
        if extension not in _READERS:
            raise ProblemError(f"unknown format; the name must end in {', '.join(_READERS)}")
        problem = _READERS[extension](_content(path), stem, notes.append)
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return problem


def save(qp: QP, path: str | os.PathLike[str]) -> None:
    """Write a problem as .npz or as QPS text (.qps, .mps), gzipped if the name ends in .gz.

    `load` reads either back to the same numbers, with the same rows in the same order.
    An existing file is replaced only once the new one is complete.
    """
    if not isinstance(qp, QP):
        raise ProblemError(f"save takes a QP and then a path, got {type(qp).__name__} first")
    target = Path(path)
    with _errors_naming(target):
        _, extension = _split_name(target)
        if extension not in _WRITERS:
            raise ProblemError(f"cannot write this format; use {', '.join(_WRITERS)}")
        content = _WRITERS[extension](qp)
        if target.suffix.lower() == ".gz":
            content = gzip.compress(content, mtime=0)
        atomic.write_bytes(target, content)


def problem_files(folder: str | os.PathLike[str]) -> list[Path]:
    """The problem files directly in a folder, sorted by name. There is at least one."""
    root = Path(folder)
    with _errors_naming(root):
        # Hidden files include macOS's "._" companions and unfinished writes.
        visible = (path for path in root.iterdir() if not path.name.startswith("."))
        files = [path for path in visible if _split_name(path)[1] in _READERS and not path.is_dir()]
        if not files:
            raise ProblemError(f"the folder holds no problem file ({', '.join(_READERS)})")
        return sorted(files)


@contextmanager
def _errors_naming(path: Path) -> Iterator[None]:
    try:
        yield
    except ProblemError as error:
        raise ProblemError(f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise ProblemError(f"{path}: {error.strerror or error}") from error
    except MemoryError:
        raise ProblemError(f"{path}: there is not enough memory for this problem") from None


def _split_name(path: Path) -> tuple[str, str]:
    """The stem and the format's extension: ("HS21", ".qps") for HS21.QPS.gz."""
    inner = Path(path.stem) if path.suffix.lower() == ".gz" else path
    return inner.stem, inner.suffix.lower()


def _content(path: Path) -> bytes:
    limits.require("its size in bytes", path.stat().st_size, "MAX_FILE_BYTES")
    content = path.read_bytes()
    # Browsers and archivers add or drop .gz, so the content decides.
    if content.startswith(_GZIP_MAGIC):
        content = _gunzip(content)
    if not content:
        raise ProblemError("the file is empty")
    return content


def _gunzip(packed: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as stream:
            # The stated size can lie, so a first pass measures and keeps nothing.
            size = 0
            while chunk := stream.read(_CHUNK_BYTES):
                size += len(chunk)
                limits.require("its decompressed size in bytes so far", size, "MAX_FILE_BYTES")
            stream.seek(0)
            return stream.read(size)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ProblemError(f"its gzip data is truncated or corrupt ({error})") from error
