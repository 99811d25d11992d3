"""`solve_batch`: many problems in one call, on all cores."""

import dataclasses
import functools
import math
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qpgym import validation
from qpgym.core import Batch, NativePolicy, build
from qpgym.core.views import Floats
from qpgym.errors import PolicyError, ProblemError
from qpgym.policy import PolicyLike
from qpgym.problem import QP
from qpgym.protocol import FAST, Protocol
from qpgym.solver import as_time_limit, configure

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

DIMENSIONS = {"P": 2, "q": 1, "A": 2, "l": 1, "u": 1, "soft": 1, "soft_quadratic": 1}
"""Of each part of one problem."""


@dataclasses.dataclass(eq=False)
class BatchResult:
    """The fields of `Result`, each with a leading axis that counts the problems."""

    x: Any
    """An array of shape (problems, n), or a list of vectors if the problems differ in size."""
    y: Any
    status: NDArray[np.object_]
    """Of `Status`, so that `result.status == "solved"` is a mask."""
    objective: NDArray[np.float64]
    iterations: NDArray[np.int64]
    factorizations: NDArray[np.int64]
    primal_residual: NDArray[np.float64]
    dual_residual: NDArray[np.float64]
    gap: NDArray[np.float64]
    certificate: list[NDArray[np.float64] | None]
    stage: NDArray[np.object_]
    violation: Any = None

    def __len__(self) -> int:
        return len(self.status)


def solve_batch(
    P: Any,
    q: Any = None,
    A: Any = None,
    l: Any = None,
    u: Any = None,
    threads: int | None = None,
    *,
    policy: PolicyLike | None = None,
    protocol: str | Protocol | None = None,
    time_limit: float | None = None,
    polish: bool = False,
    x0: Any = None,
    y0: Any = None,
    soft: Any = None,
    soft_quadratic: Any = None,
    **settings: Any,
) -> BatchResult:
    """Solve many QPs. The results do not depend on `threads`, or on the problems' order.

    Args:
        P: A list of `QP`s, or the cost matrix.
        q, A, l, u: The rest. Any of the five may have a leading batch axis, and P and A may be
            lists of sparse matrices. The other parts are shared, and so is their set-up.
        threads: By default, one for each core that this process may use.
        policy: `compact`, a rule or a compact policy's file: one that runs without Python.
        time_limit: Seconds for each problem.
        polish: Take a few more iterations after each is solved, for up to six more digits.
        x0, y0: A point to start each problem from, or one for all. The default is zero.
        soft, soft_quadratic: As for `solve`, and either may have a leading batch axis.
        protocol, settings: As for `solve`.

    Raises:
        ProblemError: Some data is invalid. It names the first such problem, and none is solved.
    """
    agent, chosen = configure(policy, protocol, settings)
    if agent.native is None:
        raise PolicyError("solve_batch needs a compact policy or a rule; use solve for any other")
    if isinstance(P, QP) or _is_list_of(P, lambda item: isinstance(item, QP), or_empty=q is None):
        if any(part is not None for part in (q, A, l, u)):
            raise ProblemError("pass either QPs or P, q, A, l and u, not both")
        problems = [P] if isinstance(P, QP) else P
        count, problem_at, stacks, constants = _from_problems(problems, soft, soft_quadratic)
    else:
        count, problem_at, stacks = _from_parts((P, q, A, l, u, soft, soft_quadratic))
        constants = np.zeros(1)
    batch = Batch(
        count, problem_at, stacks, chosen, agent.native, as_time_limit(time_limit), polish
    )
    if x0 is not None or y0 is not None:
        batch.start_at(*map(_in_a_row, ("x0", "y0"), (x0, y0), batch.sizes()))
    phases = batch.check, batch.solve
    x, y, violation, outcomes = _run(batch, phases, min(_as_threads(threads), count))
    if count == 0:  # Only the shapes can tell n and m.
        x, y = np.empty((0, (0, *np.shape(q))[-1])), np.empty((0, (0, 0, *np.shape(A))[-2]))
        violation = y.copy()
    outcomes["objective"] += constants
    figures = outcomes.dtype.names or ()
    return BatchResult(
        x=x,
        y=y,
        violation=violation,
        status=np.array(build.STATUSES, object)[outcomes["status"]],
        certificate=list(map(batch.certificates.get, range(count))),
        stage=np.array(build.STAGES, object)[outcomes["stage"]],
        **{name: outcomes[name] for name in figures if name not in ("status", "stage")},
    )


def adjoint_batch(
    parts: tuple[Any, ...],
    answer: tuple[Floats, Floats],
    of: tuple[Floats, Floats],
    threads: int | None,
) -> tuple[Floats, Floats, NDArray[np.str_]]:
    """Solve [P, Aᵀ; A, 0] [dx; dy] = −`of` on the rows that are active at each answer.

    The last array says for each problem how that went, as qpgym.h's `qpg_derivative` does.
    """
    count, problem_at, stacks = _from_parts(parts)
    batch = Batch(count, problem_at, stacks, FAST, NativePolicy("osqp", opens=True), math.inf)
    batch.start_at(*map(np.ravel, answer))
    batch.differentiate(*map(np.ravel, of))
    dx, dy, _, outcomes = _run(batch, (batch.solve,), min(_as_threads(threads), count))
    found = np.array(build.DERIVATIVES)[outcomes["status"]]
    return dx.reshape(answer[0].shape), dy.reshape(answer[1].shape), found


def _in_a_row(name: str, start: Any, sizes: np.ndarray) -> Floats | None:
    """All problems' starting values, one problem after another."""
    if start is None or not len(sizes):
        return None
    if (sizes == sizes[0]).all():
        array, shape = validation.as_real(name, start), (len(sizes), int(sizes[0]))
        if array.shape not in (shape, shape[1:], (1, shape[1])):
            raise ProblemError(f"{name} must have shape {shape} or {shape[1:]}, got {array.shape}")
        values = np.broadcast_to(array, shape).astype(np.float64, order="C").ravel()
    elif isinstance(start, list | tuple) and len(start) == len(sizes):
        named = (f"{name}[{k}]" for k in range(len(sizes)))
        values = np.concatenate(list(map(validation.as_vector, named, start, sizes)))
    else:
        raise ProblemError(f"{name} must be a list of {len(sizes)} vectors, as the sizes differ")
    if not (finite := np.isfinite(values)).all():
        k = sizes.cumsum().searchsorted(finite.argmin(), "right")
        raise ProblemError(
            f"problem {k}: {name}[{finite.argmin() - sizes[:k].sum()}] is not finite"
        )
    return values


def _run(
    batch: Batch, phases: Sequence[Callable[[], None]], threads: int
) -> tuple[Any, Any, Any, np.ndarray]:
    for phase in phases:
        _run_on_threads(phase, threads, batch.cancel)
        batch.raise_fault()
    return batch.results()


_ProblemAt = Callable[[int], tuple[Any, ...]]


def _from_problems(
    problems: Sequence[Any], soft: Any, soft_quadratic: Any
) -> tuple[int, _ProblemAt, None, np.ndarray]:
    for k, qp in enumerate(problems):
        if not isinstance(qp, QP):
            raise ProblemError(f"problem {k} is not a QP but {type(qp).__name__}")
    given = {"soft": soft, "soft_quadratic": soft_quadratic}
    stacks = {name: _as_stack(name, weights) for name, weights in given.items()}
    for name, stack in stacks.items():
        if stack is not None and len(stack) != len(problems):
            raise ProblemError(f"{name} has {len(stack)} rows, for {len(problems)} problems")

    def weights(name: str, k: int) -> Any:
        if given[name] is None:
            return getattr(problems[k], name)
        return given[name] if stacks[name] is None else stacks[name][k]

    def problem_at(k: int) -> tuple[Any, ...]:
        qp = problems[k]
        return qp.P, qp.q, qp.A, qp.l, qp.u, weights("soft", k), weights("soft_quadratic", k)

    return len(problems), problem_at, None, np.array([qp.r for qp in problems])


def _from_parts(parts: tuple[Any, ...]) -> tuple[int, _ProblemAt, tuple[Any, ...] | None]:
    batched = {
        name: stack
        for name, part in zip(DIMENSIONS, parts, strict=True)
        if (stack := _as_stack(name, part)) is not None
    }
    if any(len(stack) != 1 for stack in batched.values()):  # An axis of length 1 is shared.
        alone = {name: batched.pop(name)[0] for name in list(batched) if len(batched[name]) == 1}
        parts = tuple(map(alone.get, DIMENSIONS, parts))
    lengths = {name: len(stack) for name, stack in batched.items()}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ProblemError(f"the batch axes must have one length, but {found}")
    stacks = tuple(map(batched.get, DIMENSIONS))

    def problem_at(k: int) -> tuple[Any, ...]:
        pairs = zip(parts, stacks, strict=True)
        return tuple(part if stack is None else stack[k] for part, stack in pairs)

    strided = all(isinstance(stack, np.ndarray) for stack in batched.values())
    return max(lengths.values(), default=1), problem_at, stacks if strided else None


def _as_stack(name: str, part: Any) -> Any:
    """A part with a batch axis, as an array or a list of sparse matrices. None if it has none."""
    if part is None or validation.is_sparse(part):
        return None
    if _is_list_of(part, validation.is_sparse):
        return part
    array = validation.as_real(name, part)
    if array.ndim > DIMENSIONS[name] + 1:
        raise ProblemError(f"{name} may have one batch axis, got shape {array.shape}")
    return np.require(array, np.float64, ["C", "A"]) if array.ndim > DIMENSIONS[name] else None


def _is_list_of(given: Any, test: Callable[[Any], bool], or_empty: bool = False) -> bool:
    return isinstance(given, list | tuple) and (test(given[0]) if given else or_empty)


def _as_threads(threads: Any) -> int:
    if threads is None:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if isinstance(threads, bool) or not isinstance(threads, int | np.integer) or threads < 1:
        raise ProblemError(f"threads must be a positive integer or None, got {threads!r}")
    return int(threads)


def _run_on_threads(work: Callable[[], None], threads: int, cancel: Callable[[], None]) -> None:
    """This thread is one of them, since only the main thread hears Ctrl-C."""
    if threads <= 1:
        return work()
    pool, others = _pool(threads - 1, os.getpid()), []
    try:
        for _ in range(threads - 1):
            others.append(pool.submit(work))
        work()
        # One that has not started would find nothing left, and may be queued behind another batch.
        for other in others:
            if not other.cancel():
                other.result()
    except BaseException:
        cancel()
        for other in others:
            if not other.cancel():
                other.exception()
        raise


@functools.lru_cache(maxsize=1)
def _pool(workers: int, process: int) -> "ThreadPoolExecutor":
    """Kept, as a new thread can wait a millisecond for a core. A forked process needs its own."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(workers, "qpgym")
