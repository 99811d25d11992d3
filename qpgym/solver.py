"""`solve` and `Solver`."""

import math
import numbers
import time
from typing import Any

from qpgym import validation
from qpgym.engine import lifecycle
from qpgym.engine.admm import ADMM, EXTERNAL, STATUSES, precompile
from qpgym.env.observation import Capacity, GraphObserver
from qpgym.env.rollout import Rollout
from qpgym.errors import ProblemError
from qpgym.policy import DEFAULT_POLICY, PolicyLike, load_policy
from qpgym.problem import QP
from qpgym.protocol import FAST, Protocol, get_protocol
from qpgym.result import Result, Status

WORK_PER_SECOND = 1e9
PAUSE_EVERY = 0.01
"""Seconds of compiled work between looks at the clock and at Ctrl-C."""


class Solver:
    """Solves a QP again and again as its data changes.

    It keeps the ordering, the scaling, the iterate, ρ and, while it holds, the factorization.
    The arguments are those of `solve`. Use one Solver from one thread at a time.
    """

    def __init__(
        self,
        P: Any,
        q: Any = None,
        A: Any = None,
        l: Any = None,
        u: Any = None,
        *,
        policy: PolicyLike | None = None,
        protocol: str | Protocol | None = None,
        time_limit: float | None = None,
        **settings: Any,
    ) -> None:
        self._policy = load_policy(DEFAULT_POLICY if policy is None else policy)
        chosen = getattr(self._policy, "protocol", FAST) if protocol is None else protocol
        chosen = get_protocol(chosen).replace(**settings) if settings else get_protocol(chosen)
        self._time_limit = _as_time_limit(time_limit)
        self._constant = 0.0
        if isinstance(P, QP):
            if any(part is not None for part in (q, A, l, u)):
                raise ProblemError("pass either a QP or P, q, A, l and u, not both")
            P, q, A, l, u, self._constant = P.P, P.q, P.A, P.l, P.u, P.r
        precompile()
        started = time.perf_counter()
        self._admm = ADMM(validation.as_arrays(P, q, A, l, u), chosen)
        self._setup_time = time.perf_counter() - started

    @property
    def protocol(self) -> Protocol:
        return self._admm.protocol

    def update(
        self, *, q: Any = None, l: Any = None, u: Any = None, P: Any = None, A: Any = None
    ) -> None:
        """Replace parts of the problem, keeping their shapes. An error leaves all as it was.

        P and A are whole matrices. A new sparsity pattern costs a new ordering.
        """
        started, data = time.perf_counter(), self._admm.data
        n, m = len(data.q), len(data.l)
        q = data.q if q is None else validation.as_vector("q", q, n)
        l = data.l if l is None else validation.as_vector("l", l, m)
        u = data.u if u is None else validation.as_vector("u", u, m)
        validation.check_vectors(q, l, u)
        if P is not None or A is not None:
            P = data.P if P is None else validation.as_matrix("P", P, n, n)[0]
            A = data.A if A is None else validation.as_matrix("A", A, m, n)[0]
            self._admm = self._admm.with_matrices(P, A)
        lifecycle.load_vectors(self._admm.workspace, q, l, u)
        self._setup_time += time.perf_counter() - started

    def warm_start(self, x: Any = None, y: Any = None) -> None:
        """Start the next solve from x and y, with a fresh ρ. What is not given is kept."""
        self._admm.start_from(*self._starting_point("x", x, "y", y))

    def solve(self) -> Result:
        """Solve from the last solve's answer, or from the point given to `warm_start`."""
        admm, started = self._admm, time.perf_counter()
        admm.begin(may_finish=True)
        self._run(started + self._time_limit - self._setup_time)
        x, y, ray, (code, *counts), (objective, *errors) = lifecycle.conclude(admm.workspace)
        status, certificate = STATUSES[code] or Status.TIME_LIMIT, ray if len(ray) else None
        if certificate is not None:
            objective = math.inf if status is Status.PRIMAL_INFEASIBLE else -math.inf
        if certificate is not None or status is Status.NUMERICAL_ERROR:
            admm.start_from()  # It was diverging.
        times = self._setup_time, time.perf_counter() - started
        self._setup_time = 0.0
        figures: list[Any] = [objective + self._constant, *counts, *errors, *times, certificate]
        return Result(x, y, status, *figures)

    def _run(self, deadline: float) -> None:
        admm, policy = self._admm, self._policy
        chooser = getattr(policy, "chooser", EXTERNAL)
        rollout = self._start_rollout() if chooser is EXTERNAL else None
        status = None if rollout is None else admm.run(chooser, 0.0)
        while status is None and (remaining := deadline - time.perf_counter()) > 0:
            if rollout is not None and admm.awaits_action:
                rollout.apply(policy(rollout.observe()))
            status = admm.run(chooser, min(remaining, PAUSE_EVERY) * WORK_PER_SECOND)

    def _start_rollout(self) -> Rollout:
        policy, needed = self._policy, Capacity.of(self._admm.data)
        capacity = getattr(policy, "capacity", None) or needed
        if not capacity.holds(needed):
            raise ProblemError(f"the policy takes problems up to {capacity}; this needs {needed}")
        if hasattr(policy, "reset"):
            policy.reset()
        observer = GraphObserver(getattr(policy, "history", 3))
        return Rollout(self._admm, self.protocol, observer, capacity)

    def _starting_point(self, x_name: str, x: Any, y_name: str, y: Any) -> tuple[Any, Any]:
        admm = self._admm
        (variables, rows, cost), iterate = admm.state.scaling, admm.state.iterate
        as_finite = validation.as_finite_vector
        return (
            iterate.x * variables if x is None else as_finite(x_name, x, len(variables)),
            iterate.y * rows / cost if y is None else as_finite(y_name, y, len(rows)),
        )


def solve(
    P: Any,
    q: Any = None,
    A: Any = None,
    l: Any = None,
    u: Any = None,
    *,
    policy: PolicyLike | None = None,
    protocol: str | Protocol | None = None,
    time_limit: float | None = None,
    x0: Any = None,
    y0: Any = None,
    **settings: Any,
) -> Result:
    """Minimize ½xᵀPx + qᵀx subject to l ≤ Ax ≤ u.

    Args:
        P: A `QP`, or the cost matrix: dense or sparse, symmetric or one triangle, or None.
        q, A, l, u: The rest of the problem. A, l and u may be None; ±1e20 is infinite.
        policy: What chooses ρ: a name, a policy file or an agent. The default is `compact`.
        protocol: `fast`, `paper` or a `Protocol`. The default is the policy's own, else `fast`.
        time_limit: Seconds, set-up included.
        x0, y0: A point to start from.
        settings: Fields of the protocol to override, such as `eps_abs`, `eps_rel` and `max_iter`.

    Raises:
        ProblemError: The problem or a setting is invalid.
    """
    solver = Solver(
        P, q, A, l, u, policy=policy, protocol=protocol, time_limit=time_limit, **settings
    )
    if x0 is not None or y0 is not None:
        solver._admm.start_from(*solver._starting_point("x0", x0, "y0", y0))
    return solver.solve()


def _as_time_limit(seconds: Any) -> float:
    if seconds is None:
        return math.inf
    # The test for numbers.Real alone takes a microsecond.
    real = type(seconds) is float or isinstance(seconds, numbers.Real)
    if isinstance(seconds, bool) or not real or not seconds > 0:
        raise ProblemError(f"time_limit must be a positive number of seconds, got {seconds!r}")
    return float(seconds)
