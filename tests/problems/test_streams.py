import itertools
from pathlib import Path

import numpy as np
import piqp
import pytest
import scipy.sparse as sp
from problem_checks import assert_same_problem, every_kind_of_row, refused_within
from scipy.optimize import LinearConstraint, milp

from qpgym import QP, ProblemError
from qpgym.problems import (
    Stream,
    generate_stream,
    load_stream,
    save,
    save_stream,
    stream_families,
)
from qpgym.problems.families.loop import DenseQP
from qpgym.problems.families.mpc import random_plant

FIXTURE = Path(__file__).parent.parent / "fixtures" / "problems" / "stream_version_1.npz"
PLAIN = {"P": np.eye(2), "q": np.ones((3, 2)), "A": np.ones((1, 2)), "l": [0.0], "u": [1.0]}


def three_steps():
    """q and r change at once, and then A's pattern and u."""
    qp = every_kind_of_row()
    other = qp.A.toarray()
    other[0] = 0, 1, 5
    parts = (qp.q, qp.A, qp.u, 1), (2 * qp.q, qp.A, qp.u, 2), (2 * qp.q, other, qp.u + 1, 2)
    return [QP(qp.P, q, A, qp.l, u, r, maximize=True) for q, A, u, r in parts]


def is_feasible(qp):
    rows = LinearConstraint(qp.A, qp.l, qp.u)
    return milp(np.zeros(qp.n), constraints=rows, bounds=(-np.inf, np.inf)).status == 0


def piqp_answer(qp):
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = 1e-10
    solver.setup(qp.P, qp.q, None, None, qp.A, qp.l, qp.u)
    assert solver.solve() == piqp.PIQP_SOLVED
    return solver.result.x.copy()


def test_a_saved_stream_and_a_released_file_read_back_the_same(tmp_path):
    save_stream(iter(three_steps()), tmp_path / "mine.npz")
    for stream in (load_stream(tmp_path / "mine.npz"), load_stream(FIXTURE)):
        for actual, expected in zip(stream, three_steps(), strict=True):
            assert_same_problem(actual, expected)
        assert [list(stream.changes(k)) for k in range(3)] == [list("PqAlu"), ["q"], ["A", "u"]]
        assert isinstance(stream[1:], Stream) and stream[1:][-1].r == 2
    assert np.load(tmp_path / "mine.npz")["l"].shape == (8,)


def test_a_stream_in_which_nothing_changes_keeps_its_length(tmp_path):
    save_stream([QP([[1]], [2])] * 4, tmp_path / "still.npz")
    assert [(qp.q[0], qp.m) for qp in load_stream(tmp_path / "still.npz")] == [(2, 0)] * 4


@pytest.mark.parametrize("name", ["mobile_stretch", "case500_goc"])
def test_recorded_streams_read_as_numpy_reads_them(name, data_dir):
    path = data_dir / "streams" / f"{name}.npz"
    stream, raw = load_stream(path), np.load(path)
    assert len(stream) == len(raw["u"])
    np.testing.assert_array_equal(stream[-1].u, np.where(raw["u"][-1] < 1e20, raw["u"][-1], np.inf))
    if "P" in raw:
        np.testing.assert_allclose(stream[7].P.toarray(), raw["P"][7], atol=1e-14)
    else:
        A = sp.csc_matrix((raw["A_data"], raw["A_indices"], raw["A_indptr"]), raw["A_shape"])
        assert abs(stream[7].A - A).max() == 0 and stream[7].A is stream[0].A


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"u": np.ones((4, 1))}, "q has 3, u has 4"),
        ({"q": [[1, 1], [np.nan, 1]]}, "step 1: .*q"),
        ({"l": [[0], [0], [2]]}, "step 2: "),
        ({"q": np.ones((0, 2))}, "no steps"),
        ({"q": np.ones((1, 3, 2))}, "q must have"),
        ({"P": np.array(sp.identity(2), object)}, "pickled"),
        ({"P": ...}, "lacks P"),
        ({"A_data": [1.0]}, "holds A twice"),
        ({"A": ..., "A_data": [1.0]}, "lacks A_indices"),
        (
            {"A": ..., "A_data": [1.0], "A_indices": [9], "A_indptr": [0, 1, 1], "A_shape": [1, 2]},
            "row index",
        ),
        ({"qpgym_stream_format": 3}, "version 3"),
        ({"q": np.ones(2), "steps": 10**12}, "MAX_FILE_BYTES"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(changes, complaint, tmp_path):
    np.savez(tmp_path / "bad.npz", **{k: v for k, v in (PLAIN | changes).items() if v is not ...})
    with refused_within(5, f"bad.npz: .*{complaint}"):
        load_stream(tmp_path / "bad.npz")


def test_other_files_are_named_for_what_they_are(tmp_path):
    save(every_kind_of_row(), tmp_path / "one.npz")
    (tmp_path / "cut.npz").write_bytes(FIXTURE.read_bytes()[:-40])
    for name, complaint in (("one", "one problem"), ("cut", "truncated"), ("none", "no such")):
        with pytest.raises(ProblemError, match=complaint):
            load_stream(tmp_path / f"{name}.npz")
    np.savez(tmp_path / "more.npz", **PLAIN, lb=np.zeros(2))
    with pytest.warns(UserWarning, match="ignored lb"):
        load_stream(tmp_path / "more.npz")


def test_a_refused_save_leaves_the_old_file(tmp_path):
    (path := tmp_path / "old.npz").write_bytes(b"old")
    cases = ([], "at least one"), ([QP([[1]], [1]), QP(None, [1, 1])], "step 1 has 2"), ([1], "QP")
    for problems, complaint in cases:
        with pytest.raises(ProblemError, match=complaint):
            save_stream(problems, path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("name", [name for name in stream_families() if name != "mixed"])
def test_a_family_is_repeatable_convex_feasible_and_moving(name):
    stream = generate_stream(name, 3, steps=8)
    assert_same_problem(generate_stream(name, 3, steps=3)[2], stream[2])
    assert any(stream.changes(k) for k in range(1, 8))
    for qp in (stream[-1], generate_stream(name, size=1, steps=2)[-1]):
        assert np.linalg.eigvalsh(qp.P.toarray())[0] > -1e-10 and is_feasible(qp)


def test_both_forms_of_mpc_have_one_plan_and_the_loop_follows_it():
    condensed, sparse = (
        [
            QP(*step[:5])
            for step in itertools.islice(random_plant(np.random.default_rng(1), 20, c), 4)
        ]
        for c in (True, False)
    )
    for small, large in zip(condensed, sparse, strict=True):
        plan = piqp_answer(small)
        np.testing.assert_allclose(piqp_answer(large)[-small.n :], plan, atol=1e-4)
        own = DenseQP(small.P.toarray(), small.A.toarray()).solve(small.q, small.l, small.u)
        np.testing.assert_allclose(own, plan, atol=1e-4)


def test_mixed_streams_have_some_infeasible_steps_and_dependent_rows():
    stream = generate_stream("mixed", 4, steps=40)
    assert 0 < sum(not is_feasible(qp) for qp in stream) < 10
    first = (generate_stream("mixed", seed, steps=1)[0] for seed in range(30))
    equalities = [qp.A.toarray()[qp.l == qp.u] for qp in first]
    assert any(len(rows) and np.linalg.matrix_rank(rows) < len(rows) for rows in equalities)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"name": "nothing"}, "the families are"),
        ({"seed": -1}, "seed"),
        ({"steps": 0}, "steps"),
        ({"size": 0}, "size"),
        ({"size": 10**6}, "MAX_FILE_BYTES"),
    ],
)
def test_bad_arguments_are_refused(arguments, complaint):
    with refused_within(5, complaint):
        generate_stream(**{"name": "arm"} | arguments)
