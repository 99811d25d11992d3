"""Turns what a decoder raises on a damaged file into an error that says so."""

from collections.abc import Iterator
from contextlib import contextmanager

from qpgym.errors import ProblemError


class DamageError(ProblemError):
    """The file is damaged, so the fault cannot be put down to an unrelated variable."""


@contextmanager
def reporting_damage(
    symptoms: tuple[type[Exception], ...], complaint: str = "it is truncated or corrupt"
) -> Iterator[None]:
    try:
        yield
    except ProblemError:
        raise
    except symptoms as error:
        raise DamageError(f"{complaint} ({error})") from error
