import numpy as np
import pytest
import torch
from reference import osqp_solution
from torch.autograd import gradcheck

import qpgym
from qpgym import QP, ProblemError
from qpgym.adapters.torch import UnsolvedError, solve_qp
from qpgym.problems import generate

INF = float("inf")


def random_parts(batched="PqAlu", seed=0, count=3, n=4, m=6):
    generator = torch.Generator().manual_seed(seed)

    def draw(name, *shape):
        shape = (count, *shape) if name in batched else shape
        return torch.randn(shape, dtype=torch.float64, generator=generator)

    M = draw("P", n, n)
    parts = M @ M.mT + torch.eye(n), 4 * draw("q", n), draw("A", m, n)
    parts += -0.1 - draw("l", m).abs(), 0.1 + draw("u", m).abs()
    return [part.requires_grad_() for part in parts]


def doubles(*values):
    return [torch.tensor(value, dtype=torch.float64, requires_grad=True) for value in values]


def ending_in_the_barrier():
    """Its y is then not exactly 0 on any row."""
    problems = (generate("random_qp", seed, 200) for seed in range(100))
    return next(qp for qp in problems if qpgym.solve(qp).stage == "barrier")


@pytest.mark.parametrize("batched", ["", "q", "PA", "lu", "PqAlu"])
def test_gradcheck_with_two_sided_rows(batched):
    parts = random_parts(batched)
    assert gradcheck(solve_qp, parts)
    gradients = torch.autograd.grad(solve_qp(*parts).sum(), parts)
    assert all(gradient.isfinite().all() for gradient in gradients) and gradients[2].any()


@pytest.mark.parametrize("seed", range(3))
def test_gradcheck_with_equalities_and_one_sided_rows(seed):
    def layer(P, q, A, b, h):
        l = torch.cat([b[:, :2] / 9, torch.full((3, 4), -INF)], dim=1)
        return solve_qp(P, q, A, l, torch.cat([b[:, :2] / 9, h[:, 2:]], dim=1))

    assert gradcheck(layer, random_parts(seed=seed))


def test_gradcheck_with_absent_parts_and_a_scalar_bound():
    P, q, A, _, u = random_parts("q")
    assert gradcheck(solve_qp, (P, q))
    assert gradcheck(lambda q, bound: solve_qp(P, q, A, -bound, bound), (q, *doubles(0.3)))
    assert gradcheck(lambda q, A, u: solve_qp(None, q, A, -u, u), (q, A, u))


@pytest.mark.parametrize("family", ["random_qp", "portfolio", "control", "lasso", "svm", "barrier"])
@pytest.mark.parametrize("cost", [1, 1e-7])
def test_gradients_match_a_dense_kkt_solve_on_osqps_active_set(family, cost):
    qp = ending_in_the_barrier() if family == "barrier" else generate(family)
    P, A, active = qp.P.toarray(), qp.A.toarray(), abs(osqp_solution(qp).y) > 1e-7
    active |= qp.l == qp.u
    weights = np.random.default_rng(0).standard_normal(qp.n)
    K = np.block([[P, A[active].T], [A[active], np.zeros((active.sum(),) * 2)]])
    expected = np.linalg.lstsq(K, np.pad(-weights, (0, active.sum())))[0][: qp.n]
    (q,) = doubles(qp.q)
    solve_qp(cost * P, cost * q, A, qp.l, qp.u).backward(torch.tensor(weights))
    np.testing.assert_allclose(q.grad, expected, atol=1e-6)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_type_is_kept_and_the_answer_is_osqps(dtype):
    parts = [part.detach().to(dtype).requires_grad_() for part in random_parts()]
    x = solve_qp(*parts)
    x.sum().backward()
    assert x.shape == (3, 4) and {x.dtype, *(part.grad.dtype for part in parts)} == {dtype}
    expected = osqp_solution(QP(*(part[1].detach().double().numpy() for part in parts)))
    np.testing.assert_allclose(x[1].detach(), expected.x, atol=1e-5)


def test_repeated_rows_share_their_gradient():
    q, u = doubles([-5.0], [1.0, 1.0])
    solve_qp([[1.0]], q, [[1.0], [1.0]], None, u).backward()
    assert u.grad.tolist() == pytest.approx([0.5, 0.5]) and q.grad == pytest.approx(0, abs=1e-9)


def test_a_row_that_only_touches_gives_one_of_the_one_sided_derivatives():
    q, u = doubles([-1.0], [1.0])
    solve_qp([[1.0]], q, [[1.0]], None, u).backward()
    assert (round(q.grad.item(), 6), round(u.grad.item(), 6)) in ((-1, 0), (0, 1))


def test_a_direction_in_which_x_is_free_warns_and_adds_no_gradient():
    (q,) = doubles([-1.0, -1.0])
    with pytest.warns(UserWarning, match="many answers"):
        solve_qp([[1.0, 1.0], [1.0, 1.0]], q)[0].backward()
    np.testing.assert_allclose(q.grad, -np.linalg.pinv(np.ones((2, 2)))[0], atol=1e-3)


def test_an_unsolved_problem_raises_or_is_nan_aloud():
    P, l = doubles([[1.0]], [[1.0, 0], [3, 0], [1.5, 0]])
    rest = [0.0], [[1.0], [1.0]], l, [4.0, 2]
    with pytest.raises(UnsolvedError, match=r"1 of 3 .* problem 1 is primal_infeasible"):
        solve_qp(P, *rest)
    with pytest.warns(UserWarning, match="add no gradient"):
        x = solve_qp(P, *rest, unsolved="nan")
    assert x.isnan().ravel().tolist() == [False, True, False]
    (x**2).sum().backward()
    np.testing.assert_allclose(l.grad, [[2, 0], [0, 0], [3, 0]], atol=1e-7)
    with pytest.raises(UnsolvedError, match="max_iter"):
        solve_qp(*random_parts(), max_iter=1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((torch.eye(2).to_sparse(), torch.ones(2)), "P must be real and dense"),
        ((torch.eye(2), torch.ones(1, 1, 2)), "q must have 1 or 2 axes"),
        ((torch.ones(2, 3), torch.ones(2)), "P must have shape"),
        ((-torch.eye(2), torch.ones(2)), "not convex"),
        ((torch.eye(2), "ab"), "q must be a dense tensor"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(ProblemError, match=cause):
        solve_qp(*arguments)
