"""Re-solves in which few rows change sides."""

import numpy as np
import pytest
from reference import assert_solved

import qpgym
from qpgym.problems import generate_stream


def re_solves(stream):
    solver = qpgym.Solver(stream[0])
    solver.solve()
    for step in range(1, len(stream)):
        solver.update(**stream.changes(step))
        yield stream[step], solver.solve()


@pytest.mark.parametrize(
    "family", ["condensed_mpc", "sparse_masses", "factor_portfolio", "dispatch"]
)
def test_new_vectors_seldom_need_a_factorization(family):
    solved = list(re_solves(generate_stream(family, seed=0, steps=30)))
    for qp, result in solved:
        assert_solved(qp, result)
    assert sum(result.factorizations for _, result in solved) <= 3
    warm, cold = np.mean([(r.iterations, qpgym.solve(qp).iterations) for qp, r in solved], axis=0)
    assert warm <= cold


def test_a_singular_P_costs_the_rows_no_digits():
    """The responses are then as large as 1/σ, and so is any rounding of a multiplier."""
    for qp, result in re_solves(generate_stream("dispatch", seed=2, steps=8)):
        rows, terms = qp.A @ result.x, abs(qp.A) @ abs(result.x)
        assert np.maximum(qp.l - rows, rows - qp.u).max() <= 1e-13 * terms.max()
