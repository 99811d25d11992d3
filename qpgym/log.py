"""What `verbose=True` prints. It is ASCII, so that any console can show it."""

from qpgym.core import ADMM
from qpgym.result import Result

_METHODS = {
    "dense": "dense Cholesky",
    "scalar": "sparse LDL",
    "supernodal": "supernodal LDL",
    "automatic": "not yet chosen",
}


class Log:
    """Prints the set-up when it is made."""

    def __init__(self, admm: ADMM) -> None:
        self._admm, self._printed = admm, 0
        (P, q, A, l, u), protocol = admm.data, admm.protocol
        print(
            f"qpgym: {len(q):,} variables, {len(l):,} rows ({(l == u).sum():,} equalities), "
            f"{len(P.value):,} nonzeros in P and {len(A.value):,} in A\n"
            f"set-up: {protocol.scaling} scaling, {_METHODS[admm.method]}, "
            f"{admm.setup_time:.3g} s\n"
            f"eps_abs {protocol.eps_abs:g}, eps_rel {protocol.eps_rel:g}, "
            f"max_iter {protocol.max_iter:,}\n\n"
            " iter       objective    primal      dual       gap    log10 rho  stage",
            flush=True,
        )

    def iteration(self, stage: str) -> None:
        """Print the last iteration, if it is new."""
        admm = self._admm
        if admm.iterations == self._printed:
            return
        self._printed, log_rho = admm.iterations, admm.log_rho
        span = ""
        if len(log_rho) and stage != "barrier":
            span = f"{log_rho.min():5.1f} {log_rho.max():5.1f}"
        print(
            f"{admm.iterations:5d} {admm.objective:15.8e} {admm.primal_residual:9.2e} "
            f"{admm.dual_residual:9.2e} {admm.gap:9.2e}  {span:11}  {stage}",
            flush=True,
        )

    def outcome(self, result: Result) -> None:
        self.iteration(result.stage)
        print(
            f"\nobjective {result.objective:.10g}, {result.factorizations:,} factorizations, "
            f"ended in the {result.stage} stage\n{summary(result)}",
            flush=True,
        )


def summary(result: Result) -> str:
    milliseconds = 1e3 * (result.setup_time + result.solve_time)
    return (
        f"qpgym: {result.status} after {result.iterations} iterations and {milliseconds:.3g} ms; "
        f"primal residual {result.primal_residual:.1e}, dual residual {result.dual_residual:.1e}, "
        f"gap {result.gap:.1e}"
    )
