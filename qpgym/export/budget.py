"""Spends a budget of memory on an exported solver's cache."""

import numbers
from collections.abc import Callable

from qpgym.errors import ProblemError

_MOST_BYTES = 2**31 - 1  # So that the setting fits a 32-bit machine's size_t.
_HALVINGS = 8


def fit_cache(budget: object, memory_with: Callable[[int], int]) -> tuple[int, int]:
    """The core's `cache_bytes` that adds at most `budget` bytes, and the whole memory with it.

    The cache's indices come on top of the core's setting, so that is found by trying.
    """
    if isinstance(budget, bool) or not isinstance(budget, numbers.Integral) or int(budget) < 0:
        raise ProblemError(f"cache_bytes must be a whole number, at least 0, got {budget!r}")
    allowed = min(int(budget), _MOST_BYTES)
    least = memory_with(0)
    best, too_much, setting = (0, least), allowed, allowed
    for _ in range(_HALVINGS):
        if setting == best[0]:
            break
        if (memory := memory_with(setting)) <= least + allowed:
            best = setting, memory
        else:
            too_much = setting
        setting = (best[0] + too_much) // 2
    return best
