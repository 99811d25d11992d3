import numpy as np
import pytest
from reference import osqp_solution

from qpgym import QP, ProblemError
from qpgym.benchmarks.solver.checks import error_ratio
from qpgym.problems.slacks import slack_answer, with_slacks

INF = np.inf
# x₁ is pulled to 10 and x₂ to −10, and both rows are within ±1.
PULLED = QP(np.eye(2), [-10, 10], np.eye(2), [-1, -1], [1, 1], r=3)


@pytest.mark.parametrize(
    ("soft", "quadratic", "x", "penalty"),
    [
        (None, None, [1, -1], 0),
        (20, 2, [1, -1], 0),
        (1, None, [9, -9], 16),
        ([INF, 4], 3, [1, -2.25], 4 * 1.25 + 1.5 * 1.25**2),
        (None, [2, 0], [4, -1], 9),
    ],
)
def test_the_slack_problem_has_the_answer_worked_by_hand(soft, quadratic, x, penalty):
    qp, x = with_slacks(PULLED, soft, quadratic), np.array(x, float)
    found = osqp_solution(qp).x
    np.testing.assert_allclose(found[:2], x, atol=1e-6)
    assert qp.objective(found) == pytest.approx(PULLED.objective(x) + penalty)
    for point, passes in ((x, True), (x - 0.01, False), (x + 0.01, False)):
        lifted = slack_answer(PULLED, point, -PULLED.q - point, soft, quadratic)
        assert (error_ratio(qp, *lifted) <= 1) == passes


def test_a_held_row_has_a_hard_rows_tolerance_whatever_its_weight():
    x = np.array([1 + 1e-7, -1])
    lifted = slack_answer(PULLED, x, -PULLED.q - x, 1e6)
    assert error_ratio(with_slacks(PULLED, 1e6), *lifted) <= 1


@pytest.mark.parametrize("weight", [-1, np.nan, [1, 2, 3], "much"])
def test_a_bad_weight_is_refused(weight):
    for name in ("soft", "soft_quadratic"):
        with pytest.raises(ProblemError, match=f"{name} must"):
            with_slacks(PULLED, **{name: weight})
