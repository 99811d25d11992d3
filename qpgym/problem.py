"""The quadratic program."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qpgym.core import build, read_problem
from qpgym.validation import as_constant

if TYPE_CHECKING:
    import scipy.sparse as sp


@dataclasses.dataclass(frozen=True, eq=False, init=False, repr=False)
class QP:
    """minimize ½xᵀPx + qᵀx + r subject to l ≤ Ax ≤ u.

    The constructor takes whatever `qpgym.solve` takes, checks it and keeps its own copy.
    Convexity needs a factorization, so it is checked when the problem is solved.
    """

    P: "sp.csc_matrix"
    """Symmetric, with both triangles stored."""
    q: NDArray[np.float64]
    A: "sp.csc_matrix"
    l: NDArray[np.float64]
    u: NDArray[np.float64]
    r: float
    name: str
    maximize: bool
    """Whether this came from a file that maximizes. P, q and r are then the file's, negated."""
    soft: NDArray[np.float64] | None = None
    """With `soft_quadratic`, the rows' weights as `qpgym.solve` takes them, or None."""
    soft_quadratic: NDArray[np.float64] | None = None

    def __init__(
        self,
        P: Any,
        q: Any,
        A: Any = None,
        l: Any = None,
        u: Any = None,
        r: float = 0.0,
        name: str = "",
        maximize: bool = False,
        *,
        soft: Any = None,
        soft_quadratic: Any = None,
    ) -> None:
        data = read_problem(P, q, A, l, u)
        vars(self).update(
            P=data.P.to_scipy(len(data.q)),
            q=data.q,
            A=data.A.to_scipy(len(data.l)),
            l=data.l,
            u=data.u,
            r=as_constant(r),
            name=name,
            maximize=maximize,
        )
        if soft is not None or soft_quadratic is not None:
            soft, soft_quadratic = build.read_weights(soft, soft_quadratic, self.m)
            vars(self).update(soft=soft, soft_quadratic=soft_quadratic)

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.q)

    @property
    def m(self) -> int:
        """The number of constraint rows."""
        return len(self.l)

    def objective(self, x: NDArray[np.float64]) -> float:
        """½xᵀPx + qᵀx + r, and the soft rows' penalty."""
        cost = x @ (self.P @ x) / 2 + self.q @ x + self.r
        if self.soft is None and self.soft_quadratic is None:
            return float(cost)
        rows = self.A @ x
        distance = abs(rows - rows.clip(self.l, self.u))
        linear = np.zeros(self.m) if self.soft is None else self.soft
        quadratic = 0 if self.soft_quadratic is None else self.soft_quadratic
        price = np.where(linear < 1e20, linear + quadratic * distance / 2, 0)
        return float(cost + price @ distance)

    def __repr__(self) -> str:
        return f"QP({self.name!r}, n={self.n}, m={self.m}, nonzeros={self.P.nnz + self.A.nnz})"
