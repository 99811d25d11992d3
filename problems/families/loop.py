"""The solver that closes a generated stream's loop, so that no stream depends on qpgym's own.

It is Lawson and Hanson's reduction of a definite QP to nonnegative least squares.
"""

import numpy as np

DECIMALS = 7
"""An answer is rounded, so that a loop does not amplify the last bits of a platform's BLAS."""
_SLACK = 1e-9


class DenseQP:
    """A small problem with a definite P, to be solved for any q, l and u."""

    def __init__(self, P: np.ndarray, A: np.ndarray) -> None:
        # With x = Tz the cost is ½‖z − z₀‖², and the answer is the feasible point nearest to z₀.
        self._T = np.linalg.inv(np.linalg.cholesky(P)).T
        rows = A @ self._T
        self._lengths = np.maximum(np.linalg.norm(rows, axis=1), 1e-12)
        self._rows = np.vstack([rows, -rows]) / np.tile(self._lengths, 2)[:, None]

    def solve(self, q: np.ndarray, l: np.ndarray, u: np.ndarray) -> np.ndarray | None:
        """None if no point is feasible."""
        from scipy.optimize import nnls  # It takes longer to import than all of qpgym.problems.

        free = -q @ self._T
        needed = np.concatenate([l / self._lengths, -u / self._lengths]) - self._rows @ free
        scale, move = needed.max(), np.zeros(len(q))
        taken, last = np.zeros(len(needed), bool), np.append(move, 1.0)
        # Few rows matter, so a row is taken in only once it is violated.
        while (missed := ~taken & (needed - self._rows @ move > _SLACK * max(scale, 1))).any():
            taken |= missed
            system = np.vstack([self._rows[taken].T, needed[taken] / scale])
            try:
                residual = system @ nnls(system, last, maxiter=30 * sum(system.shape))[0] - last
            except (RuntimeError, np.linalg.LinAlgError):
                return None
            if residual[-1] > -1e-8:
                return None
            move = -scale * residual[:-1] / residual[-1]
        return np.round(self._T @ (free + move), DECIMALS)
