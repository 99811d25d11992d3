"""Limits and Ctrl-C. A test here fails by running on, never by a figure for its time."""

import contextlib
import itertools
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from reference import assert_solved

import qpgym
from qpgym import QP, Solver
from qpgym.benchmarks.solver.solvers import error_ratio
from qpgym.core import ADMM, libraries
from qpgym.problems import generate

ENDLESS = {"eps_abs": 1e-300, "eps_rel": 0, "max_iter": 10**12}
posix = pytest.mark.skipif(os.name != "posix", reason="sends a signal")


@contextlib.contextmanager
def ctrl_c_after(seconds):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGINT, previous)


def tangled(n, dominant):
    """No ordering helps it, so one factorization takes about n³/100 operations.

    Unless P is diagonally dominant, the set-up needs such a factorization to show it convex.
    """
    rng = np.random.default_rng(0)
    M = sp.csc_matrix((np.ones(3 * n), rng.integers(n, size=(2, 3 * n))), (n, n))
    return QP(M @ M.T + (200 if dominant else 0.1) * sp.identity(n), np.ones(n))


@pytest.fixture
def no_metis(monkeypatch):
    monkeypatch.setattr(libraries, "metis", lambda: None)


def test_a_limit_returns_the_best_iterate():
    qp = generate("planning", 3)
    results = [qpgym.solve(qp, policy="active-set", max_iter=limit) for limit in range(1, 25)]
    assert [(r.status, r.iterations) for r in results] == [("max_iter", k) for k in range(1, 25)]
    assert any(np.array_equal(a.x, b.x) for a, b in itertools.pairwise(results))
    errors = [error_ratio(qp, result.x, result.y) for result in results]
    assert errors[-1] < errors[0]


def test_time_limit_stops_the_iterations():
    result = qpgym.solve(generate("random_qp", 0, 60), time_limit=0.2, **ENDLESS)
    assert result.status == "time_limit"
    assert result.iterations > 0


def test_time_limit_stops_the_set_up_which_a_later_solve_finishes():
    qp = generate("control", 0, 300)
    assert ADMM(qp.P, qp.q, qp.A, qp.l, qp.u, qpgym.FAST, 1e-9).method == "automatic"
    solver = Solver(qp, time_limit=1e-9)
    result = solver.solve()
    assert (result.status, result.iterations) == ("time_limit", 0)
    solver.update_settings(time_limit=None)
    assert_solved(qp, solver.solve())


def test_time_limit_stops_a_factorization_in_the_middle(no_metis):
    solver = Solver(tangled(20_000, dominant=True))
    solver.update_settings(time_limit=1e-9)
    solver.solve()  # It takes the charge for the set-up.
    solver.update_settings(time_limit=0.05)
    result = solver.solve()
    assert (result.status, result.factorizations) == ("time_limit", 0)


def test_loading_a_library_is_not_charged_to_the_limit():
    script = """if True:
        import time, numpy as np, qpgym
        from qpgym.core import libraries
        load, calls = libraries.dgemm, []
        libraries.dgemm = lambda: calls.append(time.sleep(1.2)) or load()
        n = 600
        solver = qpgym.Solver(np.eye(n) + 1, np.ones(n), time_limit=1)
        assert solver.solve().status == "solved" and calls
        solver.update(q=np.arange(n))
        assert np.allclose((np.eye(n) + 1) @ solver.solve().x, -np.arange(n), atol=1e-2)
    """
    subprocess.run([sys.executable, "-c", script], check=True)


@posix
def test_ctrl_c_stops_the_iterations_and_leaves_the_solver_usable():
    qp = generate("random_qp", 0, 60)
    solver = Solver(qp, **ENDLESS)
    with ctrl_c_after(0.1):
        solver.solve()
    solver.update_settings(eps_abs=1e-6, eps_rel=1e-6)
    assert_solved(qp, solver.solve())


@posix
def test_ctrl_c_stops_the_set_up(no_metis):
    qp, finished = tangled(20_000, dominant=False), []
    with ctrl_c_after(0.1):
        finished.append(Solver(qp))
    assert not finished


@posix
def test_ctrl_c_stops_every_thread_of_a_batch():
    before = threading.active_count()
    with ctrl_c_after(0.1):
        qpgym.solve_batch([generate("random_qp", 0, 60)] * 8, threads=3, **ENDLESS)
    assert threading.active_count() <= before + 1  # The timer may not have ended yet.
