"""MATLAB files, of level 5 (`save -v6` or `-v7`) or HDF5 (`-v7.3`)."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.problems.formats import arrays, mat5, mat73

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_HDF5_MARKS = (b"\x00\x02IM", b"\x02\x00MI")
_NEARLY_INFINITE = 0.999999e20
"""Eleven Maros–Mészáros files store an absent bound as a right-hand side plus or minus 1e20."""
_OTHER_SIDES = {"b", "h", "beq", "bineq", "lb", "ub"}


def read(content: bytes, name: str, warn: arrays.Warn) -> QP:
    mark = content[_HEADER_BYTES - 4 : _HEADER_BYTES]
    if mark in _HDF5_MARKS:
        with mat73.opened(content) as variables:
            return _problem(variables, name, warn)
    if mark not in _BYTE_ORDERS:
        raise ProblemError("it is not a MATLAB file of level 5; write it with save(..., '-v7')")
    variables = mat5.variables(memoryview(content)[_HEADER_BYTES:], _BYTE_ORDERS[mark])
    # The format has no end marker, so only a missing variable shows a cut between two.
    if {"P", "q"} <= variables.keys() and not _OTHER_SIDES & variables.keys():
        arrays.require_parts(variables, ("P", "q", "A", "l", "u"))
    return _problem(variables, name, warn)


def _problem(variables: arrays.Variables, name: str, warn: arrays.Warn) -> QP:
    bounds = {
        key: functools.partial(_bound, decode)
        for key, decode in variables.items()
        if key.rpartition(".")[2] in ("l", "u")
    }
    return arrays.problem_from({**variables, **bounds}, name, warn)


def _bound(decode: Callable[[], Any]) -> Any:
    if not isinstance(bound := decode(), np.ndarray):
        return bound
    return np.where(abs(bound) > _NEARLY_INFINITE, np.copysign(np.inf, bound), bound)
