"""A QP as a differentiable PyTorch layer."""

import math
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from qpgym.adapters.torch_forward import Options, UnsolvedError
from qpgym.adapters.torch_functions import Solve
from qpgym.batch import DIMENSIONS
from qpgym.errors import ProblemError

__all__ = ["UnsolvedError", "solve_qp"]

_ON_EVERY_ROW = ("l", "u", "soft", "soft_quadratic")
"""The parts that may be one number."""


def solve_qp(
    P: Any,
    q: Any,
    A: Any = None,
    l: Any = None,
    u: Any = None,
    *,
    soft: Any = None,
    soft_quadratic: Any = None,
    x0: Any = None,
    y0: Any = None,
    unsolved: Literal["raise", "nan"] = "raise",
    threads: int | None = None,
    **settings: Any,
) -> Tensor:
    """The x that minimizes ½xᵀPx + qᵀx subject to l ≤ Ax ≤ u, differentiable in all of them.

    It is solved in double precision on the CPU, and returned with the inputs' type and device.
    It has derivatives of any order, one of them forwards, and works under `torch.func`.

    Args:
        P: A dense tensor or None. It counts as (P + Pᵀ)/2, so one triangle is not enough.
        q, A, l, u: The rest. Any part may have a leading batch axis, and then x has one.
        soft, soft_quadratic: The rows' weights, as for `qpgym.solve`. They get gradients too.
        x0, y0: A point to start from.
        unsolved: With `nan`, a problem that is unsolved or has bad values warns, has an x of NaN
            and adds no gradient. One whose gradient cannot be found warns and adds none.
        threads, settings: As for `qpgym.solve_batch`, but `polish` is on by default.

    Raises:
        UnsolvedError: A problem was not solved or, in the backward pass, is too ill-conditioned
            for a gradient.
        ProblemError: Some data is invalid.
    """
    if unsolved not in ("raise", "nan"):
        raise ProblemError(f"unsolved must be 'raise' or 'nan', got {unsolved!r}")
    if q is None:
        raise ProblemError("q must be given")
    given = dict(zip(_AXES, (P, q, A, l, u, soft, soft_quadratic, x0, y0), strict=True))
    tensors = {name: _as_tensor(name, part) for name, part in given.items() if part is not None}
    own = [part for name, part in given.items() if isinstance(part, Tensor) and name in DIMENSIONS]
    types = [tensor.dtype for tensor in own if tensor.is_floating_point()] or [torch.float64]
    rounding = {name: _rounding_of(part) for name, part in tensors.items() if name in DIMENSIONS}
    options = Options(unsolved, threads, rounding, {"polish": True} | settings)
    batched = any(part.ndim > _AXES[name] for name, part in tensors.items())
    x, *_, solved, _ = Solve.apply(options, *_with_batch_axes(tensors))
    x = torch.where(solved[:, None], x, math.nan)
    device, dtype = own[0].device if own else "cpu", max(types, key=lambda t: t.itemsize)
    return (x if batched else x[0]).to(device, dtype)


_AXES = DIMENSIONS | {"x0": 1, "y0": 1}


def _as_tensor(name: str, part: Any) -> Tensor:
    try:
        tensor = part if isinstance(part, Tensor) else torch.tensor(np.asarray(part))
    except (TypeError, ValueError) as error:
        raise ProblemError(f"{name} must be a dense tensor or array of numbers") from error
    if tensor.is_complex() or tensor.layout != torch.strided:
        raise ProblemError(f"{name} must be real and dense, got {tensor.dtype}, {tensor.layout}")
    usual = _AXES[name]
    if tensor.ndim not in (usual, usual + 1) and not (tensor.ndim == 0 and name in _ON_EVERY_ROW):
        raise ProblemError(f"{name} must have {usual} or {usual + 1} axes, got {tensor.shape}")
    return tensor


def _rounding_of(tensor: Tensor) -> float:
    is_coarse = tensor.is_floating_point() and tensor.dtype != torch.float64
    return torch.finfo(tensor.dtype).eps if is_coarse else 0.0


def _with_batch_axes(tensors: dict[str, Tensor]) -> list[Tensor | None]:
    """All parts in double precision, each with a first axis that is 1 where it is shared."""
    rows = tensors["A"].shape[-2] if "A" in tensors else 0
    parts: list[Tensor | None] = []
    for name, axes in _AXES.items():
        if (part := tensors.get(name)) is not None:
            part = part.cpu().double()
            part = part.expand(rows or 1) if part.ndim == 0 else part
            part = part[None] if part.ndim == axes else part
        if name == "P" and part is not None and part.shape[-1] == part.shape[-2]:
            part = (part + part.mT) / 2
        parts.append(part)
    return parts
