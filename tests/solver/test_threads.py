"""A batch's threads share nothing that matters. .ci/sanitize runs this under ThreadSanitizer."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from qpgym import batch, solve_batch
from qpgym.problems import generate


@pytest.mark.parametrize("policy", ["compact", "active-set"])
@pytest.mark.parametrize("family", ["random_qp", "lp", "portfolio", "planning"])
def test_results_do_not_depend_on_the_threads_or_the_order(family, policy):
    qp, rng = generate(family), np.random.default_rng(0)
    q = qp.q * 10 ** rng.uniform(-4, 4, (40, 1)) * rng.uniform(0.99, 1.01, (40, qp.n))
    alone = solve_batch(qp.P, q, qp.A, qp.l, qp.u, threads=1, policy=policy)
    for threads in (1, 5):
        order = rng.permutation(len(q))
        together = solve_batch(qp.P, q[order], qp.A, qp.l, qp.u, threads=threads, policy=policy)
        assert np.array_equal(together.x, alone.x[order])
        assert np.array_equal(together.y, alone.y[order])


def test_threads_hand_back_certificates_and_faults():
    l = np.tile([[0.0, 0], [3, 0]], (200, 1))
    result = solve_batch(None, [1], [[1], [1]], l, [4, 2], threads=4)
    assert result.status.tolist() == ["solved", "primal_infeasible"] * 200
    assert [ray is not None for ray in result.certificate] == [False, True] * 200
    l[150:, 0] = 5
    with pytest.raises(ValueError, match="problem 150: l"):
        solve_batch(None, [1], [[1], [1]], l, [4, 2], threads=4)


def test_one_thread_cancels_the_others(monkeypatch):
    run = batch._run_on_threads

    def cancel_soon(work, threads, cancel):
        timer = threading.Timer(0.2, cancel)
        timer.start()
        run(work, threads, cancel)
        timer.cancel()

    monkeypatch.setattr(batch, "_run_on_threads", cancel_soon)
    endless = {"eps_abs": 1e-300, "eps_rel": 0, "max_iter": 10**12}
    result = solve_batch([generate("random_qp", 0, 60)] * 3, threads=3, **endless)
    assert (result.status == "time_limit").all()


def test_batches_from_several_threads_do_not_mix():
    batches = [[generate("lasso", 10 * k + seed) for seed in range(10)] for k in range(12)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda problems: solve_batch(problems, threads=3), batches))
    for problems, result in zip(batches, results, strict=True):
        assert all(map(np.array_equal, result.x, solve_batch(problems, threads=1).x))
