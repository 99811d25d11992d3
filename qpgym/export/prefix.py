"""Which names an exported problem may take."""

import re
from collections.abc import Iterable

from qpgym.errors import ProblemError

DEFAULT_PREFIX = "qp"
_LONGEST = 40
_FORM = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")
_TAKEN = {
    "the core's own names start so": r"qpg(ym)?(_.*)?",
    # The folder is on the include path, where it comes before the system's.
    "its header would hide the C library's": (
        r"alloca|assert|complex|ctype|endian|errno|features|fenv|float|inttypes|iso646|limits"
        r"|locale|malloc|math|memory|newlib|pthread|sched|setjmp|signal|strings?|tgmath|threads"
        r"|time|[uw]char|unistd|wctype|arm_neon|\w*intrin|mm_malloc"
        r"|std(align|arg|atomic|bool|def|int|io|lib|noreturn)"
    ),
    "the example or CMake uses that name": r"main|example|m|all|clean|help|install|package|test",
    "Windows allows no file of that name": r"aux|con|nul|prn|(com|lpt)\d",
}


def check_prefix(prefix: object, core_files: Iterable[str]) -> None:
    """`core_files` has the stems of those that lie beside the problem's."""
    if not (isinstance(prefix, str) and _FORM.fullmatch(prefix) and len(prefix) <= _LONGEST):
        raise ProblemError(
            f"prefix must be a name such as arm or left_leg, got {prefix!r}: up to {_LONGEST} "
            "ASCII letters and digits, a letter first, with single underscores between them"
        )
    name = prefix.lower()  # Macros are in capitals, and some file systems ignore case.
    causes = [cause for cause, pattern in _TAKEN.items() if re.fullmatch(pattern, name)]
    if name in core_files:
        causes.append("the core has a file of that name")
    if causes:
        raise ProblemError(f"prefix cannot be {prefix!r}: {causes[0]}")
