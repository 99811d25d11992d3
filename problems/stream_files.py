"""Reading and writing streams, as .npz files in which what changes has a leading axis of steps."""

import io
import os
import warnings
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qpgym import atomic, limits
from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.problems import files
from qpgym.problems.formats import npz
from qpgym.problems.formats.damage import reporting_damage
from qpgym.problems.formats.variables import Variables, checked_csc, require_parts
from qpgym.problems.stream import STEP_BYTES, WEIGHTS, Step, Stream, from_steps, on_one_pattern

VERSION = 2
"""It adds soft weights. A stream without them is written as version 1."""

_VERSION_KEY = npz.STREAM_VERSION_KEY
_SPARSE_PARTS = ("data", "indices", "indptr", "shape")
_KEYS = {_VERSION_KEY, "steps", "name", "maximize", *Step._fields}
_KEYS |= {f"{matrix}_{part}" for matrix in "PA" for part in _SPARSE_PARTS}


class _Part(NamedTuple):
    steps: int | None
    """None if it is the same in all."""
    at: Callable[[int], Any]


def load_stream(path: str | os.PathLike[str]) -> Stream:
    """Read a sequence of QPs from an .npz file of `P, q, A, l, u`, and any soft weights.

    A part that changes has a leading axis of steps. A sparse matrix is stored by columns, as
    `A_data`, `A_indices`, `A_indptr` and `A_shape`. Nothing is unpickled.

    Raises:
        ProblemError: The file is missing, damaged or past `qpgym.limits`, or a step is not a
            valid QP. The message names the file and the step.
    """
    source = Path(path)
    with files._errors_naming(source):
        if not source.is_file():
            raise ProblemError("it is not a file" if source.exists() else "no such file")
        limits.require("its size in bytes", source.stat().st_size, "MAX_FILE_BYTES")
        with reporting_damage(npz._DAMAGE, npz._COMPLAINT):
            variables = npz._variables(zipfile.ZipFile(io.BytesIO(source.read_bytes())))
        stream = _read(variables, source.stem)
    if unread := sorted(variables.keys() - _KEYS):
        ignored = ", ".join(unread)
        parts = ", ".join(Step._fields)
        warnings.warn(f"{source}: ignored {ignored}; a stream is {parts}", stacklevel=2)
    return stream


def holds_stream(path: str | os.PathLike[str]) -> bool:
    """Whether it is an .npz file with steps, which `load_stream` reads and `load` does not."""
    try:
        with reporting_damage(npz._DAMAGE, npz._COMPLAINT), zipfile.ZipFile(path) as archive:
            return npz.has_steps(npz._variables(archive))
    except (ProblemError, OSError):
        return False  # `load` then says what is wrong with it.


def save_stream(problems: Iterable[QP], path: str | os.PathLike[str]) -> None:
    """Write QPs of one shape to an .npz file, which `load_stream` reads back to the same numbers.

    A part that never changes is stored once. An existing file is replaced only once the new one
    is complete.
    """
    if isinstance(problems, str | os.PathLike):
        raise ProblemError("save_stream takes the problems and then a path, got a path first")
    target = Path(path)
    with files._errors_naming(target):
        if target.suffix.lower() != ".npz":
            raise ProblemError("a stream's file name must end in .npz")
        stream = problems if isinstance(problems, Stream) else Stream(problems)
        if not stream:
            raise ProblemError("a stream needs at least one step")
        members = _members(stream)
        size = sum(np.asarray(member).nbytes for member in members.values())
        limits.require("its decompressed size in bytes", size, "MAX_FILE_BYTES")
        with atomic.replacing(target) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, **members)


def _read(variables: Variables, default_name: str) -> Stream:
    def scalar(key: str, default: Any, kind: type) -> Any:
        return npz._scalar(variables, key, kind) if key in variables else default

    npz.check_version(variables, scalar(_VERSION_KEY, 1, int), VERSION)
    if npz._VERSION_KEY in variables:
        raise ProblemError("it holds one problem, not a stream; read it with qpgym.problems.load")
    require_parts((key.removesuffix("_data") for key in variables), ("P", "q"))
    parts = {key: _matrix(variables, key) for key in "PA"}
    parts |= {key: _dense(variables, key, axes=int(key != "r")) for key in (*"qlur", *WEIGHTS)}
    counts = {key: part.steps for key, part in parts.items()} | {
        "steps": scalar("steps", None, int)
    }
    stated = {key: count for key, count in counts.items() if count is not None}
    if len(set(stated.values())) > 1:
        found = ", ".join(f"{key} has {count}" for key, count in stated.items())
        raise ProblemError(f"its parts differ in their number of steps: {found}")
    if (steps := max(stated.values(), default=1)) < 1:
        raise ProblemError("it has no steps")
    limits.require(f"the memory in bytes for {steps:,} steps", steps * STEP_BYTES, "MAX_FILE_BYTES")
    return from_steps(
        (Step(*(parts[key].at(k) for key in Step._fields)) for k in range(steps)),
        scalar("name", "", str) or default_name,
        scalar("maximize", False, bool),
    )


def _dense(variables: Variables, key: str, axes: int) -> _Part:
    array = variables[key]() if key in variables else None
    if array is None:
        return _Part(None, lambda k: 0.0 if key == "r" else None)
    if array.ndim > axes + 1:
        raise ProblemError(
            f"{key} must have {axes} axes, or {axes + 1} if it changes, got shape {array.shape}"
        )
    return (
        _Part(len(array), array.__getitem__) if array.ndim > axes else _Part(None, lambda k: array)
    )


def _matrix(variables: Variables, key: str) -> _Part:
    names = tuple(f"{key}_{part}" for part in _SPARSE_PARTS)
    members = {name: variables[name]() for name in names if name in variables}
    if not members:
        return _dense(variables, key, axes=2)
    if key in variables:
        raise ProblemError(f"it holds {key} twice, as a dense matrix and as a sparse one")
    require_parts((name for name in members if members[name] is not None), names)
    data, indices, indptr, shape = members.values()
    if shape.shape != (2,) or shape.dtype.kind not in "iu":
        raise ProblemError(f"{key}_shape must be two integers")

    def matrix(values: np.ndarray) -> sp.csc_matrix:
        return checked_csc(key, (int(shape[0]), int(shape[1])), indptr, indices, values)

    if data.ndim == 2:
        # Each step has its own column pointers, which the file's size does not bound.
        size = 4 * len(data) * indptr.size
        limits.require(f"the memory in bytes for every step's {key}", size, "MAX_FILE_BYTES")
        return _Part(len(data), lambda k: matrix(data[k]))
    fixed = matrix(data)
    return _Part(None, lambda k: fixed)


def _members(stream: Stream) -> dict[str, Any]:
    if len({qp.maximize for qp in stream}) > 1:
        raise ProblemError("some steps maximize and others minimize")
    weights = [key for key in WEIGHTS if getattr(stream[0], key) is not None]
    members: dict[str, Any] = {_VERSION_KEY: VERSION if weights else 1}
    members |= {"steps": len(stream), "name": stream.name}
    members["maximize"] = bool(stream[0].maximize)
    constants = [qp.r for qp in stream]
    members["r"] = constants if len(set(constants)) > 1 else constants[0]
    for key in (*"PqAlu", *weights):
        values = [getattr(qp, key) for qp in stream]
        changes = any(value is not values[0] for value in values)
        if key in "PA":
            data, *pattern = on_one_pattern(values if changes else values[:1])
            stored = (data if changes else data[0], *pattern, values[0].shape)
            members |= {f"{key}_{p}": array for p, array in zip(_SPARSE_PARTS, stored, strict=True)}
        else:
            members[key] = np.stack(values) if changes else values[0]
    return members
