"""QPS and MPS text, and the part of SIF that they make up, in free or fixed form.

Where readers disagree on what a line means, it is an error or a warning here, never a silent guess.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

from qpgym import limits
from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.problems.formats import qps_text
from qpgym.problems.formats.qps_comments import is_all_comment, leaves_only_a_name, without_comment
from qpgym.problems.formats.qps_model import NO_INTEGERS, ROW_KINDS, Bound, LineError, Model, Row
from qpgym.problems.formats.qps_text import finite_number, is_number, number, quoted

_SYNONYMS = {
    "OBJSENS": "OBJSENSE",
    "GROUPS": "ROWS",
    "CONSTRAINTS": "ROWS",
    "VARIABLES": "COLUMNS",
    "CONSTANTS": "RHS",
    "HESSIAN": "QUADOBJ",
    "QUADS": "QUADOBJ",
    "QUADRATIC": "QUADOBJ",
}
_UNSUPPORTED_SECTIONS = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cone constraints",
    "INDICATORS": "indicator constraints",
    "SOS": "special ordered sets",
}
_ROW_POOLS = ("LAZYCONS", "USERCUTS")
"""Rows that a search over integers may hold back. To a continuous problem they are just rows."""
_MAY_REPEAT = {*_ROW_POOLS, *_UNSUPPORTED_SECTIONS}
_TAKE_AN_ARGUMENT = {"OBJSENSE", "OBJNAME", "QSECTION", *_MAY_REPEAT}
_SENSES = {"MIN": False, "MINIMIZE": False, "MINIMISE": False}
_SENSES |= {"MAX": True, "MAXIMIZE": True, "MAXIMISE": True}


def read(content: bytes, name: str, warn: Callable[[str], None]) -> QP:
    """A file does not say which form it is in, so each is tried on the whole of it."""
    forms = [qps_text.free_fields, qps_text.fixed_fields]
    if b"\t" in content:
        forms.append(qps_text.tabbed_fields)
    faults = []
    for split in forms:
        try:
            model = _Parser(name, split).parse(qps_text.lines(content))
        except LineError as fault:
            faults.append(fault.with_traceback(None))
        else:
            for note in model.notes:
                warn(note)
            return model.to_qp()
    # The form that got furthest is the file's own.
    raise max(faults, key=lambda fault: fault.line)


def starts_a_file(head: bytes) -> bool:
    """Whether this opens as MPS does, and gets as far as a row."""
    lines = (line.upper().split() for line in qps_text.lines(head) if line[0] not in "*$")
    words = [_SYNONYMS.get(line[0], line[0]) for line in lines if line]
    has_a_row = any(a == "ROWS" and b in ROW_KINDS for a, b in itertools.pairwise(words))
    return has_a_row and words[0] in ("NAME", "OBJSENSE", "OBJNAME", "ROWS")


class _Parser:
    def __init__(self, name: str, split: Callable[[str], list[str]]) -> None:
        self.model = Model(name)
        self.split = split
        self.line, self.text = 0, ""
        self.section = ""
        self.seen: set[str] = set()
        self.first_set: str | None = None
        self.last_set: str | None = None
        self.last_column: str | None = None
        self.handlers: dict[str, Callable[[list[str]], None]] = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            **dict.fromkeys(("ROWS", *_ROW_POOLS), self._row),
            "COLUMNS": self._column,
            "RHS": self._rhs,
            "RANGES": self._range,
            "BOUNDS": self._bound,
            **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION"), self._quadratic),
            **dict.fromkeys(_UNSUPPORTED_SECTIONS, self._unsupported),
        }
        self.headers = {"ENDATA", *self.handlers}

    def parse(self, lines: Iterable[str]) -> Model:
        try:
            for text in lines:
                self.line, self.text = self.line + 1, text
                self._read_line(text)
            if self.section != "ENDATA":
                raise ProblemError("the file ends without ENDATA; it may be truncated")
        except ProblemError as error:
            raise LineError(max(self.line, 1), error) from None
        return self.model

    def _read_line(self, text: str) -> None:
        words = qps_text.free_fields(text)
        if not words or text[0] == "*" or words == ["\x1a"]:  # DOS ends a file with Ctrl-Z.
            if not self.section and text.upper().startswith("*SENSE:MAX"):
                self.model.maximize = True  # PuLP states the sense only in this comment.
            return
        if is_all_comment(text, words, self.model):
            return
        keyword = words[0].upper()
        keyword = _SYNONYMS.get(keyword, keyword)
        if self.section == "ENDATA":
            raise ProblemError("the file goes on after ENDATA")
        if keyword == "NAME" and "ROWS" not in self.seen:
            self.model.name = text.strip()[len("NAME") :].strip() or self.model.name
        elif keyword in self.headers and (
            len(words) == 1 or (keyword in _TAKE_AN_ARGUMENT and not text[0].isspace())
        ):
            self._start_section(keyword, text.strip()[len(words[0]) :].strip())
        elif self.section in ("OBJSENSE", "OBJNAME"):
            self.handlers[self.section]([text.strip()])
        elif self.section and (len(words) > 1 or text[0].isspace()):
            self.handlers[self.section](self.split(text))
        else:
            raise ProblemError(f"expected a section of MPS or QPS, got {quoted(text.strip())}")

    def _start_section(self, section: str, argument: str) -> None:
        model = self.model
        if section == "QSECTION" and argument not in ("", model.objective):
            raise ProblemError(
                f"{quoted(argument)} is not the objective; quadratic constraints are not supported"
            )
        kind = section
        if self.handlers.get(section) == self._quadratic:
            kind, model.quadratic_section = "quadratic", section
        if kind in self.seen and kind not in _MAY_REPEAT:
            raise ProblemError(f"this is a second {kind} section")
        if section == "ENDATA":
            self._require_complete()
        self.seen.add(kind)
        self.section, self.first_set, self.last_set = section, None, None
        if argument and section in ("OBJSENSE", "OBJNAME"):
            self.handlers[section]([argument])

    def _unsupported(self, fields: list[str]) -> None:
        """Some writers emit such a section when it is empty, so only its content is a fault."""
        raise ProblemError(f"{_UNSUPPORTED_SECTIONS[self.section]} are not supported")

    def _require_complete(self) -> None:
        if not self.model.columns:
            raise ProblemError("the file has no variables")
        name = self.model.objective
        if name is not None and self._known_row(name).kind != "N":
            raise ProblemError(f"the objective {quoted(name)} must be a row of type N")
        if "OBJSENSE" in self.seen and "sense" not in self.seen:
            raise ProblemError("OBJSENSE is not followed by MIN or MAX")

    def _sense(self, fields: list[str]) -> None:
        if fields[0].upper() not in _SENSES or "sense" in self.seen:
            raise ProblemError(f"OBJSENSE takes one MIN or MAX, got {quoted(fields[0])}")
        self.seen.add("sense")
        self.model.maximize = _SENSES[fields[0].upper()]

    def _objective_name(self, fields: list[str]) -> None:
        self.model.objective = fields[0]

    def _row(self, fields: list[str]) -> None:
        fields = without_comment(fields, 2, self.model)
        if len(fields) != 2 or fields[0].upper() not in ROW_KINDS:
            raise self._malformed(fields, "N, E, L or G, then a row's name")
        kind, name, rows = fields[0].upper(), fields[1], self.model.rows
        if name in rows:
            raise ProblemError(f"row {quoted(name)} was declared before")
        rows[name] = Row(len(rows), kind, self.line)
        if kind == "N" and self.model.objective is None:
            self.model.objective = name
        limits.require("the number of constraints", len(rows) - 1, "MAX_DIMENSION")

    def _column(self, fields: list[str]) -> None:
        if len(fields) == 3 and fields[2].strip("'\"").upper() == "INTORG":
            raise ProblemError(NO_INTEGERS)
        fields = without_comment(fields, 1, self.model)
        if len(fields) in (2, 4) and self.last_column and qps_text.starts_at_field_3(self.text):
            fields = [self.last_column, *fields]  # A blank name repeats the one before.
        if len(fields) not in (3, 5) and not leaves_only_a_name(self.text, fields):
            raise self._malformed(fields, "a variable, then one or two pairs of row and value")
        self.last_column = fields[0]
        column = self._declare(fields[0])
        for row, value in self._pairs(fields[1:]):
            self.model.linear.add(row.index, column, finite_number(value), self.line)

    def _rhs(self, fields: list[str]) -> None:
        for row, value in self._pairs_of_set(fields):
            if row.rhs is not None:
                raise ProblemError("this row's right-hand side was given before")
            row.rhs = (finite_number if self._is_objective(row) else number)(value)
            row.line = self.line

    def _range(self, fields: list[str]) -> None:
        for row, value in self._pairs_of_set(fields):
            if row.width is not None:
                raise ProblemError("this row's range was given before")
            if self._is_objective(row):
                self._note("range", "ignored a range on the objective")
            row.width, row.line = value, self.line

    def _bound(self, fields: list[str]) -> None:
        kind, *rest = without_comment(fields, 2, self.model)
        kind, columns = kind.upper(), self.model.columns
        if kind in ("BV", "LI", "UI", "SC", "SI"):
            raise ProblemError(NO_INTEGERS)
        if leaves_only_a_name(self.text, rest) and rest[0] not in columns:
            return
        value = 0.0
        # FR, MI and PL may have a value too, which must not pass for a new variable.
        ends_in_a_value = len(rest) == 3 or (
            len(rest) == 2 and rest[0] in columns and rest[1] not in columns and is_number(rest[1])
        )
        if rest and (kind in ("LO", "UP", "FX") or ends_in_a_value):
            value = number(rest.pop())
        if kind not in ("LO", "UP", "FX", "FR", "MI", "PL") or len(rest) not in (1, 2):
            raise self._malformed(fields, "LO, UP, FX, FR, MI or PL, a set, a variable and a value")
        name = rest.pop()
        if not rest and name == self.last_set and name not in columns:
            raise self._malformed(fields, "a variable after the set's name")
        if self._in_first_set("".join(rest)):
            lower = {"LO": value, "FX": value, "FR": -math.inf, "MI": -math.inf}.get(kind)
            upper = {"UP": value, "FX": value, "FR": math.inf, "PL": math.inf}.get(kind)
            self._set_bound(name, lower, upper)

    def _set_bound(self, name: str, lower: float | None, upper: float | None) -> None:
        self._variable(name)
        old = self.model.bounds.get(name, Bound())
        new = self.model.bounds[name] = Bound(
            old.lower if lower is None else lower, old.upper if upper is None else upper, self.line
        )
        restated = None not in (old.lower, lower) or None not in (old.upper, upper)
        if restated and new.bounds() != old.bounds():
            self._note(
                "bound",
                f"a bound of {quoted(name)} was stated before; took this one, which gives "
                f"{list(new.bounds())}, where Gurobi and HiGHS keep the first",
            )

    def _quadratic(self, fields: list[str]) -> None:
        fields = without_comment(fields, 1, self.model)
        if len(fields) not in (3, 5) and not leaves_only_a_name(self.text, fields):
            raise self._malformed(fields, "two variables and a value")
        for name, value in zip(fields[1::2], fields[2::2], strict=True):
            i, j = self._variable(fields[0]), self._variable(name)
            self.model.quadratic.add(i, j, finite_number(value), self.line)

    def _pairs_of_set(self, fields: list[str]) -> list[tuple[Row, str]]:
        fields = without_comment(fields, 1, self.model)
        if leaves_only_a_name(self.text, fields) and fields[0] not in self.model.rows:
            return []
        if not 2 <= len(fields) <= 5:
            raise self._malformed(fields, "a set, then one or two pairs of row and value")
        is_named = len(fields) % 2
        pairs = list(self._pairs(fields[is_named:]))
        for _, value in pairs:
            number(value)
        return pairs if self._in_first_set(fields[0] if is_named else "") else []

    def _pairs(self, fields: list[str]) -> Iterator[tuple[Row, str]]:
        return zip(map(self._known_row, fields[::2]), fields[1::2], strict=True)

    def _in_first_set(self, name: str) -> bool:
        """A blank name repeats the one before."""
        self.last_set = name or self.last_set or ""
        if self.first_set is None:
            self.first_set = self.last_set
        if self.last_set != self.first_set:
            self._note(
                self.section,
                f"{self.section} has several sets; took the first, {quoted(self.first_set)}, "
                f"and ignored this line of {quoted(self.last_set)}",
            )
        return self.last_set == self.first_set

    def _known_row(self, name: str) -> Row:
        if name not in self.model.rows:
            raise ProblemError(f"row {quoted(name)} is not declared in ROWS")
        return self.model.rows[name]

    def _is_objective(self, row: Row) -> bool:
        return row.kind == "N" and row is self.model.rows.get(self.model.objective or "")

    def _declare(self, name: str) -> int:
        columns = self.model.columns
        column = columns.setdefault(name, len(columns))
        limits.require("the number of variables", len(columns), "MAX_DIMENSION")
        return column

    def _variable(self, name: str) -> int:
        """Writers leave a variable with no linear term out of COLUMNS. So does a misspelling."""
        if name in self.model.columns:
            return self.model.columns[name]
        self._note("variable", f"{quoted(name)} is not in COLUMNS; took it as a further variable")
        return self._declare(name)

    def _note(self, kind: str, message: str) -> None:
        self.model.notes.add(kind, self.line, message)

    def _malformed(self, fields: list[str], expected: str) -> ProblemError:
        return ProblemError(f"{self.section} expects {expected}; got {quoted(' '.join(fields))}")
