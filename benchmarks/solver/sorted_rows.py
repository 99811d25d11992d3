"""A problem's rows, sorted into the kinds that other solvers take apart."""

from collections.abc import Sequence

import numpy as np

from qpgym import QP


class SortedRows:
    """Which rows are equalities, bounds on one variable, and other inequalities.

    The sorting holds in all of `steps`, whose matrices have one pattern. Several bounds on one
    variable become the tightest of them, unless the mask `apart` has their rows.
    """

    def __init__(self, steps: Sequence[QP], apart: np.ndarray | None = None) -> None:
        first, rows = steps[0].A, steps[0].A.tocsr()
        equal = np.all([qp.l == qp.u for qp in steps], axis=0)
        self.has_lower = np.any([np.isfinite(qp.l) for qp in steps], axis=0)
        self.has_upper = np.any([np.isfinite(qp.u) for qp in steps], axis=0)
        single = (np.diff(rows.indptr) == 1) & ~equal
        if apart is not None:
            single &= ~apart
        for qp in steps:
            if qp.A is not first:
                single[first.indices[qp.A.data != first.data]] = False
        self.bounds, self.equal = np.flatnonzero(single), np.flatnonzero(equal)
        self.general = np.flatnonzero(~equal & ~single & (self.has_lower | self.has_upper))
        self.columns = rows.indices[rows.indptr[self.bounds]]
        self._units = rows.data[rows.indptr[self.bounds]]

    def box(self, qp: QP) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.full(qp.n, -np.inf), np.full(qp.n, np.inf)
        lows, highs = self._ends(qp)
        np.maximum.at(low, self.columns, lows)
        np.minimum.at(high, self.columns, highs)
        return low, high

    def multipliers(self, qp: QP, of_box: np.ndarray) -> np.ndarray:
        """A y that gives each variable's multiplier to the row that bounds it there."""
        y, force = np.zeros(qp.m), of_box[self.columns]
        lows, highs = self._ends(qp)
        order = np.argsort(np.where(force > 0, highs, -lows), kind="stable")
        tightest = order[np.unique(self.columns[order], return_index=True)[1]]
        y[self.bounds[tightest]] = (force / self._units)[tightest]
        return y

    def _ends(self, qp: QP) -> np.ndarray:
        return np.sort([qp.l[self.bounds] / self._units, qp.u[self.bounds] / self._units], axis=0)
