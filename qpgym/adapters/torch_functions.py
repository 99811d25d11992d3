"""The layer's two autograd functions. Each one's derivatives are made of the second.

Near an answer, with b each active row's bound and s the sign of its multiplier,

    Px + q + Aᵀy = 0,   and on the active rows   Ax − b = g·(y − s·w),

where the give g is 0 for a row on its bound and 1/w₂ for one past it. A row that is past its bound
with w₂ = 0 has y = s·w instead. `Linear` solves with the matrix K of these equations.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from qpgym.adapters.torch_forward import (
    Options,
    Parts,
    differentiate_all,
    places,
    select,
    solve_all,
)
from qpgym.batch import DIMENSIONS

NAMES = (*DIMENSIONS, "x0", "y0")


class _Solution:
    """What a solve found, as arrays that `torch.func` leaves alone.

    `vmap` repeats and reorders problems, so a tensor of `members` says which one each row is.
    """

    def __init__(self, options: Options, parts: Parts) -> None:
        self.options = options
        self.x, self.y, self.solved, self.parts = solve_all(parts, options)


def _times(matrix: Tensor, vectors: Tensor) -> Tensor:
    """For each problem. A shared matrix is not copied."""
    return vectors @ matrix[0].mT if len(matrix) == 1 else (matrix @ vectors[..., None])[..., 0]


def _outer(left: Sequence[Tensor], right: Sequence[Tensor], like: Tensor) -> Tensor:
    """The sum of the pairs' outer products, for each problem or over all."""
    if len(like) == 1:
        return (torch.cat(list(left)).mT @ torch.cat(list(right)))[None]
    return torch.stack(list(left), 2) @ torch.stack(list(right), 1)


def _distances(past: Tensor, parts: dict[str, Any], x: Tensor) -> Tensor:
    """Ax − b on the broken rows, and 0 on the others."""
    values = _times(parts["A"], x)
    distances = torch.zeros_like(values)
    for name, sign in (("u", 1), ("l", -1)):
        if parts[name] is not None:
            distances = distances + (past == sign) * (values - parts[name].where(past == sign, 0))
    return distances


def _linear(ctx: Any, of_x: Tensor, of_y: Tensor) -> Any:
    _, _, _, past, members, P, _, A, _, _, _, quadratic, *_ = ctx.saved_tensors
    return Linear.apply(ctx.solution, members, past, of_x, of_y, P, A, quadratic)


def _fold(tensor: Any, axis: int | None, size: int, count: int) -> Any:
    """`vmap`'s axis and the batch's as one."""
    if tensor is None or (axis is None and len(tensor) == 1):
        return tensor
    tensor = tensor[None] if axis is None else tensor.movedim(axis, 0)
    return tensor.expand(size, count, *tensor.shape[2:]).flatten(0, 1)


def _batch_length(tensors: Sequence[Any], axes: Sequence[int | None]) -> int:
    pairs = zip(tensors, axes, strict=True)
    return max(tensor.shape[axis == 0] for tensor, axis in pairs if tensor is not None)


class _OnceForwards(torch.autograd.Function):
    """PyTorch drops the outer tangents within a function's own `jvp`, and does not say so."""

    generate_vmap_rule = True

    @staticmethod
    def forward(tensor: Tensor) -> Tensor:
        return tensor.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Any:
        raise NotImplementedError(
            "solve_qp cannot be differentiated forwards twice; make one of the two backwards"
        )


class Solve(torch.autograd.Function):
    """From the parts to x, y, the rows' `places`, the members, which are solved, and the rest."""

    @staticmethod
    def forward(options: Options, *parts: Any) -> tuple[Any, ...]:
        arrays = (None if part is None else part.numpy(force=True) for part in parts)
        solution = _Solution(options, dict(zip(NAMES, arrays, strict=True)))
        upper, past = places(solution.parts, solution.x, solution.y)
        found = solution.x, solution.y, upper, past, range(len(past)), solution.solved
        return *map(torch.tensor, found), solution

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        x, y, upper, past, members, solved, ctx.solution = output
        ctx.mark_non_differentiable(upper, past, members, solved)
        ctx.save_for_backward(x, y, upper, past, members, *inputs[1:])
        ctx.save_for_forward(x, y, upper, past, members, *inputs[1:])

    @staticmethod
    def backward(ctx: Any, of_x: Tensor, of_y: Tensor, *_: Any) -> tuple[Tensor | None, ...]:
        x, y, upper, past, _, *saved = ctx.saved_tensors
        parts = dict(zip(NAMES, saved, strict=True))
        dx, dy = _linear(ctx, of_x, of_y)

        def of_force() -> Tensor:
            """The gradient in a broken row's multiplier."""
            return past.abs() * (_times(parts["A"], dx) + of_y)

        gradients = {
            "P": lambda part: _outer([dx], [x], part),
            "q": lambda part: dx,
            "A": lambda part: _outer([y, dy], [dx, x], part),
            # An equality's gradient goes to the side that holds it, so l = u = b gets it once.
            "l": lambda part: -dy * ~upper,
            "u": lambda part: -dy * upper,
            "soft": lambda part: past * (y != 0) * of_force(),
            "soft_quadratic": lambda part: _distances(past, parts, x) * of_force(),
        }
        found = (
            gradients[name](part).sum_to_size(part.shape) if needs and name in gradients else None
            for (name, part), needs in zip(parts.items(), ctx.needs_input_grad[1:], strict=True)
        )
        return None, *found

    @staticmethod
    def jvp(ctx: Any, _: Any, *tangents: Any) -> tuple[Tensor | None, ...]:
        x, y, upper, past, _, *saved = ctx.saved_tensors
        parts, of = (dict(zip(NAMES, each, strict=True)) for each in (saved, tangents))
        _OnceForwards.apply(x)
        dual, primal, force = torch.zeros_like(x), torch.zeros_like(y), torch.zeros_like(y)
        if of["P"] is not None:
            dual = dual + _times(of["P"], x)
        if of["q"] is not None:
            dual = dual + of["q"]
        if of["A"] is not None:
            dual, primal = dual + _times(of["A"].mT, y), _times(of["A"], x)
        for name, side in (("l", ~upper), ("u", upper)):
            primal = primal if of[name] is None else primal - side * of[name]
        if of["soft"] is not None:
            force = past * (y != 0) * of["soft"]
        if of["soft_quadratic"] is not None:
            force = force + _distances(past, parts, x) * of["soft_quadratic"]
        if parts["A"] is not None:
            dual = dual + _times(parts["A"].mT, force)
        dx, dy = _linear(ctx, dual, primal)
        return dx, dy + force, None, None, None, None, None

    @staticmethod
    def vmap(info: Any, axes: Any, options: Options, *parts: Any) -> Any:
        size, count = info.batch_size, _batch_length(parts, axes[1:])
        pairs = zip(parts, axes[1:], strict=True)
        folded = [_fold(*pair, size, count) for pair in pairs]
        *found, solution = Solve.apply(options, *folded)
        unfolded = (each.unflatten(0, (size, count)) for each in found)
        return (*unfolded, solution), (*[0] * len(found), None)


class Linear(torch.autograd.Function):
    """−K⁻¹ [of_x; of_y]. K is symmetric, so its own derivatives are more such solves."""

    @staticmethod
    def forward(
        solution: _Solution, members: Tensor, past: Tensor, of_x: Tensor, of_y: Tensor, *_: Any
    ) -> tuple[Tensor, Tensor]:
        which, *of = (each.numpy(force=True) for each in (members, of_x, of_y))
        answer = solution.x[which], solution.y[which], solution.solved[which]
        dx, dy = differentiate_all(select(solution.parts, which), answer, of, solution.options)
        return torch.from_numpy(dx), torch.from_numpy(dy)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.solution, members, past, _, *rest = inputs
        ctx.save_for_backward(*output, members, past, *rest)
        ctx.save_for_forward(*output, members, past, *rest)

    @staticmethod
    def backward(ctx: Any, of_dx: Tensor, of_dy: Tensor) -> tuple[Tensor | None, ...]:
        dx, dy, members, past, of_y, P, A, quadratic = ctx.saved_tensors
        ex, ey = Linear.apply(ctx.solution, members, past, of_dx, of_dy, P, A, quadratic)
        *_, needs_P, needs_A, needs_quadratic = ctx.needs_input_grad
        of_P = _outer([ex], [dx], P) if needs_P else None
        of_A = _outer([ey, dy], [dx, ex], A) if needs_A else None
        of_quadratic = None
        if needs_quadratic:
            stretches = (_times(A, dx) + of_y) * (_times(A, ex) + of_dy)
            of_quadratic = (past.abs() * stretches).sum_to_size(quadratic.shape)
        return None, None, None, ex, ey, of_P, of_A, of_quadratic

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> tuple[Tensor, Tensor]:
        dx, dy, members, past, of_y, P, A, quadratic = ctx.saved_tensors
        dual, primal, of_P, of_A, of_quadratic = tangents[3:]
        _OnceForwards.apply(dx)
        force = torch.zeros_like(dy)
        if of_P is not None:
            dual = dual + _times(of_P, dx)
        if of_A is not None:
            dual, primal = dual + _times(of_A.mT, dy), primal + _times(of_A, dx)
        if of_quadratic is not None:
            force = past.abs() * (_times(A, dx) + of_y) * of_quadratic
            dual = dual + _times(A.mT, force)
        ex, ey = Linear.apply(ctx.solution, members, past, dual, primal, P, A, quadratic)
        return ex, ey + force

    @staticmethod
    def vmap(info: Any, axes: Any, solution: _Solution, *tensors: Any) -> Any:
        size, count = info.batch_size, _batch_length(tensors, axes[1:])
        folded = [_fold(*pair, size, count) for pair in zip(tensors, axes[1:], strict=True)]
        own = (each.expand(size * count, *each.shape[1:]) for each in folded[:4])
        dx, dy = Linear.apply(solution, *own, *folded[4:])
        return (dx.unflatten(0, (size, count)), dy.unflatten(0, (size, count))), (0, 0)
