"""QPS and MPS text, and the part of SIF that they make up, in free or fixed form.

Where readers disagree on what a line means, it is an error here, never a guess.
"""

from collections.abc import Callable, Iterable, Iterator

from qpgym import limits
from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.problems.formats import qps_text
from qpgym.problems.formats.qps_model import Bound, LineError, Model, Row
from qpgym.problems.formats.qps_text import finite_number, number, quoted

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
_TAKE_AN_ARGUMENT = {"OBJSENSE", "OBJNAME", "QSECTION", *_UNSUPPORTED_SECTIONS}
_SENSES = {"MIN": False, "MINIMIZE": False, "MINIMISE": False}
_SENSES |= {"MAX": True, "MAXIMIZE": True, "MAXIMISE": True}
_INTEGERS = "integer and semi-continuous variables are not supported; qpgym solves continuous QPs"


def read(content: bytes, name: str) -> QP:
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
            return model.to_qp()
    # The form that got furthest is the file's own.
    raise max(faults, key=lambda fault: fault.line)


class _Parser:
    def __init__(self, name: str, split: Callable[[str], list[str]]) -> None:
        self.model = Model(name)
        self.split = split
        self.line = 0
        self.section = ""
        self.seen: set[str] = set()
        self.set_names: dict[str, str] = {}
        self.handlers: dict[str, Callable[[list[str]], None]] = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "COLUMNS": self._column,
            "RHS": self._rhs,
            "RANGES": self._range,
            "BOUNDS": self._bound,
            **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION"), self._quadratic),
        }
        self.headers = {"ENDATA", *self.handlers, *_UNSUPPORTED_SECTIONS}

    def parse(self, lines: Iterable[str]) -> Model:
        try:
            for text in lines:
                self.line += 1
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
        if section in _UNSUPPORTED_SECTIONS:
            raise ProblemError(f"{_UNSUPPORTED_SECTIONS[section]} are not supported")
        if section == "QSECTION" and argument not in ("", model.objective):
            raise ProblemError(
                f"{quoted(argument)} is not the objective; quadratic constraints are not supported"
            )
        kind = section
        if self.handlers.get(section) == self._quadratic:
            kind, model.quadratic_section = "quadratic", section
        if kind in self.seen:
            raise ProblemError(f"this is a second {kind} section")
        if section == "ENDATA":
            self._require_complete()
        self.seen.add(kind)
        self.section = section
        if argument and section != "QSECTION":
            self.handlers[section]([argument])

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
        fields = self._without_comment(fields, 2)
        if len(fields) != 2 or fields[0].upper() not in ("N", "E", "L", "G"):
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
            raise ProblemError(_INTEGERS)
        fields = self._without_comment(fields, 3)
        if len(fields) not in (3, 5):
            raise self._malformed(fields, "a variable, then one or two pairs of row and value")
        columns = self.model.columns
        column = columns.setdefault(fields[0], len(columns))
        limits.require("the number of variables", len(columns), "MAX_DIMENSION")
        for row, value in self._pairs(fields[1:]):
            self.model.linear.add(row.index, column, finite_number(value), self.line)

    def _rhs(self, fields: list[str]) -> None:
        for row, value in self._pairs_of_set(fields):
            if row.rhs is not None:
                raise ProblemError("this row's right-hand side was given before")
            row.rhs, row.line = (finite_number if row.kind == "N" else number)(value), self.line

    def _range(self, fields: list[str]) -> None:
        for row, value in self._pairs_of_set(fields):
            if row.width is not None or row.kind == "N":
                raise ProblemError("only a row of type E, L or G takes a range, and only one")
            number(value)
            row.width, row.line = value, self.line

    def _bound(self, fields: list[str]) -> None:
        kind, *rest = self._without_comment(fields, 3)
        kind = kind.upper()
        if kind in ("BV", "LI", "UI", "SC", "SI"):
            raise ProblemError(_INTEGERS)
        value = 0.0
        if rest and (kind in ("LO", "UP", "FX") or len(rest) == 3):
            value = number(rest.pop())
        if kind not in ("LO", "UP", "FX", "FR", "MI", "PL") or len(rest) not in (1, 2):
            raise self._malformed(fields, "LO, UP, FX, FR, MI or PL, a set, a variable and a value")
        self._known_column(name := rest.pop())
        self._require_one_set("".join(rest))
        bound = self.model.bounds.setdefault(name, Bound())
        if kind in bound.kinds:
            raise ProblemError(f"the {kind} bound of {quoted(name)} was given before")
        bound.kinds, bound.line = (*bound.kinds, kind), self.line
        if kind in ("LO", "FX", "FR", "MI"):
            bound.lower = value if kind in ("LO", "FX") else float("-inf")
        if kind in ("UP", "FX", "FR", "PL"):
            bound.upper = value if kind in ("UP", "FX") else float("inf")

    def _quadratic(self, fields: list[str]) -> None:
        fields = self._without_comment(fields, 3)
        if len(fields) not in (3, 5):
            raise self._malformed(fields, "two variables and a value")
        i = self._known_column(fields[0])
        for name, value in zip(fields[1::2], fields[2::2], strict=True):
            self.model.quadratic.add(i, self._known_column(name), finite_number(value), self.line)

    def _pairs_of_set(self, fields: list[str]) -> Iterator[tuple[Row, str]]:
        fields = self._without_comment(fields, 2)
        if not 2 <= len(fields) <= 5:
            raise self._malformed(fields, "a set, then one or two pairs of row and value")
        is_named = len(fields) % 2
        yield from self._pairs(fields[is_named:])
        self._require_one_set(fields[0] if is_named else "")

    def _pairs(self, fields: list[str]) -> Iterator[tuple[Row, str]]:
        return zip(map(self._known_row, fields[::2]), fields[1::2], strict=True)

    def _require_one_set(self, name: str) -> None:
        if (first := self.set_names.setdefault(self.section, name)) != name:
            raise ProblemError(
                f"{self.section} has two sets, {quoted(first)} and {quoted(name)}; keep one"
            )

    def _known_row(self, name: str) -> Row:
        if name not in self.model.rows:
            raise ProblemError(f"row {quoted(name)} is not declared in ROWS")
        return self.model.rows[name]

    def _known_column(self, name: str) -> int:
        if name not in self.model.columns:
            raise ProblemError(f"variable {quoted(name)} is not declared in COLUMNS")
        return self.model.columns[name]

    def _without_comment(self, fields: list[str], required: int) -> list[str]:
        """After the required fields, a $ starts a comment unless it starts a known name."""
        for index in range(required, len(fields)):
            field = fields[index]
            if field[0] == "$" and field not in self.model.rows and field not in self.model.columns:
                return fields[:index]
        return fields

    def _malformed(self, fields: list[str], expected: str) -> ProblemError:
        return ProblemError(f"{self.section} expects {expected}; got {quoted(' '.join(fields))}")
