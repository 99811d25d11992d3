"""`solve` and `Solver`."""

import copy
import functools
import math
import numbers
import os
import warnings
from pathlib import Path
from typing import Any, cast

from qpgym.compact import CompactPolicy
from qpgym.core import ADMM
from qpgym.errors import ProblemError
from qpgym.log import Log
from qpgym.observation import Capacity
from qpgym.policy import DEFAULT_POLICY, Policy, PolicyLike, load_policy
from qpgym.problem import QP
from qpgym.protocol import FAST, Protocol, get_protocol
from qpgym.result import Result
from qpgym.rollout import Rollout, view_for
from qpgym.rules import ActiveSetRule, OSQPRule

ONE_ITERATION = 1.0
"""A budget of work that any iteration spends."""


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
        verbose: bool = False,
        soft: Any = None,
        soft_quadratic: Any = None,
        **settings: Any,
    ) -> None:
        self._policy, chosen = configure(policy, protocol, settings)
        self._verbose = verbose
        self._admm = _set_up(P, q, A, l, u, chosen, time_limit, soft, soft_quadratic, reuses=True)

    @property
    def protocol(self) -> Protocol:
        """The rules that it solves by."""
        return self._admm.protocol

    def update(
        self,
        *,
        q: Any = None,
        l: Any = None,
        u: Any = None,
        P: Any = None,
        A: Any = None,
        soft: Any = None,
        soft_quadratic: Any = None,
    ) -> None:
        """Replace parts of the problem, keeping their shapes. An error leaves all as it was.

        P and A are whole matrices. A nonzero where there was none costs a new ordering.
        """
        self._admm = self._admm.update(q, l, u, P, A, soft, soft_quadratic)

    def update_settings(self, **settings: Any) -> None:
        """Change `time_limit`, `verbose`, or any field of the protocol but `scaling`."""
        admm = self._admm
        time_limit = as_time_limit(settings.pop("time_limit", admm.time_limit))
        verbose = settings.pop("verbose", self._verbose)
        protocol = admm.protocol.replace(**settings)
        if protocol.scaling != admm.protocol.scaling:
            raise ProblemError("scaling is chosen at set-up; make a new Solver to change it")
        admm.change_protocol(protocol)
        admm.time_limit, self._verbose = time_limit, verbose

    def warm_start(self, x: Any = None, y: Any = None) -> None:
        """Start the next solve from x and y, with a fresh ρ. What is not given is kept."""
        self._admm.warm_start(x, y)

    def solve(self, *, polish: bool = False) -> Result:
        """Solve from the last solve's answer, or from the point given to `warm_start`.

        With `polish`, a solved problem gets a few more iterations, for up to six more digits.
        """
        return _run(self._admm, self._policy, self._verbose, polish)

    def __copy__(self) -> "Solver":
        """A solver's state is never shared."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _admm=copy.copy(self._admm))
        return twin

    def export(
        self, folder: str | os.PathLike[str], *, prefix: str = "qp", cache_bytes: int = 0
    ) -> Path:
        """Write the problem as it stands, its policy and the solver as C, to a new folder.

        `prefix="arm"` gives arm.h, arm.c, `arm_setup`, `ARM_MEMORY` and so on. With a prefix of its
        own, a problem may join the folder of an earlier export and share its core.
        `cache_bytes` is the most that `ARM_MEMORY` may grow by, to make re-solves faster.
        """
        from qpgym.export import write_folder

        return write_folder(
            folder, self._admm, self._policy, prefix=prefix, cache_bytes=cache_bytes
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
    verbose: bool = False,
    soft: Any = None,
    soft_quadratic: Any = None,
    **settings: Any,
) -> Result:
    """Minimize ½xᵀPx + qᵀx subject to l ≤ Ax ≤ u.

    Args:
        P: A `QP`, or the cost matrix: dense or sparse, symmetric or one triangle, or None.
        q, A, l, u: The rest of the problem. A, l and u may be None; ±1e20 is infinite.
        policy: What chooses ρ: a name, a policy file or an agent. The default is `compact`.
        protocol: `fast`, `paper` or a `Protocol`. The default is the policy's own.
        time_limit: Seconds, set-up included.
        x0, y0: A point to start from.
        verbose: Print the set-up, a line per iteration and the outcome.
        soft, soft_quadratic: Weights w and w₂, each a number or one for each row. A row at a
            distance d from its bounds then adds wd + ½w₂d² to the cost, and is hard if w = ∞.
            Without `soft`, the rows with w₂ > 0 are soft.
        settings: Fields of the protocol to override, such as `eps_abs`, `eps_rel` and `max_iter`.

    Raises:
        ProblemError: The problem or a setting is invalid.
    """
    agent, chosen = configure(policy, protocol, settings)
    admm = _set_up(P, q, A, l, u, chosen, time_limit, soft, soft_quadratic)
    if x0 is not None or y0 is not None:
        admm.warm_start(x0, y0, "x0", "y0")
    return _run(admm, agent, verbose)


def configure(
    policy: PolicyLike | None, protocol: str | Protocol | None, settings: dict[str, Any]
) -> tuple[Policy, Protocol]:
    """The policy and the protocol that `solve`'s arguments stand for."""
    if policy is None:
        agent = _default_policy()
    elif type(policy) in _READY:
        agent = cast(Policy, policy)
    else:
        agent = load_policy(policy)
    chosen = agent.protocol if protocol is None else get_protocol(protocol)
    if chosen is None:
        chosen = FAST
        warnings.warn(
            "this policy does not say which protocol it was made for, so its actions are taken "
            f"for those of 'fast', with log10 ρ from {FAST.log_rho_min:g} to {FAST.log_rho_max:g}. "
            "Pass protocol=, or give it a `protocol` attribute.",
            stacklevel=3,
        )
    if not settings:
        return agent, chosen
    try:
        return agent, _replace(chosen, **settings)
    except TypeError:  # A value cannot be hashed, and this names it.
        return agent, chosen.replace(**settings)


def as_time_limit(seconds: Any) -> float:
    if seconds is None:
        return math.inf
    # The test for numbers.Real alone takes a microsecond.
    real = type(seconds) is float or isinstance(seconds, numbers.Real)
    if isinstance(seconds, bool) or not real or not seconds > 0:
        raise ProblemError(f"time_limit must be a positive number of seconds, got {seconds!r}")
    return float(seconds)


# Loading these again would add a tenth to a small solve.
_READY = (ActiveSetRule, CompactPolicy, OSQPRule)
# Either would take longer than a small solve.
_default_policy = functools.cache(lambda: load_policy(DEFAULT_POLICY))
_replace = functools.lru_cache(maxsize=64, typed=True)(Protocol.replace)


def _set_up(
    P: Any,
    q: Any,
    A: Any,
    l: Any,
    u: Any,
    protocol: Protocol,
    time_limit: Any,
    soft: Any,
    soft_quadratic: Any,
    reuses: bool = False,
) -> ADMM:
    seconds, constant = as_time_limit(time_limit), 0.0
    if isinstance(qp := P, QP):
        if q is not None or A is not None or l is not None or u is not None:
            raise ProblemError("pass either a QP or P, q, A, l and u, not both")
        P, q, A, l, u, constant = qp.P, qp.q, qp.A, qp.l, qp.u, qp.r
        soft = qp.soft if soft is None else soft
        soft_quadratic = qp.soft_quadratic if soft_quadratic is None else soft_quadratic
    # Keywords would take longer than a tiny solve's iteration.
    usual = False, "automatic", False, None
    admm = ADMM(P, q, A, l, u, protocol, seconds, *usual, reuses, None, soft, soft_quadratic)
    admm.constant = constant
    return admm


def _run(admm: ADMM, policy: Policy, verbose: bool, polish: bool = False) -> Result:
    native = policy.native
    if native is not None and not verbose:
        return admm.solve(native, polish)
    log = Log(admm) if verbose else None
    admm.begin(True, native)
    rollout = _start_rollout(admm, policy) if native is None else None
    status = admm.run(native, 0.0)
    while status is None and not admm.out_of_time:
        if rollout is not None and admm.awaits_action:
            rollout.apply(policy.act(rollout.observe()), policy.protocol)
        stage = admm.stage
        status = admm.run(native, math.inf if log is None else ONE_ITERATION)
        if log is not None:
            log.iteration(stage)
    if polish:
        admm.polish(native)
    result = admm.conclude()
    if log is not None:
        log.outcome(result)
    return result


def _start_rollout(admm: ADMM, policy: Policy) -> Rollout:
    return Rollout(admm, admm.protocol, *view_for(policy, Capacity.of(admm.data)))
