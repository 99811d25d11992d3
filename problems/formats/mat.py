"""MATLAB files, of level 5 (`save -v6` or `-v7`) or HDF5 (`-v7.3`)."""

import functools
from typing import Any

import numpy as np

from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.problems.formats import arrays, mat5, mat73
from qpgym.problems.formats.variables import Variable, Variables, Warn, require_parts

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_HDF5_MARKS = (b"\x00\x02IM", b"\x02\x00MI")
_NEARLY_INFINITE = 0.999999e20
"""Eleven Maros–Mészáros files store an absent bound as a right-hand side plus or minus 1e20."""
_OTHER_SIDES = {"b", "h", "beq", "bineq", "h_l", "h_u", *arrays.LOWER_BOUNDS, *arrays.UPPER_BOUNDS}


def read(content: bytes, name: str, warn: Warn) -> QP:
    mark = content[_HEADER_BYTES - 4 : _HEADER_BYTES]
    if mark in _HDF5_MARKS:
        with mat73.opened(content) as variables:
            return _problem(variables, name, warn)
    if mark not in _BYTE_ORDERS:
        raise ProblemError("it is not a MATLAB file of level 5; write it with save(..., '-v7')")
    variables = mat5.variables(memoryview(content)[_HEADER_BYTES:], _BYTE_ORDERS[mark])
    # The format has no end marker, so only a missing variable shows a cut between two.
    names = variables.keys()
    if {"P", "q"} <= names and not (_OTHER_SIDES & names or {"C", "l", "u"} <= names):
        require_parts(variables, ("P", "q", "A", "l", "u"))
    return _problem(variables, name, warn)


def _problem(variables: Variables, name: str, warn: Warn) -> QP:
    bounds = {
        key: Variable(functools.partial(_bound, variable), variable.shape)
        for key, variable in variables.items()
        if key.rpartition(".")[2] in ("l", "u")
    }
    return arrays.problem_from({**variables, **bounds}, name, warn)


def _bound(variable: Variable) -> Any:
    if not isinstance(bound := variable(), np.ndarray):
        return bound
    return np.where(abs(bound) > _NEARLY_INFINITE, np.copysign(np.inf, bound), bound)
