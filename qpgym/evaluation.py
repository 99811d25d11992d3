"""`evaluate`: a policy's score on a suite, with nothing to help it."""

import dataclasses
import functools
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qpgym import baselines as fitted
from qpgym.observation import Capacity
from qpgym.policy import Policy, PolicyLike, load_policy
from qpgym.problem import QP
from qpgym.protocol import Protocol
from qpgym.rollout import Cost, Rollout, set_up, view_for
from qpgym.score import Score
from qpgym.stream_rollout import StreamRollout, capacity_of
from qpgym.suites import Case, Suite, get_suite

FITTED = ("constant", "oracle")


def evaluate(
    policy: PolicyLike,
    suite: Any = "fast/mixed",
    count: int | None = None,
    *,
    baselines: Iterable[PolicyLike] | None = None,
    protocol: str | Protocol | None = None,
) -> Score:
    """Score a policy with the safeguard off, beside baselines on the same problems.

    Args:
        policy: Anything that `solve` takes, `constant` or `oracle`.
        suite: A suite's name, or your own problems: QPs, streams, files or a folder.
        count: How many of the suite's problems to take, from the first.
        baselines: By default `active-set` and `compact`, or `osqp` and `constant` under `paper`.
        protocol: In place of the suite's. Your own problems otherwise get the policy's.
    """
    own = None if _is_fitted(policy) else load_policy(policy).protocol
    chosen = get_suite(suite, count, protocol, own)
    if baselines is None:
        baselines = [name for name in chosen.baselines if name != policy]
    elif isinstance(baselines, str | os.PathLike):
        baselines = [baselines]
    agents = [(_label(each), _agent(each, chosen)) for each in (policy, *baselines)]
    ours, *theirs = (_score(label, agent, chosen) for label, agent in agents)
    named: dict[str, Score] = {}
    for score in theirs:
        label = f"{score.policy} {len(named) + 1}" if score.policy in named else score.policy
        named[label] = dataclasses.replace(score, policy=label)
    return dataclasses.replace(ours, baselines=named)


@functools.lru_cache(maxsize=64)
def fit_baseline(name: str, tuning: Any, protocol: Protocol) -> Policy:
    """`constant` or `oracle`, tuned on the cases that `tuning()` gives."""
    cases = tuning()

    def iterations(policy: Policy) -> Iterator[float]:
        return (_outcome(policy, case, protocol).iterations for case in cases)

    return fitted.fit(name, protocol, iterations)


class _Outcome(NamedTuple):
    iterations: float
    solved: bool
    work: float


def _is_fitted(policy: PolicyLike) -> bool:
    return isinstance(policy, str) and policy in FITTED


def _agent(policy: PolicyLike, suite: Suite) -> Policy:
    if _is_fitted(policy):
        return fit_baseline(str(policy), suite.tuning, suite.protocol)
    return load_policy(policy)


def _label(policy: PolicyLike) -> str:
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)


def _score(label: str, policy: Policy, suite: Suite) -> Score:
    outcomes = [_outcome(policy, case, suite.protocol) for case in suite.cases]
    iterations, solved, work = map(np.array, zip(*outcomes, strict=True))
    return Score(label, suite.name, suite.names, iterations, solved, work, suite.protocol.max_iter)


def _outcome(policy: Policy, case: Case, protocol: Protocol) -> _Outcome:
    if isinstance(case, QP):
        cost = _solve(policy, case, protocol)
        return _Outcome(_charged(cost, protocol), cost.decided, _work(cost, protocol))
    costs = _follow(policy, case, protocol)
    iterations = sum(_charged(cost, protocol) for cost in costs) / len(costs)
    work = sum(_work(cost, protocol) for cost in costs) / len(costs)
    return _Outcome(iterations, all(cost.decided for cost in costs), work)


def _charged(cost: Cost, protocol: Protocol) -> int:
    return cost.iterations if cost.decided else protocol.max_iter


def _work(cost: Cost, protocol: Protocol) -> float:
    """A solve that overflows early must not look cheap."""
    return cost.work if cost.decided else cost.work * protocol.max_iter / max(cost.iterations, 1)


def _solve(policy: Policy, problem: QP, protocol: Protocol) -> Cost:
    admm = set_up(problem, protocol)
    admm.begin(may_finish=True)
    if policy.native is not None:
        return Cost.of(admm, admm.run(policy.native))
    rollout = Rollout(admm, protocol, *view_for(policy, Capacity.of(problem)))
    status = admm.run(None, 0.0)
    while status is None:
        rollout.apply(policy.act(rollout.observe()), policy.protocol)
        status = admm.run()
    return Cost.of(admm, status)


def _follow(policy: Policy, stream: Sequence[QP], protocol: Protocol) -> list[Cost]:
    rollout = StreamRollout(stream, protocol, *view_for(policy, capacity_of(stream)))
    while not rollout.finished:
        rollout.apply(policy.act(rollout.observe()), policy.protocol)
        rollout.move_on(rollout.iterate().status)
    return rollout.ended
