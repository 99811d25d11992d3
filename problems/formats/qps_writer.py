"""Free-form QPS that reads back to the same numbers, with the same rows in the same order."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpgym.adapters.split_form import INFINITY
from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.problems.formats.qps_text import range_width

VERSION = 1


class _Row(NamedTuple):
    kind: str
    rhs: float
    width: str | None = None


def write(qp: QP) -> bytes:
    return "".join(f"{line}\n" for line in _lines(qp)).encode(errors="replace")


def _lines(qp: QP) -> Iterator[str]:
    sign = -1.0 if qp.maximize else 1.0
    intervals = list(zip(qp.l.tolist(), qp.u.tolist(), strict=True))
    bounded = _trailing_bounds(qp)
    m = qp.m - len(bounded)
    rows = [_row(*interval) for interval in intervals[:m]]

    yield f"* Written by qpgym, QPS layout version {VERSION}"
    yield f"NAME          {' '.join(qp.name.split())}".rstrip()
    if qp.maximize:
        yield from ("OBJSENSE", "    MAX")
    yield from ("ROWS", " N  obj")
    yield from (f" {row.kind}  c{i}" for i, row in enumerate(rows))
    yield "COLUMNS"
    for j, entries in enumerate(_columns(qp.A[:m])):
        if qp.q[j] or not entries:  # Only an entry declares a variable.
            yield _card(f"x{j}", "obj", sign * qp.q[j] + 0.0)
        yield from (_card(f"x{j}", f"c{i}", value) for i, value in entries)
    yield "RHS"
    if qp.r:
        yield _card("rhs", "obj", -sign * qp.r)
    yield from (_card("rhs", f"c{i}", row.rhs) for i, row in enumerate(rows) if row.rhs)
    if any(row.width for row in rows):
        yield "RANGES"
        yield from (_card("range", f"c{i}", row.width) for i, row in enumerate(rows) if row.width)
    yield "BOUNDS"
    bounds = dict(zip(bounded, intervals[m:], strict=True))
    for j in range(qp.n):
        for kind, value in _bound_entries(*bounds.get(j, (-math.inf, math.inf))):
            yield _card("bound", f"x{j}", value, kind)
    if qp.P.nnz:
        yield "QUADOBJ"
        for j, entries in enumerate(_columns(sp.tril(qp.P, format="csc"))):
            yield from (_card(f"x{j}", f"x{i}", sign * value) for i, value in entries)
    yield "ENDATA"


def _trailing_bounds(qp: QP) -> list[int]:
    """The variables whose bounds are the last rows of A, just as the reader would put them."""
    A = qp.A.tocsr()
    variables = [qp.n]
    for i in reversed(range(qp.m)):
        start, stop = A.indptr[i : i + 2]
        is_unit = stop - start == 1 and A.data[start] == 1 and A.indices[start] < variables[-1]
        if not is_unit or (np.isinf(qp.l[i]) and np.isinf(qp.u[i])):
            break
        variables.append(int(A.indices[start]))
    return variables[:0:-1]


def _row(lower: float, upper: float) -> _Row:
    if lower == upper:
        return _Row("E", lower)
    if lower == -math.inf:
        # Readers drop a row of type N, so a free row gets an infinite right-hand side.
        return _Row("L", min(upper, 1e30))
    if upper == math.inf:
        return _Row("G", lower)
    # Starting from the end nearer zero keeps both ends accurate in readers that add in binary.
    kind, start, end = ("G", lower, upper) if abs(lower) <= abs(upper) else ("L", upper, lower)
    width = range_width(start, end)
    if float(width) >= INFINITY:
        raise ProblemError(f"QPS would read the range [{lower}, {upper}] as infinite; use .npz")
    return _Row(kind, start, width)


def _bound_entries(lower: float, upper: float) -> Iterator[tuple[str, float | str]]:
    if lower == upper:
        yield "FX", lower
        return
    if lower == -math.inf:
        yield "FR" if upper == math.inf else "MI", ""
    elif lower != 0:
        yield "LO", lower
    if upper != math.inf:
        yield "UP", upper


def _columns(matrix: sp.csc_matrix) -> Iterator[list[tuple[int, float]]]:
    for start, stop in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        rows, values = matrix.indices[start:stop], matrix.data[start:stop]
        yield list(zip(rows.tolist(), values.tolist(), strict=True))


def _card(first: str, second: str, value: float | str, kind: str = "") -> str:
    return f" {kind:2} {first:8}  {second:8}  {value}".rstrip()
