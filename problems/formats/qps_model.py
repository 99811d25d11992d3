"""What a QPS file states, and the problem that this means."""

import dataclasses
import math
from array import array
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qpgym import limits
from qpgym.adapters.split_form import INFINITY, Rows, bound_rows, box_rows, stack
from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.problems.formats.qps_text import number, quoted, range_end

ROW_KINDS = ("N", "E", "L", "G")
NO_INTEGERS = "integer and semi-continuous variables are not supported; qpgym solves continuous QPs"


class LineError(ProblemError):
    """A fault, with the number of its line."""

    def __init__(self, line: int, message: object) -> None:
        super().__init__(f"line {line}: {message}")
        self.line = line


class Notes:
    """Warnings, of which a file gets the first of each kind and a count of the rest."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def add(self, kind: str, line: int, message: str) -> None:
        self._first.setdefault(kind, f"line {line}: {message}")
        self._counts[kind] += 1

    def __iter__(self) -> Iterator[str]:
        for kind, message in self._first.items():
            more = self._counts[kind] - 1
            yield f"{message} (and {more:,} more like it)" if more else message


class Entries:
    """A matrix's entries, with the line of each, at 20 bytes an entry."""

    def __init__(self) -> None:
        self.rows, self.columns, self.lines = array("i"), array("i"), array("i")
        self.values = array("d")

    def add(self, row: int, column: int, value: float, line: int) -> None:
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(value)
        self.lines.append(line)
        limits.require("the number of entries", len(self.values), "MAX_NONZEROS")

    def matrix(self, shape: tuple[int, int]) -> sp.csr_matrix:
        """Readers differ on whether a repeated entry adds or replaces, so it is an error."""
        positions = np.asarray(self.rows, np.int64) * shape[1] + self.columns
        repeated = np.ones(len(positions), bool)
        repeated[np.unique(positions, return_index=True)[1]] = False
        self.refuse(repeated, "this entry was given before")
        return sp.csr_matrix((self.values, (self.rows, self.columns)), shape=shape)

    def refuse(self, faulty: NDArray[np.bool_], message: str) -> None:
        if faulty.any():
            raise LineError(self.lines[int(faulty.argmax())], message)


@dataclasses.dataclass
class Row:
    index: int
    kind: str
    """N, E, L or G."""
    line: int
    """The last line that bears on its bounds."""
    rhs: float | None = None
    width: str | None = None

    def bounds(self) -> tuple[float, float]:
        rhs = self.rhs or 0.0
        if self.width is None:
            return -math.inf if self.kind == "L" else rhs, math.inf if self.kind == "G" else rhs
        width = number(self.width)
        direction = -1 if self.kind == "L" or (self.kind == "E" and width < 0) else 1
        is_finite = abs(width) < INFINITY and abs(rhs) < INFINITY
        end = range_end(rhs, self.width, direction) if is_finite else direction * math.inf
        return (rhs, end) if direction > 0 else (end, rhs)


@dataclasses.dataclass
class Bound:
    """What BOUNDS says of one variable."""

    lower: float | None = None
    upper: float | None = None
    line: int = 0

    def bounds(self) -> tuple[float, float]:
        upper = math.inf if self.upper is None else self.upper
        if self.lower is not None:
            return self.lower, upper
        # By the format's convention, a negative upper bound lifts the default lower bound of 0.
        return -math.inf if upper < 0 else 0.0, upper


@dataclasses.dataclass
class Model:
    name: str
    maximize: bool = False
    objective: str | None = None
    rows: dict[str, Row] = dataclasses.field(default_factory=dict)
    columns: dict[str, int] = dataclasses.field(default_factory=dict)
    bounds: dict[str, Bound] = dataclasses.field(default_factory=dict)
    linear: Entries = dataclasses.field(default_factory=Entries)
    quadratic: Entries = dataclasses.field(default_factory=Entries)
    quadratic_section: str = "QUADOBJ"
    notes: Notes = dataclasses.field(default_factory=Notes)

    def to_qp(self) -> QP:
        """The E, L and G rows in the file's order, then a row for each bounded variable."""
        n = len(self.columns)
        linear = self.linear.matrix((len(self.rows), n))
        constraints = {name: row for name, row in self.rows.items() if row.kind != "N"}
        A = linear[np.array([row.index for row in constraints.values()], np.intp)]
        unstated = Bound()
        variables = {name: self.bounds.get(name, unstated) for name in self.columns}
        rows = stack(Rows(A, *_intervals(constraints)), bound_rows(*_intervals(variables)))

        q, r = np.zeros(n), 0.0
        if self.objective is not None:
            objective = self.rows[self.objective]
            q, r = linear[objective.index].toarray().ravel(), 0.0 - (objective.rhs or 0.0)
        P = self._hessian(n)
        if self.maximize:
            P, q, r = -P, 0.0 - q, 0.0 - r
        return QP(P, q, *rows, r, self.name, self.maximize)

    def _hessian(self, n: int) -> sp.csr_matrix:
        """QUADOBJ lists one of each mirrored pair and QMATRIX both. QSECTION comes both ways."""
        entries, section = self.quadratic, self.quadratic_section
        given = entries.matrix((n, n))
        i, j = np.asarray(entries.rows, np.int64), np.asarray(entries.columns, np.int64)
        mirrored = (i != j) & np.isin(j * n + i, i * n + j)
        if section == "QUADOBJ":
            entries.refuse(mirrored, "QUADOBJ lists both this entry and its mirror; use QMATRIX")
        if section != "QMATRIX" and not mirrored.any():
            return given + sp.triu(given, 1).T + sp.tril(given, -1).T
        if len(i):
            mirrors = np.asarray(given[j, i]).ravel()
            entries.refuse(
                ~np.isclose(entries.values, mirrors, rtol=1e-12, atol=0),
                f"{section} lacks an equal entry across the diagonal; use QUADOBJ for one triangle",
            )
        return given / 2 + given.T / 2


def _intervals(
    items: Mapping[str, Row | Bound],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    lower, upper = np.empty((2, len(items)))
    for index, (name, item) in enumerate(items.items()):
        lower[index], upper[index] = bounds = item.bounds()
        try:
            require_interval(name, *bounds)
        except ProblemError as error:
            raise LineError(item.line, error) from None
    return lower, upper


def require_interval(name: str, low: float, high: float) -> None:
    if low > high or low >= INFINITY or high <= -INFINITY:
        try:
            box_rows(1, lb=[low], ub=[high])  # They may cross by rounding alone.
        except ProblemError:
            raise ProblemError(f"no value of {quoted(name)} lies in [{low}, {high}]") from None
