"""No call can crash the interpreter. .ci/sanitize runs this under AddressSanitizer and UBSan."""

import contextlib
import copy
import os
import threading
from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp

import qpgym
from qpgym import FAST, PAPER, PolicyError, ProblemError, Solver
from qpgym.batch import DIMENSIONS, adjoint_batch
from qpgym.benchmarks.solver.checks import error_ratio
from qpgym.core import ADMM, NativePolicy, build
from qpgym.observation import Capacity, GraphObserver
from qpgym.problems import generate

SEEDS = int(os.environ.get("FUZZ_SEEDS", 600))
ODD = [0, np.nan, np.inf, -np.inf, 1e308, -1e308, 5e-324, 1e-300, 1e150, 1e20, -1e19, 1e-20]
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def spoiled(rng, array, chance):
    array = array.copy()
    if rng.random() < chance:
        array[rng.random(array.shape) < 0.2] = rng.choice(ODD)
    if rng.random() < chance:
        array *= 10.0 ** rng.integers(-300, 300)
    if rng.random() < chance / 4:
        array = array[1:]
    return array


def in_any_form(rng, matrix, chance):
    matrix = spoiled(rng, matrix, chance)
    form = rng.integers(6)
    if form < 3:
        return (matrix, np.asfortranarray(matrix), matrix[::-1, ::-1].copy()[::-1, ::-1])[form]
    sparse = (sp.csc_matrix, sp.csr_array, sp.coo_matrix)[form - 3](matrix)
    for name in ("row", "col") if form == 5 else ("indices", "indptr"):
        if rng.random() < chance and len(part := getattr(sparse, name)):
            part[rng.integers(len(part))] = rng.choice([-1, 0, 1, 7, 2**31 - 1, -(2**31)])
    return sparse


def random_parts(rng, n, m, chance):
    M, A = (rng.standard_normal((k, n)) * (rng.random((k, n)) < rng.random()) for k in (n, m))
    l, u = rng.choice([-1, 0, -np.inf], m), rng.choice([1, 0, np.inf], m)
    shift = rng.standard_normal(m) * rng.integers(2)
    vectors = {"q": rng.standard_normal(n), "l": l + shift, "u": u + shift}
    parts = {"P": in_any_form(rng, M.T @ M * rng.integers(2), chance)}
    parts["A"] = in_any_form(rng, A, chance)
    return parts | {name: spoiled(rng, vector, chance) for name, vector in vectors.items()}


def random_protocol(rng):
    changes = {"max_iter": int(rng.choice([1, 12, 90])), "scaling": rng.choice(["none", "ruiz"])}
    changes["sigma"] = rng.choice([1e-10, 1e-10, 1e-300, 1e300])
    return (FAST, FAST, PAPER)[rng.integers(3)].replace(**changes)


def random_weights(rng, m, chance):
    """Neither, one or both."""
    weights = {
        "soft": rng.choice([0, 0.1, 10, np.inf], m),
        "soft_quadratic": rng.choice([0, 0.1, 1e4], m),
    }
    return {k: spoiled(rng, w, chance) for k, w in weights.items() if rng.random() < 0.3}


def random_policy(rng):
    width, size = rng.integers(1, 34), rng.choice([0.3, 0.3, 1e30, np.nan])
    first, second = (
        (size * rng.standard_normal((width, 28)), rng.standard_normal((3, 28 + width)))
        for _ in range(2)
    )
    kind, (hands_over, opens) = rng.choice(["osqp", "active-set", "compact"]), rng.random(2) < 0.6
    return NativePolicy(str(kind), size, *first, hands_over, opens, *second * rng.integers(2))


def random_calls(rng, admm, n, m):
    """Every method, on data that may be bad."""
    x, y = (spoiled(rng, rng.standard_normal(size), 0.3) for size in (n, m))
    observer, capacity = GraphObserver(rng.integers(3)), Capacity(*rng.integers(1, 60, 4))

    def update():
        parts = {k: v for k, v in random_parts(rng, n, m, 0.1).items() if rng.random() < 0.5}
        return admm.update(**parts, **random_weights(rng, m, 0.1))

    def observe():
        room = capacity if rng.random() < 0.5 else Capacity.of(admm.data)
        with contextlib.suppress(*[] if room.holds(Capacity.of(admm.data)) else [ValueError]):
            observer.reset(admm, room)
            return [observer.observe(admm) for _ in range(2)]

    def any_policy():
        return None if rng.random() < 0.5 else random_policy(rng)

    return {
        "update": update,
        "update q": lambda: admm.update(q=x),
        "copy": lambda: copy.deepcopy(admm),
        "solve": lambda: admm.solve(random_policy(rng)),
        "solve and polish": lambda: admm.solve(random_policy(rng), True),
        "polish": lambda: admm.polish(any_policy()),
        "run": lambda: admm.run(any_policy(), rng.choice([1, 1e5])),
        "begin": lambda: admm.begin(rng.random() < 0.5, any_policy()),
        "warm_start": lambda: admm.warm_start(x, y),
        "set_log_rho": lambda: admm.set_log_rho(y),
        "act": lambda: admm.act(y.astype(rng.choice(["f4", "f8"])), *rng.choice(ODD, 2)),
        "change_protocol": lambda: admm.change_protocol(random_protocol(rng)),
        "observe": observe,
        "look": lambda: (admm.data, admm.scaled, admm.state, admm.ordering, admm.weights),
        "memory": lambda: admm.memory_needed,
        "conclude": admm.conclude,
        "cold_start": admm.cold_start,
    }


def test_any_calls_on_any_data():
    made, tried, taken, reached = 0, Counter(), Counter(), Counter()
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        n, m = rng.integers((1, 0), (rng.choice([4, 14, 40]),) * 2)
        options = random_weights(rng, m, 0.05) | {
            "method": str(rng.choice(["automatic", "scalar", "supernodal", "dense"])),
            "time_limit": rng.choice([np.inf, np.inf, 1e-9]),
            "v0_verdicts": rng.random() < 0.2,
            "keep_zeros": rng.random() < 0.2,
            "order": rng.integers(-1, n + 1, n) if rng.random() < 0.05 else None,
            "reuses_matrices": rng.random() < 0.5,
            "cache_bytes": int(rng.choice([0, 700, 5000, 1 << 20])),
        }
        try:
            admm = ADMM(**random_parts(rng, n, m, 0.1), protocol=random_protocol(rng), **options)
        except ProblemError:
            continue
        made += 1
        for _ in range(16):
            calls = random_calls(rng, admm, n, m)
            tried[name := rng.choice(list(calls))] += 1
            try:
                answer = calls[name]()
            except (ProblemError, PolicyError):
                continue
            taken[name] += 1
            admm = answer if isinstance(answer, ADMM) else admm
            if name.startswith("solve") and answer.status == "solved":
                reached.update(opening=admm.opened, soft=admm.weights[1] is not None, any=1)
    assert SEEDS / 4 < made < SEEDS
    assert not [name for name in calls if taken[name] <= tried[name] / 5]
    assert min(reached[name] for name in ("opening", "soft", "any")) > SEEDS / 100, reached


def test_whatever_is_called_solved_passes_the_test():
    solved = 0
    for seed in range(SEEDS):
        rng = np.random.default_rng([seed, 1])
        with contextlib.suppress(ProblemError):
            qp = qpgym.QP(**random_parts(rng, *rng.integers((1, 0), 9), 0.15))
            result = qpgym.solve(qp, max_iter=150)
            if result.status == "solved":
                assert error_ratio(qp, result.x, result.y) <= 1, seed
                solved += 1
    assert solved > SEEDS / 10


def test_any_batch():
    finished = 0
    for seed in range(SEEDS // 4):
        rng = np.random.default_rng([seed, 2])
        n, m = rng.integers((1, 0), 9)
        parts = random_parts(rng, n, m, 0.05)
        parts["q"] = spoiled(rng, rng.standard_normal((4, n)), 0.2)
        with contextlib.suppress(ProblemError):
            weights = random_weights(rng, m, 0.05)
            result = qpgym.solve_batch(**parts, **weights, threads=2, max_iter=60, polish=True)
            x, y, *of = (spoiled(rng, part, 0.2) for part in (result.x, result.y) * 2)
            adjoint_batch(tuple(map((parts | weights).get, DIMENSIONS)), (x, y), of, threads=2)
            finished += 1
    assert finished > SEEDS / 20


def test_an_observers_arrays_are_checked():
    qp, observer = generate("random_qp"), GraphObserver()
    admm = ADMM(qp.P, qp.q, qp.A, qp.l, qp.u, FAST)
    observer.reset(admm, Capacity.of(qp))
    whole = observer.observe(admm)
    for key, array in whole.items():
        for wrong in (array.ravel()[:-1], array.astype(float), None):
            if key == "history_mask" and wrong is not None and wrong.dtype == array.dtype:
                continue  # That is only a shorter history.
            with pytest.raises(ValueError):
                for step in (build.write_graph, build.remember, build.observe):
                    step(admm, whole | {key: wrong})


def test_a_solver_that_is_in_use_refuses_a_second_thread():
    solver = Solver(generate("random_qp", 0, 60), eps_abs=1e-300, eps_rel=0, max_iter=10**12)
    solver.update_settings(time_limit=0.5)
    worker, refused = threading.Thread(target=solver.solve), False
    worker.start()
    while worker.is_alive() and not refused:
        try:
            solver.warm_start()
        except RuntimeError as error:
            refused = "give each thread its own" in str(error)
    worker.join()
    assert refused
