import os
import sys
import time

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from qpgym import ProblemError
from qpgym.agents.parallel import fan_out, one_thread, worker_pool


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("jobs", [1, 2])
def test_answers_come_in_order_though_early_items_take_longer(jobs):
    def square(k):
        time.sleep(0.05 if k == 0 else 0)
        return k * k

    assert list(fan_out(square, range(6), jobs=jobs)) == [0, 1, 4, 9, 16, 25]


@pytest.mark.parametrize("jobs", [1, 2])
def test_workers_get_one_blas_thread(jobs, monkeypatch):
    def threads(_):
        np.eye(2) @ np.eye(2)
        return max(pool["num_threads"] for pool in threadpool_info())

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with threadpool_limits(2):
        assert list(fan_out(threads, range(2), jobs=jobs)) == [1, 1]


def test_one_thread_is_undone(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with threadpool_limits(2):
        before = blas_threads()  # With a 1 in it, once a BLAS built without threads is loaded.
        with one_thread():
            assert blas_threads() == {1}
        assert blas_threads() == before and 2 in before
    assert os.environ["OPENBLAS_NUM_THREADS"] == "2"
    assert "OMP_NUM_THREADS" not in os.environ


def test_a_pool_keeps_its_workers_between_calls():
    with worker_pool(jobs=2) as run:
        processes = {pid for _ in range(20) for pid in run(lambda _: os.getpid(), range(4))}
    assert len(processes) <= 2
    assert os.getpid() not in processes


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_exception_reaches_the_caller(jobs):
    with pytest.raises(ZeroDivisionError):
        list(fan_out(lambda k: 1 / k, [1, 0], jobs=jobs))


def test_a_bad_job_count_is_refused():
    with pytest.raises(ProblemError, match="jobs must be"):
        list(fan_out(abs, [1], jobs=0))


def test_a_cluster_without_the_extra_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ProblemError, match="`dask` extra"):
        list(fan_out(abs, [1], cluster="tcp://127.0.0.1:1"))
