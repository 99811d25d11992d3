import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from reference import osqp_solution

import qpgym
from qpgym import QP, PolicyError, ProblemError, solve_batch
from qpgym.benchmarks.solver.checks import error_ratio
from qpgym.problems import generate

COUNT = 6


def parts_with(differing):
    rng = np.random.default_rng(0)
    M = rng.standard_normal((COUNT, 5, 5))
    stacks = {
        "P": M @ M.swapaxes(1, 2) + np.eye(5),
        "q": 5 * rng.standard_normal((COUNT, 5)),
        "A": rng.standard_normal((COUNT, 8, 5)),
        "l": -rng.random((COUNT, 8)),
        "u": rng.random((COUNT, 8)),
    }
    return {name: stack if name in differing else stack[0] for name, stack in stacks.items()}


@pytest.mark.parametrize(
    "differing", [*"PqAlu", *map("".join, itertools.combinations("PqAlu", 2)), "PqAlu"]
)
def test_any_part_may_have_a_batch_axis(differing):
    parts = parts_with(differing)
    result = solve_batch(**parts)
    assert result.x.shape == (COUNT, 5) and result.y.shape == (COUNT, 8) and len(result) == COUNT
    assert (result.status == "solved").all()
    for k in range(COUNT):
        qp = QP(**{name: part[k] if name in differing else part for name, part in parts.items()})
        expected = osqp_solution(qp)
        np.testing.assert_allclose(result.x[k], expected.x, atol=1e-4)
        np.testing.assert_allclose(result.y[k], expected.y, atol=1e-3)
        assert result.objective[k] == pytest.approx(expected.info.obj_val, abs=1e-4)


def test_other_forms_of_input_give_the_same_answers():
    parts = parts_with("qA")
    expected = solve_batch(**parts).x
    for change in (
        {"P": sp.csr_matrix(parts["P"]), "A": [sp.coo_matrix(A) for A in parts["A"]]},
        {"q": parts["q"].tolist(), "A": np.asfortranarray(parts["A"])},
        {"q": np.repeat(parts["q"], 2, axis=1)[:, ::2], "P": np.triu(parts["P"])},
    ):
        np.testing.assert_allclose(solve_batch(**parts | change).x, expected, atol=1e-5)
    assert solve_batch(**parts_with("")).x.shape == (1, 5)
    assert solve_batch(**parts | {"q": parts["q"][:0], "A": parts["A"][0]}).x.shape == (0, 5)
    assert len(solve_batch([])) == 0


def test_a_list_of_problems_of_any_sizes_matches_single_solves():
    problems = [generate("mixed", seed, 100) for seed in range(30)]
    problems.append(QP([[2]], [2], r=5))
    result = solve_batch(problems)
    for k, single in enumerate(map(qpgym.solve, problems)):
        assert np.array_equal(result.x[k], single.x) and np.array_equal(result.y[k], single.y)
        for field in ("status", "objective", "iterations", "stage", "gap"):
            assert getattr(result, field)[k] == getattr(single, field)


@pytest.mark.parametrize("differing", ["q", "PqAlu"])
def test_each_problem_starts_where_it_is_told(differing):
    parts = parts_with(differing)
    cold = solve_batch(**parts, policy="active-set")
    warm = solve_batch(**parts, policy="active-set", x0=cold.x, y0=cold.y)
    assert warm.iterations.max() <= 1 < cold.iterations.min()
    one_for_all = solve_batch(**parts, x0=cold.x[0], y0=cold.y[0])
    for result in (warm, one_for_all):
        np.testing.assert_allclose(result.x, cold.x, atol=1e-5)


def test_a_problem_without_a_solution_does_not_spoil_the_others():
    l = [[0, 0], [3, 0], [1, 0], [-np.inf, -np.inf], [0.5, 0]]
    result = solve_batch(None, [1], [[1], [1]], l, [4, 2], threads=1)
    expected = ["solved", "primal_infeasible", "solved", "dual_infeasible", "solved"]
    assert result.status.tolist() == expected
    np.testing.assert_allclose(result.x[::2, 0], [0, 1, 0.5], atol=1e-5)
    np.testing.assert_allclose(result.certificate[1], [-1, 1])
    assert result.certificate[3] == [-1] and result.certificate[0] is None


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    ("name", "place", "value", "cause"),
    [
        ("q", 2, np.nan, r"q\[2\] is not finite"),
        ("A", (1, 2), np.inf, r"A\[1, 2\] is not finite"),
        ("l", 7, 9, r"l\[7\] exceeds"),
        ("P", (0, 0), -1, "the problem is not convex"),
        ("P", (0, 1), 99, "P is not symmetric"),
    ],
)
def test_the_first_bad_problem_is_named_before_any_is_solved(name, place, value, cause, threads):
    parts = parts_with("PqAlu")
    parts[name][3][place] = parts[name][5][place] = value
    endless = {"eps_abs": 1e-300, "eps_rel": 0, "max_iter": 10**12}
    with pytest.raises(ProblemError, match=f"problem 3: {cause}"):
        solve_batch(**parts, threads=threads, **endless)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"l": -np.ones((2, 8))}, "q has 6, l has 2"),
        ({"q": np.ones((2, 3, 5))}, "one batch axis"),
        ({"u": np.ones((6, 7))}, "u must have length 8"),
        ({"x0": np.ones((5, 5))}, r"x0 must have shape \(6, 5\) or \(5,\)"),
        ({"y0": np.full(8, np.nan)}, r"problem 0: y0\[0\] is not finite"),
        ({"threads": 0}, "threads must be a positive integer"),
        ({"P": [generate("lasso")]}, "either QPs or"),
    ],
)
def test_bad_arguments_name_their_cause(change, cause):
    with pytest.raises(ProblemError, match=cause):
        solve_batch(**parts_with("q") | change)


def test_a_policy_that_needs_python_is_refused():
    with pytest.raises(PolicyError, match="compact policy or a rule"):
        solve_batch(**parts_with("q"), policy=lambda o: o["dual_mask"], protocol="fast")


def test_polishing_gains_digits():
    problems = [generate("random_qp", seed) for seed in range(20)]
    results = [
        solve_batch(problems, policy="compact/broad", polish=polish) for polish in (False, True)
    ]
    plain, polished = (max(map(error_ratio, problems, r.x, r.y)) for r in results)
    assert polished < 1e-5 and 1e-2 < plain <= 1


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_gets_threads_of_its_own():
    script = """
import os, threading, qpgym
for process in "parent", "child":
    x = qpgym.solve_batch([[1]], [[-1], [-2]], threads=2).x
    print(process, x.round(3).tolist(), threading.active_count(), flush=True)
    if process == "parent" and os.fork():
        os.wait()
        break
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert run.stdout == "parent [[1.0], [2.0]] 2\nchild [[1.0], [2.0]] 2\n", run.stderr
