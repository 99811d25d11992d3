"""CPLEX's LP text, which HiGHS parses. Needs the `lp` extra."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpgym.adapters.split_form import Rows, bound_rows, stack
from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.problems.formats import qps_text
from qpgym.problems.formats.qps_model import NO_INTEGERS, require_interval

_OLDEST_HIGHS = (1, 16, 1)
"""Up to 1.15, `x + 2 x` in the objective is read as 2 x. 1.16.0 prints to standard output."""
_OPTIONS = {
    "log_to_console": False,
    "infinite_cost": np.inf,
    "large_matrix_value": np.inf,
    "small_matrix_value": 1e-12,  # The least that it allows. It warns of what it drops.
}
_COMPLAINT = re.compile(r"^(WARNING|ERROR): +(.*)(?:\n.*-->.*:(\d+):\d+$)?", re.MULTILINE)


def read(content: bytes, name: str, warn: Callable[[str], None]) -> QP:
    """The file's constraints in order, then a row for each bounded variable."""
    model = _parse(content, warn)
    lp, hessian, n = model.lp_, model.hessian_, model.lp_.num_col_
    if n == 0:
        raise ProblemError("the file has no variables")
    if any(kind.name != "kContinuous" for kind in lp.integrality_):
        raise ProblemError(NO_INTEGERS)
    lb, ub = np.array(lp.col_lower_), np.array(lp.col_upper_)
    for variable, low, high in zip(lp.col_names_, lb, ub, strict=True):
        require_interval(variable, low, high)
    A = _by_columns(lp.a_matrix_, (lp.num_row_, n))
    rows = stack(Rows(A, np.array(lp.row_lower_), np.array(lp.row_upper_)), bound_rows(lb, ub))
    maximize = lp.sense_.name == "kMaximize"
    sign = -1.0 if maximize else 1.0
    P = sign * _by_columns(hessian, (n, n)) if hessian.dim_ else None
    return QP(P, sign * np.array(lp.col_cost_), *rows, sign * lp.offset_, name, maximize)


def _by_columns(matrix: Any, shape: tuple[int, int]) -> sp.csc_matrix:
    return sp.csc_matrix((matrix.value_, matrix.index_, matrix.start_), shape, dtype=np.float64)


def _parse(content: bytes, warn: Callable[[str], None]) -> Any:
    highs = _new_highs()
    # HiGHS reads only a file, in UTF-8, and says what is wrong only in its log.
    with tempfile.TemporaryDirectory() as folder:
        text, log = Path(folder, "problem.lp"), Path(folder, "log")
        with text.open("w", encoding="utf-8") as file:
            file.writelines(qps_text.lines(content))
        for option, value in (_OPTIONS | {"log_file": str(log)}).items():
            highs.setOptionValue(option, value)
        status = highs.readModel(str(text))
        highs.setOptionValue("log_file", "")  # Closes it.
        complaints: dict[str, list[str]] = {"WARNING": [], "ERROR": []}
        for kind, message, line in _COMPLAINT.findall(log.read_text("utf-8", "replace")):
            message = message.replace(str(text), "it")
            complaints[kind].append(f"line {line}: {message}" if line else message)
    if status.name == "kError":
        raise ProblemError(next(iter(complaints["ERROR"]), "HiGHS cannot read it"))
    for message in complaints["WARNING"]:
        warn(message)
    return highs.getModel()


def _new_highs() -> Any:
    oldest = ".".join(map(str, _OLDEST_HIGHS))
    advice = (
        f"an .lp file needs highspy {oldest} or later; "
        f'run `pip install "highspy>={oldest}"` (qpgym\'s extra `lp`)'
    )
    try:
        import highspy
    except ImportError:
        raise ProblemError(advice) from None
    highs = highspy.Highs()
    if (highs.versionMajor(), highs.versionMinor(), highs.versionPatch()) < _OLDEST_HIGHS:
        raise ProblemError(advice)
    return highs
