"""The lexical side of QPS: encodings, lines, fields and numbers."""

import codecs
import decimal
import io
import itertools
import math
from collections.abc import Iterator

from qpgym.errors import ProblemError

_BYTE_ORDER_MARKS = (  # UTF-32 comes first, since its mark can start with UTF-16's.
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_FIXED_FIELDS = (
    slice(0, 4),
    slice(4, 14),
    slice(14, 24),
    slice(24, 39),
    slice(39, 49),
    slice(49, None),
)
_MOST_FIELDS = 7
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")
_DECIMALS = decimal.Context(prec=60, traps=[])


def lines(content: bytes) -> Iterator[str]:
    """The decoded lines, whatever ends them."""
    return io.TextIOWrapper(io.BytesIO(content), _encoding(content), errors="replace")


def _encoding(content: bytes) -> str:
    for marks, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(marks):
            return encoding
    if 0 in content[:2]:  # The first character is ASCII, so one of its two bytes is zero.
        return "utf-16-le" if content[0] else "utf-16-be"
    try:
        content.decode()
    except UnicodeDecodeError:
        # Names are only labels, so any code page that keeps them apart gives the same problem.
        return "latin-1"
    return "utf-8"


def free_fields(line: str) -> list[str]:
    """Fields apart by white space."""
    return line.split(maxsplit=_MOST_FIELDS)


def fixed_fields(line: str) -> list[str]:
    """Fields by their columns, so that names may hold spaces."""
    card = line.expandtabs()
    return [field for columns in _FIXED_FIELDS if (field := card[columns].strip())]


def starts_at_field_3(line: str) -> bool:
    """Whether the columns of a code and a first name are blank."""
    return line[: _FIXED_FIELDS[2].start].strip(" ") == ""


def tabbed_fields(line: str) -> list[str]:
    """Fields apart by tabs, so that names may hold spaces."""
    return [field for part in line.split("\t", _MOST_FIELDS) if (field := part.strip())]


def number(text: str) -> float:
    """A value that may be infinite, with its exponent after E or D."""
    try:
        value = float(text)
    except ValueError:
        try:
            value = float(text.translate(_FORTRAN_EXPONENT))
        except ValueError:
            value = math.nan
    if math.isnan(value) or "_" in text:
        raise ProblemError(f"expected a number, got {quoted(text)}")
    return value


def is_number(text: str) -> bool:
    try:
        number(text)
    except ProblemError:
        return False
    return True


def finite_number(text: str) -> float:
    if math.isinf(value := number(text)):
        raise ProblemError(f"expected a finite number, got {quoted(text)}")
    return value


def range_end(start: float, width: str, direction: int) -> float:
    """start ± |width|, added in decimal. In binary, some intervals have no exact width."""
    step = _DECIMALS.create_decimal(width.translate(_FORTRAN_EXPONENT)).copy_abs()
    return float(_DECIMALS.fma(step, direction, _DECIMALS.create_decimal(repr(start))))


def range_width(start: float, end: float) -> str:
    """A width from which `range_end` gives exactly `end`."""
    direction = 1 if end > start else -1
    exact = _DECIMALS.subtract(*map(decimal.Decimal, (repr(end), repr(start)))).copy_abs()
    widths = (f"{decimal.Context(digits).normalize(exact):g}" for digits in range(17, 60))
    candidates = itertools.chain([repr(float(exact))], widths)
    return next(width for width in candidates if range_end(start, width, direction) == end)


def quoted(text: str) -> str:
    """A piece of the file, short and printable enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")
