"""A QP as a differentiable PyTorch layer."""

import math
import warnings
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from qpgym.batch import DIMENSIONS, adjoint_batch, solve_batch
from qpgym.errors import ProblemError

__all__ = ["UnsolvedError", "solve_qp"]


class UnsolvedError(RuntimeError):
    """Some problem of the batch is infeasible or unbounded, or reached a limit."""


def solve_qp(
    P: Any,
    q: Any,
    A: Any = None,
    l: Any = None,
    u: Any = None,
    *,
    unsolved: Literal["raise", "nan"] = "raise",
    threads: int | None = None,
    **settings: Any,
) -> Tensor:
    """The x that minimizes ½xᵀPx + qᵀx subject to l ≤ Ax ≤ u, differentiable in all five.

    It is solved in double precision on the CPU, and returned with the inputs' type and device.

    Args:
        P: A dense tensor or None. It counts as (P + Pᵀ)/2, so one triangle is not enough.
        q, A, l, u: The rest. Any of the five may have a leading batch axis, and then x has one.
        unsolved: With `nan`, an unsolved problem warns, has an x of NaN and adds no gradient.
        threads, settings: As for `qpgym.solve_batch`, but `polish` is on by default.

    Raises:
        UnsolvedError: A problem was not solved.
        ProblemError: Some data is invalid.
    """
    if unsolved not in ("raise", "nan"):
        raise ProblemError(f"unsolved must be 'raise' or 'nan', got {unsolved!r}")
    given = dict(zip(DIMENSIONS, (P, q, A, l, u), strict=True))
    tensors = [part for part in given.values() if isinstance(part, Tensor)]
    types = [tensor.dtype for tensor in tensors if tensor.is_floating_point()] or [torch.float64]
    parts = {name: _on_cpu(name, part) for name, part in given.items()}
    if parts["q"] is None:
        raise ProblemError("q must be given")
    settings = {"polish": True} | settings  # The gradient needs the right active set.
    x = _Solve.apply(unsolved, threads, settings, *parts.values())
    if not any(_is_batched(name, part) for name, part in parts.items()):
        x = x[0]
    return x.to(tensors[0].device if tensors else "cpu", max(types, key=lambda t: t.itemsize))


def _on_cpu(name: str, part: Any) -> Tensor | None:
    if part is None:
        return None
    try:
        tensor = part if isinstance(part, Tensor) else torch.tensor(np.asarray(part))
    except (TypeError, ValueError) as error:
        raise ProblemError(f"{name} must be a dense tensor or array of numbers") from error
    if tensor.is_complex() or tensor.layout != torch.strided:
        raise ProblemError(f"{name} must be real and dense, got {tensor.dtype}, {tensor.layout}")
    usual = DIMENSIONS[name]
    if tensor.ndim not in (usual, usual + 1) and not (tensor.ndim == 0 and name in "lu"):
        raise ProblemError(f"{name} must have {usual} or {usual + 1} axes, got {tensor.shape}")
    return tensor.cpu().double()


def _is_batched(name: str, part: Any) -> bool:
    return part is not None and part.ndim > DIMENSIONS[name]


def _arrays(parts: tuple[Tensor | None, ...]) -> tuple[Any, ...]:
    P, *rest = (None if part is None else part.numpy(force=True) for part in parts)
    if P is not None and P.shape[-1] == P.shape[-2] and (P.mT != P).any():
        P = (P + P.mT) / 2
    return P, *rest


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, unsolved: str, threads: Any, settings: Any, *parts: Any) -> Tensor:
        P, q, A, l, u = _arrays(parts)
        result = solve_batch(P, q, A, l, u, threads, **settings)
        failed = np.flatnonzero(result.status != "solved")
        if len(failed):
            message = (
                f"{len(failed)} of {len(result)} problems were not solved; "
                f"problem {failed[0]} is {result.status[failed[0]]}"
            )
            if unsolved == "raise":
                raise UnsolvedError(message)
            warnings.warn(f"{message}. Their x is NaN, and they add no gradient", stacklevel=4)
        ctx.save_for_backward(*parts)
        result.x[failed] = result.y[failed] = 0
        ctx.answer, ctx.failed, ctx.threads = (result.x, result.y), failed, threads
        x = torch.tensor(result.x)
        x[failed] = math.nan
        return x

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        parts, upstream = ctx.saved_tensors, gradient.numpy(force=True).copy()
        upstream[ctx.failed] = 0
        x, y = ctx.answer
        adjoint = adjoint_batch(_arrays(parts), x, y, upstream, ctx.threads)
        x, y, of_q, of_bound = map(torch.from_numpy, (x, y, *adjoint))

        def outer(left: list[Tensor], right: list[Tensor], batched: bool) -> Tensor:
            """The sum of the pairs' outer products, for each problem or over all."""
            if batched:
                return torch.stack(left, 2) @ torch.stack(right, 1)
            return torch.cat(left).T @ torch.cat(right)

        # An equality's gradient goes to the side that holds it, so l = u = b gets it once.
        gradients = {
            "P": lambda part: outer([of_q / 2, x], [x, of_q / 2], part.ndim == 3),
            "q": lambda part: of_q,
            "A": lambda part: outer([y, -of_bound], [of_q, x], part.ndim == 3),
            "l": lambda part: of_bound * (y < 0),
            "u": lambda part: of_bound * (y >= 0),
        }
        wanted = zip(gradients.values(), parts, ctx.needs_input_grad[3:], strict=True)
        found = (of(part).sum_to_size(part.shape) if needs else None for of, part, needs in wanted)
        return None, None, None, *found
