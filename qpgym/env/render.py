"""Pictures of a solve."""

from typing import Any

import numpy as np

from qpgym.core import ADMM

MAX_ROWS_DRAWN = 200


class Trace:
    """ρ and the residuals at each action of one solve."""

    def __init__(self, admm: ADMM) -> None:
        self._protocol = admm.protocol
        self._stride = -(-len(admm.log_rho) // MAX_ROWS_DRAWN) or 1
        self.iterations: list[int] = []
        self.residuals: list[tuple[float, float]] = []
        self.log_rho: list[np.ndarray] = []
        self.record(admm)

    def record(self, admm: ADMM) -> None:
        self.iterations.append(admm.iterations)
        self.residuals.append((admm.primal_residual, admm.dual_residual))
        self.log_rho.append(admm.log_rho[:: self._stride].copy())

    def draw(self, residual_axes: Any, rho_axes: Any) -> None:
        residuals = np.clip(self.residuals, 1e-16, 1e100)
        residual_axes.semilogy(self.iterations, residuals, ".-", label=["primal", "dual"])
        residual_axes.axhline(self._protocol.eps_abs, color="gray", ls=":", label="eps_abs")
        residual_axes.set_ylabel("residual")
        residual_axes.legend(loc="upper right")
        if len(self.log_rho[0]):
            # Each ρ was in force over the iterations before its record.
            rho_axes.step(
                self.iterations, self.log_rho, where="pre", color="gray", alpha=0.3, lw=0.8
            )
            means = np.mean(self.log_rho, axis=1)
            rho_axes.step(self.iterations, means, where="pre", color="black", label="mean")
            rho_axes.legend(loc="upper right")
        limits = (self._protocol.log_rho_min - 0.3, self._protocol.log_rho_max + 0.3)
        rho_axes.set(xlabel="ADMM iteration", ylabel="log10 ρ per row", ylim=limits)

    def to_rgb(self) -> np.ndarray:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4, 4.8), dpi=100)
        self.draw(*figure.subplots(2, sharex=True))
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()
