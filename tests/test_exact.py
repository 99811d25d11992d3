"""The exact checker, on cases worked by hand."""

import numpy as np
import pytest
from exact import worst_ratio

from qpgym import QP

INF = np.inf
CAPPED = QP([[1]], [-3], [[1]], [-INF], [1])
AT_ZERO = QP(np.eye(2), [-1, 0], [[0, 1]], [0], [0])


@pytest.mark.parametrize(
    ("qp", "x", "y", "ratio"),
    [
        (CAPPED, [1], [2], 0),
        (CAPPED, [1], [2 + 12e-6], 2),  # The terms are 1, 3 and 2.
        (CAPPED, [1 - 1e-6], [2 + 1e-6], 0.5),  # A multiplier on a row that is slack.
        (CAPPED, [3], [0], 5e5),
        (CAPPED, [4], [-1], INF),  # It pushes on a bound that is absent.
        (CAPPED, [np.nan], [2], INF),
        (AT_ZERO, [1, 0], [0], 0),
        (AT_ZERO, [1, 1e-300], [-1e-300], 1e6),
        (AT_ZERO, [1, 0], [5e-324], 1e6),
    ],
)
def test_ratios(qp, x, y, ratio):
    assert worst_ratio(qp, x, y) == pytest.approx(ratio, rel=1e-4)


def test_only_a_constant_may_be_a_rounded_zero():
    qp = QP([[1]], [0], [[1]], [0.1 + 0.2 - 0.3], [1])
    assert worst_ratio(qp, [0], [0]) == 0
    assert worst_ratio(qp, [0], [0], rounded_zero=0) == pytest.approx(1e6)
    assert worst_ratio(qp, [-1e-20], [0]) > 1


def test_it_sees_what_floating_point_rounds_away():
    qp = QP(None, [0, 0], [[1, 1]], [1], [1])
    assert worst_ratio(qp, [1, 2**-60], [0], eps=2**-62) == pytest.approx(2)
