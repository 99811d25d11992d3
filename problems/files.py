"""Reading and writing problem files."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from qpgym import atomic
from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.problems import datasets
from qpgym.problems.formats import compression, lp, mat, npz, qps_reader, qps_writer

__all__ = ["load", "problem_files", "save"]

_READERS: dict[str, Callable[[bytes, str, Callable[[str], None]], QP]] = {
    ".qps": qps_reader.read,
    ".mps": qps_reader.read,
    ".sif": qps_reader.read,
    ".lp": lp.read,
    ".mat": mat.read,
    ".npz": npz.read,
}
_WRITERS: dict[str, Callable[[QP], bytes]] = {
    ".npz": npz.write,
    ".qps": qps_writer.write,
    ".mps": qps_writer.write,
}
_HEAD_BYTES = 1 << 16
"""Room for the comments before the first row of an MPS file."""


def load(source: str | os.PathLike[str]) -> QP:
    """Read a problem from a file, or from a data set by a name like `"maros_meszaros/HS21"`.

    The extension gives the format: .qps, .mps, .sif, .lp, .mat or .npz, in any case, with or
    without .gz, .bz2 or .xz after it. MPS text may have any other name. A file that maximizes is
    negated, and `qp.maximize` says so. Where a part of the file is ignored, or other programs
    read it differently, a UserWarning says so.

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
        if extension not in _READERS and not _holds_mps(path):
            raise ProblemError(
                f"unknown format; it is not MPS text, and its name ends in none of "
                f"{', '.join(_READERS)}"
            )
        if not (content := compression.read(path)):
            raise ProblemError("the file is empty")
        problem = _READERS.get(extension, qps_reader.read)(content, stem, notes.append)
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return problem


def save(qp: QP, path: str | os.PathLike[str]) -> None:
    """Write a problem as .npz or as QPS text (.qps, .mps), compressed if .gz, .bz2 or .xz follows.

    `load` reads either back to the same numbers, with the same rows in the same order.
    Only .npz holds soft weights.
    An existing file is replaced only once the new one is complete.
    """
    if not isinstance(qp, QP):
        raise ProblemError(f"save takes a QP and then a path, got {type(qp).__name__} first")
    target = Path(path)
    with _errors_naming(target):
        _, extension = _split_name(target)
        if extension not in _WRITERS:
            raise ProblemError(f"cannot write this format; use {', '.join(_WRITERS)}")
        if extension != ".npz" and (qp.soft is not None or qp.soft_quadratic is not None):
            raise ProblemError(
                "this format cannot hold soft weights; use .npz, or state them as variables "
                "with qpgym.problems.slacks.with_slacks"
            )
        content = _WRITERS[extension](qp)
        if (suffix := target.suffix.lower()) in compression.SUFFIXES:
            content = compression.compress(content, suffix)
        atomic.write_bytes(target, content)


def problem_files(folder: str | os.PathLike[str]) -> list[Path]:
    """The problem files directly in a folder, sorted by name. There is at least one."""
    root = Path(folder)
    with _errors_naming(root):
        # Hidden files include macOS's "._" companions and unfinished writes.
        visible = (path for path in root.iterdir() if not path.name.startswith("."))
        files = [path for path in visible if _is_problem_file(path)]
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
    inner = Path(path.stem) if path.suffix.lower() in compression.SUFFIXES else path
    return inner.stem, inner.suffix.lower()


def _is_problem_file(path: Path) -> bool:
    """A backup such as a.mps.bak is none, though `load` reads it."""
    if extension := _split_name(path)[1]:
        return extension in _READERS and not path.is_dir()
    try:
        return path.is_file() and _holds_mps(path)
    except (ProblemError, OSError):
        return False


def _holds_mps(path: Path) -> bool:
    with compression.opened(path) as stream:
        return qps_reader.starts_a_file(stream.read(_HEAD_BYTES))
