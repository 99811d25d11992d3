"""Run a function over many items: in this process, in local processes or on a Dask cluster."""

import os
import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol, TypeVar

import joblib
from threadpoolctl import threadpool_limits

from qpgym.errors import ProblemError

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class FanOut(Protocol):
    """`fan_out` on workers that are already running. Exhaust one call before making the next."""

    def __call__(
        self, function: Callable[[Item], Answer], items: Iterable[Item]
    ) -> Iterator[Answer]: ...


def fan_out(
    function: Callable[[Item], Answer],
    items: Iterable[Item],
    *,
    jobs: int = 1,
    cluster: str | None = None,
) -> Generator[Answer, None, None]:
    """Yield `function(item)` for each item, in order, with one BLAS and torch thread per worker.

    `jobs` is the number of local processes: 1 stays in this process and -1 uses every core.
    `cluster` is a Dask scheduler's address, and then every worker of that cluster is used.
    An exception in `function` is raised here.
    """
    with worker_pool(jobs=jobs, cluster=cluster) as run:
        yield from run(function, items)


@contextmanager
def worker_pool(*, jobs: int = 1, cluster: str | None = None) -> Iterator[FanOut]:
    """Keep the workers, or the connection to the cluster, over many short calls.

    with worker_pool(jobs=4) as fan_out:
        for step in range(steps):
            costs = list(fan_out(evaluate, candidates))
    """
    if jobs < 1 and jobs != -1:
        raise ProblemError(f"jobs must be a positive integer, or -1 for every core, got {jobs}")
    with ExitStack() as stack:
        if cluster is not None:
            client = stack.enter_context(_connect(cluster))
            client.run(_limit_threads_for_good)
            config = joblib.parallel_config("dask", n_jobs=-1, client=client)
        else:
            stack.enter_context(one_thread())  # joblib runs a single job in this process
            config = joblib.parallel_config("loky", n_jobs=jobs, inner_max_num_threads=1)
        with config:
            # Memory-mapped arguments would be read-only, which compiled code treats as a new type.
            parallel = joblib.Parallel(return_as="generator", max_nbytes=None)
        stack.enter_context(parallel)
        yield lambda function, items: parallel(map(joblib.delayed(function), items))


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS, OpenMP and torch to one thread. A library first loaded inside stays at one."""
    with ExitStack() as undo:
        _limit_threads(undo)
        yield


def _limit_threads_for_good() -> None:
    _limit_threads(ExitStack())


def _limit_threads(undo: ExitStack) -> None:
    for name in _THREAD_VARIABLES:  # read by libraries that load later
        if name in os.environ:
            undo.callback(os.environ.__setitem__, name, os.environ[name])
        else:
            undo.callback(os.environ.pop, name, None)
        os.environ[name] = "1"
    if torch := sys.modules.get("torch"):
        undo.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)
    undo.enter_context(threadpool_limits(1))


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise ProblemError(
            "a Dask cluster needs qpgym's `dask` extra: pip install 'dask[distributed]'"
        ) from error
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot reach a Dask scheduler at {address!r}: {error}") from error
