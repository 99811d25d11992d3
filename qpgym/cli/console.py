"""Output that any console can show."""

import codecs
import io
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_SPELL = "qpgym-spell"
_SYMBOLS = {"−": "-", "–": "-", "—": "-", "×": "x", "±": "+/-", "≤": "<=", "≥": ">=", "∞": "inf"}
_SYMBOLS |= {"µ": "u", "½": "1/2", "‖": "||", "·": "*", "•": "*", "→": "->", "’": "'", "≈": "~"}


@contextmanager
def readable_output(command: str) -> Iterator[None]:
    """Spell out what the console's encoding lacks, and show a warning as one line."""

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        print(f"{command}: warning: {message}", file=sys.stderr)

    codecs.register_error(_SPELL, _spell)
    with warnings.catch_warnings(), ExitStack() as restore:
        warnings.showwarning = show_warning
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper) and not _is_lossless(stream):
                restore.callback(stream.reconfigure, errors=stream.errors)
                stream.reconfigure(errors=_SPELL)
        yield


def _is_lossless(stream: io.TextIOWrapper) -> bool:
    """Whether it can write every character, and the bytes of any file name."""
    return codecs.lookup(stream.encoding).name == "utf-8" and stream.errors != "strict"


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    match unicodedata.name(character, "").split():
        case ["GREEK", "SMALL", "LETTER", letter]:
            return letter.lower()
        case ["BOX", "DRAWINGS", _, direction]:
            return {"HORIZONTAL": "-", "VERTICAL": "|"}.get(direction, "+")
        case ["BOX", "DRAWINGS", *_]:
            return "+"
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (plain or character.encode("ascii", "backslashreplace")).decode()
