"""What an adapter prints when its library asks for `verbose`."""

from qpgym.result import Result


def summary(result: Result) -> str:
    milliseconds = 1e3 * (result.setup_time + result.solve_time)
    return (
        f"qpgym: {result.status} after {result.iterations} iterations and {milliseconds:.3g} ms; "
        f"primal residual {result.primal_residual:.1e}, dual residual {result.dual_residual:.1e}, "
        f"gap {result.gap:.1e}"
    )
