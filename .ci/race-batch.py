"""Batches on several threads, to their end and cancelled. .ci/sanitize runs it under TSan."""

import dataclasses
import signal

import numpy as np

import qpgym
from qpgym.batch import adjoint_batch
from qpgym.problems import generate

THREADS, COUNT = 4, 48
qp = generate("random_qp")
costs = qp.q * np.random.default_rng(0).uniform(0.5, 2, (COUNT, qp.n))
parts = qp.P, costs, qp.A, qp.l, qp.u

shared = qpgym.solve_batch(*parts, threads=THREADS, polish=True)
assert (shared.status == "solved").all()
adjoint_batch((*parts, None, None), (shared.x, shared.y), (costs, shared.y), THREADS)

infeasible = qpgym.QP([[1]], [0], [[1], [1]], [1, -1], [2, 0])
unlike = [generate("control"), generate("lp"), infeasible, dataclasses.replace(qp, soft=0.1)]
statuses = qpgym.solve_batch(unlike * (COUNT // 4), threads=THREADS).status
assert set(statuses) == {"solved", "primal_infeasible"}

try:
    qpgym.solve_batch([qp, qpgym.QP([[-1]], [0])] * COUNT, threads=THREADS)
except qpgym.ProblemError as error:
    assert "problem 1:" in str(error)
else:
    raise SystemExit("a batch with a concave problem was taken")

# No tolerance so small is met, so this ends only if every thread hears of the interrupt.
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 0.5)
try:
    qpgym.solve_batch(*parts, threads=THREADS, eps_abs=1e-300, eps_rel=0, max_iter=10**12)
except KeyboardInterrupt:
    print("The batch ran on threads, and was cancelled.")
else:
    raise SystemExit("the endless batch ended")
