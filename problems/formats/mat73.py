"""The variables of a MATLAB `-v7.3` file, which is HDF5. Needs the `mat73` extra."""

import functools
import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from qpgym import limits
from qpgym.errors import ProblemError
from qpgym.problems.formats.damage import reporting_damage
from qpgym.problems.formats.variables import STRUCT_DEPTH, Shape, Variable, Variables, checked_csc

_NUMBER_CLASSES = {"double", "single", "logical"}
_NUMBER_CLASSES |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_DAMAGE = OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError


@contextmanager
def opened(content: bytes) -> Iterator[Variables]:
    try:
        import h5py
    except ImportError:
        raise ProblemError(
            "a MATLAB -v7.3 file needs h5py; run `pip install h5py` (qpgym's extra `mat73`), "
            "or write the file with save(..., '-v7')"
        ) from None
    with reporting_damage(_DAMAGE):
        file = h5py.File(io.BytesIO(content), "r")
    with file:
        with reporting_damage(_DAMAGE):
            variables = dict(_Reader().variables(file, ""))
        yield variables


class _Reader:
    def __init__(self) -> None:
        self._bytes_read = 0
        self._structs: set[Any] = set()

    def variables(self, group: Any, prefix: str) -> Iterator[tuple[str, Variable]]:
        for field in group:
            node, name = _member(group, field), f"{prefix}{field}"
            decode = functools.partial(self._array, name, node)
            yield name, Variable(decode, functools.partial(_shape, node))
            is_struct = not _is_dataset(node) and _matlab_class(node) == "struct"
            if is_struct and name.count(".") < STRUCT_DEPTH and node not in self._structs:
                self._structs.add(node)
                yield from self.variables(node, f"{name}.")

    @reporting_damage(_DAMAGE)
    def _array(self, name: str, node: Any) -> Any:
        if node.attrs.get("MATLAB_empty"):
            return None
        if _matlab_class(node) not in _NUMBER_CLASSES:
            raise ProblemError(f"{name} must be an array of real numbers")
        if _is_dataset(node):
            return self._numbers(name, node).T  # HDF5 lists MATLAB's dimensions backwards.
        # A sparse matrix of zeros has column pointers only.
        indptr, indices, values = (
            self._numbers(name, _member(node, key)).ravel() if key in node else np.zeros(0, int)
            for key in ("jc", "ir", "data")
        )
        shape = int(np.asarray(node.attrs["MATLAB_sparse"]).item()), len(indptr) - 1
        count = int(indptr[-1]) if len(indptr) else 0
        return checked_csc(name, shape, indptr, indices[:count], values[:count])

    def _numbers(self, name: str, dataset: Any) -> np.ndarray:
        if not _is_dataset(dataset) or dataset.dtype.kind not in "fiub":
            raise ProblemError(f"{name} must be an array of real numbers")
        if dataset.external or dataset.is_virtual:
            raise ProblemError(f"{name} is stored in another file, which MATLAB never does")
        entries = max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
        self._bytes_read += entries * dataset.dtype.itemsize
        limits.require("its decompressed size in bytes", self._bytes_read, "MAX_FILE_BYTES")
        return np.asarray(dataset[()])


@reporting_damage(_DAMAGE)
def _shape(node: Any) -> Shape | None:
    if node.attrs.get("MATLAB_empty"):
        return (0,)
    if _matlab_class(node) not in _NUMBER_CLASSES:
        return None
    if _is_dataset(node):
        return node.shape[::-1] if node.dtype.kind in "fiub" else None
    return int(np.asarray(node.attrs["MATLAB_sparse"]).item()), len(_member(node, "jc")) - 1


def _member(group: Any, name: str) -> Any:
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ProblemError(f"{name} is a link, which MATLAB never writes")
    return group[name]


def _is_dataset(node: Any) -> bool:
    import h5py

    return isinstance(node, h5py.Dataset)


def _matlab_class(node: Any) -> str:
    label = node.attrs.get("MATLAB_class", "")
    return label.decode("latin-1") if isinstance(label, bytes) else str(label)
