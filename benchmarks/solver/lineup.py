"""The ways in which each solver is tried on a problem. Its fastest one that passes counts."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qpgym import QP
from qpgym.agents.rules import ActiveSetRule
from qpgym.benchmarks.solver.contender import Contender, Ours
from qpgym.benchmarks.solver.rivals import DAQP, OSQP, PIQP, Clarabel

OURS, RULE = "qpgym", "active-set"
RIVALS = ("daqp", "piqp", "clarabel", "osqp")
POLISHED = "polished"
DENSE_UP_TO, DENSE_AT_MOST, DENSE_SHARE = 4_000_000, 50_000_000, 0.05
DENSE_RULE = (
    f"Dense arrays are tried where P and A have at most {DENSE_UP_TO:,} entries, or up to "
    f"{DENSE_AT_MOST:,} of which {DENSE_SHARE:.0%} are nonzero."
)
NO_VERDICTS: dict[str, Any] = {"eps_prim_inf": 1e-30, "eps_dual_inf": 1e-30}
"""OSQP has no switch for its infeasibility tests, which stop it on some feasible problems."""


class Variant(NamedTuple):
    solver: str
    name: str
    build: Callable[..., Contender]
    dense: bool = False

    def fits(self, qp: QP) -> bool:
        entries = qp.n * (qp.n + qp.m)
        filled = entries <= DENSE_AT_MOST and qp.P.nnz + qp.A.nnz >= DENSE_SHARE * entries
        return not self.dense or entries <= DENSE_UP_TO or filled


def lineup(qp: QP, factors: Sequence[float] = (), is_mpc: bool = False) -> list[Variant]:
    """Each solver's variants, with the one that is most often fastest first."""
    variants = _both_forms(OURS, Ours)
    for factor in dict.fromkeys(factors):
        rule = ActiveSetRule(
            factor=factor, hands_over=True, opens=True
        )  # As the default policy does.
        variants += _both_forms(f"{RULE} ×{factor:g}", Ours, policy=rule)
    has_equalities = bool((qp.l == qp.u).any())
    variants.append(Variant("daqp", "dense", DAQP, dense=True))
    if has_equalities:
        kept = functools.partial(DAQP, eq_reduction=-1)
        variants.append(Variant("daqp", "equalities kept", kept, dense=True))
    variants += _both_forms("piqp", PIQP)
    if is_mpc and has_equalities:  # Without them, the states have been eliminated.
        variants += [
            Variant("piqp", f"multistage, {name}", functools.partial(PIQP, stages=order))
            for name, order in (("by time", _by_time), ("banded", _banded))
        ]
    return [
        *variants,
        Variant("clarabel", "sparse", Clarabel),
        Variant("osqp", POLISHED, functools.partial(OSQP, polishing=True, **NO_VERDICTS)),
        Variant("osqp", "plain", functools.partial(OSQP, **NO_VERDICTS)),
    ]


def _both_forms(solver: str, build: Callable[..., Contender], **settings: Any) -> list[Variant]:
    return [
        Variant(solver, name, functools.partial(build, dense=dense, **settings), dense)
        for name, dense in (("sparse", False), ("dense", True))
    ]


def _by_time(qp: QP) -> np.ndarray:
    """x₀, u₀, x₁, u₁ and so on, if the states come first and the kth equality gives the kth."""
    dynamics, step = qp.A.tocsr()[qp.l == qp.u][: qp.n], np.zeros(qp.n)
    states = dynamics.shape[0]
    for state, columns in enumerate(np.split(dynamics.indices, dynamics.indptr[1:-1])):
        step[state] = 1 + step[columns[columns < state]].max(initial=0)
        step[columns[columns >= states]] = step[state] - 0.5
    return np.argsort(step, kind="stable")


def _banded(qp: QP) -> np.ndarray:
    coupled = abs(qp.P) + abs(qp.A.T) @ abs(qp.A)
    return reverse_cuthill_mckee(coupled.tocsr(), symmetric_mode=True)
