"""Shared by the tests of problem files."""

import contextlib
import tracemalloc

import numpy as np
import pytest

from qpgym import QP, ProblemError

INF = np.inf


def every_kind_of_row():
    """Two-sided, free, equality, empty, one-sided and bound rows, in a file that maximizes."""
    return QP(
        [[2, 0.5, 0], [0.5, 1, 0], [0, 0, 0]],
        [1, -1 / 3, 0],
        [[1, 1, 0], [1, -1, 0], [2, 0, 1], [0, 0, 0], [0, 3, 1], [1, 0, 4], [1, 0, 0], [0, 1, 0]],
        [-0.1, -INF, 1, -1, -INF, 0.25, 0, -INF],
        [0.3, INF, 1, 1, 7, INF, 5, -0.05],
        r=2.5,
        name="every kind",
        maximize=True,
    )


def assert_same_problem(actual, expected):
    for part in "PA":
        np.testing.assert_array_equal(*(getattr(qp, part).toarray() for qp in (actual, expected)))
    for part in ("q", "l", "u", "r", "maximize"):
        np.testing.assert_array_equal(getattr(actual, part), getattr(expected, part), part)


@contextlib.contextmanager
def refused_within(megabytes, match):
    """Expect a ProblemError, raised before more than so much memory was taken."""
    tracemalloc.start()
    try:
        with pytest.raises(ProblemError, match=match):
            yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()
