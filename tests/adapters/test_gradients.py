"""A gradient is right or it raises, at any order and under any transform."""

import warnings

import numpy as np
import pytest
import scipy.linalg
import torch
from torch.autograd import functional, gradcheck, gradgradcheck
from torch.func import grad, hessian, jacfwd, jacrev, vmap

import qpgym
from qpgym.adapters.torch import UnsolvedError, solve_qp
from qpgym.problems import families, generate

INF = float("inf")


def tensor(value):
    return torch.tensor(np.array(value, float), requires_grad=True)


def random_parts(count=2):
    rng = np.random.default_rng(3)
    M, room = rng.standard_normal((3, 3)), rng.uniform(0.1, 0.6, (2, 4))
    parts = M @ M.T + np.eye(3), 4 * rng.standard_normal((count, 3)), rng.standard_normal((4, 3))
    return [tensor(part) for part in (*parts, -room[0], room[1])]


@pytest.mark.parametrize("angle", [1e-2, 1e-4, 1e-6])
def test_nearly_parallel_rows(angle):
    b = tensor([1, 1 + angle])
    solve_qp(np.eye(2), np.zeros(2), [[1, 0], [1, angle]], b, b)[1].backward()
    np.testing.assert_allclose(b.grad, [-1 / angle, 1 / angle], rtol=1e-5)


@pytest.mark.parametrize(("points", "order"), [(200, 2), (600, 2), (150, 3)])
def test_a_projection_on_polynomials(points, order):
    b = tensor(np.sin(np.arange(points)))
    solve_qp(np.eye(points), -b, np.diff(np.eye(points), order, 0), 0, 0)[0].backward()
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, points), order))[0]
    np.testing.assert_allclose(b.grad, basis @ basis[0], atol=1e-6)


def dense_gradient(P, active, weights):
    free = scipy.linalg.null_space(active / abs(active).max(1, keepdims=True).clip(1e-300))
    return -free @ scipy.linalg.pinvh(free.T @ P @ free, 1e-11 * abs(P).max()) @ free.T @ weights


@pytest.mark.parametrize("family", families())
def test_every_family_matches_a_dense_solve(family):
    compared = 0
    for seed in range(3):
        qp = generate(family, seed)
        P, A, answer = qp.P.toarray(), qp.A.toarray(), qpgym.solve_batch([qp], polish=True)
        slack = np.minimum(A @ answer.x[0] - qp.l, qp.u - A @ answer.x[0])
        pushed = (qp.l == qp.u) | (abs(answer.y[0]) > abs(slack) + 1e-12)
        # Only a loss that no free direction changes has a gradient.
        weights = P @ np.random.default_rng(seed).standard_normal(qp.n) + qp.q
        expected, other_side = (
            P @ dense_gradient(P, A[rows], weights) for rows in (pushed, pushed | (slack < 1e-9))
        )
        close = 1e-4 * abs(expected).max() + 1e-7 * abs(weights).max()
        if abs(expected - other_side).max() > close:
            continue  # A row touches without pushing, so the two sides have different slopes.
        q = tensor(qp.q)
        with warnings.catch_warnings(action="ignore"):
            solve_qp(P, q, A, qp.l, qp.u).backward(torch.tensor(weights))
        np.testing.assert_allclose(P @ q.grad.numpy(), expected, atol=close)
        compared += 1
    assert compared


def test_rows_too_ill_conditioned_raise_or_warn():
    def backward(**options):
        b = tensor(np.zeros(400))
        solve_qp(np.eye(400), -b, np.diff(np.eye(400), 5, 0), 0, 0, **options)[0].backward()
        return b.grad

    with pytest.raises(UnsolvedError, match="too ill-conditioned"):
        backward()
    with pytest.warns(UserWarning, match="too ill-conditioned"):
        assert not backward(unsolved="nan").any()


def box(q):
    return solve_qp(torch.eye(2), q, torch.eye(2), -1, 1)


def test_forward_and_second_derivatives_by_double_backward():
    q = tensor([0.5, 2])
    np.testing.assert_allclose(
        functional.jvp(box, q, torch.ones(2).double())[1], [-1, 0], atol=1e-9
    )
    found = functional.hessian(lambda q: (box(q) ** 2).sum(), q)
    np.testing.assert_allclose(found, np.diag([2, 0]), atol=1e-9)


def soft_layer(P, q, A, l, u, w, w2):
    return solve_qp(
        P, q, A, l, u, soft=w * torch.tensor([1, 1, 9, INF]).clamp(max=1e30), soft_quadratic=w2
    )


@pytest.mark.parametrize(
    "weights", [(), ([0.3, 0.2, 0.05, 1], [0.5, 2, 1, 1])], ids=["hard", "soft"]
)
def test_both_orders_and_both_directions_match_finite_differences(weights):
    layer, parts = soft_layer if weights else solve_qp, [*random_parts(), *map(tensor, weights)]
    assert gradcheck(layer, parts, check_forward_ad=True)
    assert gradgradcheck(layer, parts, check_fwd_over_rev=True)
    gradients = torch.autograd.grad(layer(*parts).sum(), parts)
    assert all(gradient.any() for gradient in gradients[:3] + gradients[5:])


@pytest.mark.parametrize("name", ["soft", "soft_quadratic"])
def test_either_weight_alone_has_a_gradient(name):
    def layer(weight, *parts):
        return solve_qp(*parts, **{name: weight})

    assert gradcheck(layer, (weight := tensor(0.4), *random_parts()))
    assert torch.autograd.grad(layer(weight, *random_parts()).sum(), weight)[0] != 0


def test_torch_func_agrees_with_autograd():
    P, q, A, l, u = (part.detach() for part in random_parts(3))

    def layer(q, A):
        return solve_qp(P, q, A, l, u)

    def loss(q, A):
        return (layer(q, A) ** 3).sum()

    close = torch.testing.assert_close
    close(vmap(layer, (0, None))(q, A), layer(q, A))
    close(grad(loss, (0, 1))(q, A), functional.jacobian(loss, (q, A)))
    each = [functional.jacobian(layer, (row, A)) for row in q]
    for transform in (jacrev, jacfwd):
        close(transform(layer, (0, 1))(q[0], A), each[0])
        close(vmap(transform(layer, 1), (0, None))(q, A), torch.stack([of_A for _, of_A in each]))
        close(transform(layer, 1)(q, A), torch.stack([of_A for _, of_A in each]))
    expected = functional.hessian(lambda A: loss(q, A), A)
    close(hessian(loss, 1)(q, A), expected)
    close(jacrev(jacfwd(loss, 1), 1)(q, A), expected)
    with pytest.raises(NotImplementedError, match="forwards twice"):
        jacfwd(jacfwd(loss, 1), 0)(q, A)


def test_a_batch_axis_of_one_is_shared():
    P, q, A, l, u = random_parts(3)
    torch.testing.assert_close(solve_qp(P[None], q, A[None], l, u[None]), solve_qp(P, q, A, l, u))
    assert solve_qp(P[None], q[0]).shape == (1, 3)


def test_a_bad_member_is_nan_and_spares_the_rest():
    P, q, A, l, u = (part.detach() for part in random_parts(4))
    expected, l = solve_qp(P, q, A, l, u), l.repeat(4, 1)
    q[1, 0], l[2, 3] = torch.nan, 9
    with pytest.warns(UserWarning, match="2 of 4 .* problem 1 is invalid"):
        x = solve_qp(P, q.requires_grad_(), A, l, u, unsolved="nan")
    assert x.isnan().all(1).tolist() == [False, True, True, False]
    torch.testing.assert_close(x[[0, 3]], expected[[0, 3]])
    x.nansum().backward()
    assert q.grad.isfinite().all() and not q.grad[1:3].any()
    with pytest.raises(qpgym.ProblemError, match="problem 1: q"):
        solve_qp(P, q, A, l, u)
    with pytest.raises(qpgym.ProblemError, match="unknown setting"):
        solve_qp(P, q, A, l, u, unsolved="nan", tolerance=1)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_a_singular_P_in_half_precision_is_convex(dtype):
    factor = torch.tensor(np.random.default_rng(0).standard_normal((5, 8, 2)))
    P, q = factor @ factor.mT, torch.ones(8)
    x = solve_qp(P.to(dtype), q.to(dtype), torch.eye(8, dtype=dtype), -1, 1).double()
    exact = solve_qp(P, q.double(), torch.eye(8), -1, 1)
    costs = [(each[:, None] @ P @ each[..., None]).ravel() / 2 + each.sum(1) for each in (x, exact)]
    torch.testing.assert_close(*costs, rtol=0.03, atol=0.03)
    with pytest.raises(qpgym.ProblemError, match="not convex"):
        solve_qp((P - torch.eye(8)).to(dtype), q.to(dtype), torch.eye(8), -1, 1)


def transport(supply, demand):
    k = supply.shape[-1]
    A = np.vstack([np.kron(np.eye(k), np.ones(k)), np.kron(np.ones(k), np.eye(k)), np.eye(k * k)])
    b, padded = torch.cat([supply, demand], -1), torch.nn.functional.pad
    q = torch.arange(k * k, dtype=b.dtype) % 3 / 4
    return solve_qp(np.eye(k * k), q, A, padded(b, (0, k * k)), padded(b, (0, k * k), value=INF))


def test_marginals_are_only_as_exact_as_their_type():
    plan = transport(torch.tensor([0.1, 0.9]), torch.tensor([0.5, 0.5]))
    exact = transport(tensor([0.1, 0.9]), tensor([0.5, 0.5]))
    torch.testing.assert_close(plan, exact.float())
    with pytest.raises(UnsolvedError, match="primal_infeasible"):
        transport(torch.tensor([0.1, 0.9001]), torch.tensor([0.5, 0.5]))


def test_softmax_marginals_have_the_gradients_of_exact_ones():
    gradients, logits = [], np.random.default_rng(0).standard_normal((2, 20, 4))
    for dtype in (torch.float32, torch.float64):
        given = torch.tensor(logits, dtype=dtype, requires_grad=True)
        (transport(*given.softmax(-1)) ** 2).sum().backward()
        gradients.append(given.grad.float())
    torch.testing.assert_close(*gradients, rtol=1e-3, atol=1e-5)


def test_a_start_changes_no_answer():
    parts = random_parts()
    x = solve_qp(*parts)
    torch.testing.assert_close(solve_qp(*parts, x0=x, y0=np.zeros(4)), x)
    with pytest.raises(qpgym.ProblemError, match="x0 must have shape"):
        solve_qp(*parts, x0=np.zeros(5))


@pytest.mark.parametrize("b", [0.0, 0.3])
def test_a_spring_that_is_exactly_at_rest(b):
    def x(data):
        q, target, w2 = data.split(1)
        return solve_qp(torch.eye(1), q, torch.eye(1), target, target, soft_quadratic=w2)[0]

    def by_formula(data):
        q, target, w2 = data
        return (w2 * target - q) / (1 + w2)

    at = torch.tensor([-b, b, 1], dtype=torch.float64)
    for derivative in (torch.autograd.functional.jacobian, torch.autograd.functional.hessian):
        torch.testing.assert_close(derivative(x, at), derivative(by_formula, at), atol=1e-6, rtol=0)


@pytest.mark.parametrize(("curvature", "w2"), [(1e-6, 1e4), (1e-6, 1e6), (1e-3, 1e9)])
def test_a_stiff_soft_row_takes_no_share_of_a_hard_ones_gradient(curvature, w2):
    l, u = (torch.tensor(b).double().requires_grad_() for b in ([-np.inf, 2], [1, np.inf]))
    solve_qp([[curvature]], [0.0], [[1.0], [1.0]], l, u, soft_quadratic=[0, w2]).sum().backward()
    assert (u.grad[0].item(), l.grad[1].item()) == pytest.approx((1, 0), abs=1e-5)
