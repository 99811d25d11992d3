"""A stream: the related QPs that a controller or a backtest solves one after another."""

import copy
import itertools
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, overload

import numpy as np
import scipy.sparse as sp

from qpgym import limits
from qpgym.errors import ProblemError
from qpgym.problem import QP

PARTS = ("P", "q", "A", "l", "u")
WEIGHTS = ("soft", "soft_quadratic")
STEP_BYTES = 1024
"""Roughly what a step takes beside its numbers, by which a count of steps is refused."""


class Step(NamedTuple):
    """A step's parts as `QP` takes them. One that has not changed is the last step's object."""

    P: Any
    q: Any
    A: Any
    l: Any
    u: Any
    r: Any = 0.0
    soft: Any = None
    soft_quadratic: Any = None


class Stream(Sequence[QP]):
    """A sequence of QPs of one shape. A slice of it is a stream too.

    Where a part is the same in two steps that follow each other, they hold the very same object,
    so `a.P is b.P` tells whether P changed. Do not write to the parts. If the steps differ in
    which soft weights they have, all get both, with the same meaning.
    """

    name: str

    def __init__(self, problems: Iterable[QP], name: str = "") -> None:
        if not isinstance(problems, Iterable):
            raise ProblemError(f"a stream is made of several QPs, got {type(problems).__name__}")
        self.name = name
        self._problems: list[QP] = []
        for k, qp in enumerate(problems):
            if not isinstance(qp, QP):
                raise ProblemError(f"step {k} must be a qpgym.QP, got {type(qp).__name__}")
            self._problems.append(_sharing(k, qp, self._problems[-1]) if k else qp)
        # To `Solver.update`, None keeps a weight, so it could not take one away.
        if len({(qp.soft is None, qp.soft_quadratic is None) for qp in self._problems}) > 1:
            self._problems = Stream(map(_with_both_weights, self._problems))._problems

    def __len__(self) -> int:
        return len(self._problems)

    def __iter__(self) -> Iterator[QP]:
        return iter(self._problems)

    @overload
    def __getitem__(self, index: int) -> QP: ...
    @overload
    def __getitem__(self, index: slice) -> "Stream": ...
    def __getitem__(self, index: int | slice) -> "QP | Stream":
        if isinstance(index, slice):
            return Stream(self._problems[index], self.name)
        return self._problems[index]

    def changes(self, step: int) -> dict[str, Any]:
        """The arguments of `Solver.update` that lead to this step from the one before.

        For step 0 they are all of P, q, A, l and u, and the soft weights if there are any.
        """
        step = range(len(self))[operator.index(step)]
        new, old = vars(self._problems[step]), vars(self._problems[step - 1]) if step else {}
        return {part: new[part] for part in PARTS + WEIGHTS if new.get(part) is not old.get(part)}

    def __repr__(self) -> str:
        shape = f", n={self[0].n}, m={self[0].m}" if self else ""
        return f"Stream({self.name!r}, steps={len(self)}{shape})"


def from_steps(steps: Iterable[Step], name: str = "", maximize: bool = False) -> Stream:
    """Checks a matrix only in the steps where it changes."""
    return Stream(_problems(iter(steps), name, maximize), name)


def on_one_pattern(matrices: list[sp.csc_matrix]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each matrix's values on the union of their patterns, and that union's indices and indptr."""
    rows, columns = matrices[0].shape
    stride = max(rows, 1)
    starts = np.arange(columns + 1, dtype=np.int64) * stride
    places = [starts[:-1].repeat(np.diff(each.indptr)) + each.indices for each in matrices]
    union = np.unique(np.concatenate(places))
    limits.require(
        "the size in bytes of every step's matrix", 8 * len(places) * len(union), "MAX_FILE_BYTES"
    )
    data = np.zeros((len(matrices), len(union)))
    for values, place, matrix in zip(data, places, matrices, strict=True):
        values[union.searchsorted(place)] = matrix.data
    return data, (union % stride).astype(np.int32), union.searchsorted(starts).astype(np.int32)


def _problems(steps: Iterator[Step], name: str, maximize: bool) -> Iterator[QP]:
    no_entries, qp = None, None
    for k, (old, new) in enumerate(itertools.pairwise(itertools.chain([None], steps))):
        assert new is not None
        kept = {
            part: getattr(qp, part)
            for part, before, now in zip(PARTS, old or (), new, strict=False)
            if before is now
        }
        P, A = None if "P" in kept else new.P, no_entries if "A" in kept else new.A
        weights = {part: getattr(new, part) for part in WEIGHTS}
        try:
            qp = QP(P, new.q, A, new.l, new.u, new.r, f"{name}[{k}]", maximize, **weights)
        except ProblemError as error:
            raise ProblemError(f"step {k}: {error}") from None
        vars(qp).update(kept)
        if k == 0:
            no_entries = sp.csc_matrix((qp.m, qp.n))
        yield qp


def _sharing(k: int, qp: QP, last: QP) -> QP:
    if (qp.n, qp.m) != (last.n, last.m):
        raise ProblemError(
            f"step {k} has {qp.n} variables and {qp.m} rows, "
            f"where the steps before it have {last.n} and {last.m}"
        )
    new, old = vars(qp), vars(last)
    both = (
        part for part in PARTS + WEIGHTS if new.get(part) is not None and old.get(part) is not None
    )
    equal = [part for part in both if new[part] is not old[part] and _equal(new[part], old[part])]
    if equal:
        qp = copy.copy(qp)
        vars(qp).update({part: old[part] for part in equal})
    return qp


def _with_both_weights(qp: QP) -> QP:
    quadratic = np.zeros(qp.m) if qp.soft_quadratic is None else qp.soft_quadratic
    linear = np.where(quadratic > 0, 0, np.inf) if qp.soft is None else qp.soft
    qp = copy.copy(qp)
    vars(qp).update(soft=linear, soft_quadratic=quadratic)
    return qp


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray):
        return np.array_equal(a, b)
    return _equal(a.data, b.data) and _equal(a.indices, b.indices) and _equal(a.indptr, b.indptr)
