"""Soft weights are stored, or refused, and never dropped."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from qpgym import QP, ProblemError, Solver, cli
from qpgym.problems import Stream, load, load_stream, save, save_stream
from qpgym.problems.slacks import with_slacks

FIXTURES = Path(__file__).parents[1] / "fixtures" / "problems"
PARTS = {"P": np.eye(2), "q": [-3, -3], "A": np.eye(2), "l": [-1, -1], "u": [1, 1]}
CASES = [
    ({}, [1, 1]),
    ({"soft": [0.5, np.inf]}, [2.5, 1]),
    ({"soft_quadratic": [0, 1]}, [1, 2]),
    ({"soft": [1, np.inf], "soft_quadratic": 1}, [1.5, 1]),
]


def version(path, key):
    with np.load(path) as archive:
        return archive[key]


@pytest.mark.parametrize(("weights", "x"), CASES)
def test_a_problem_keeps_its_weights_as_far_as_its_solution(weights, x, tmp_path, capsys):
    save(qp := QP(**PARTS, **weights), path := tmp_path / "qp.npz")
    assert version(path, "qpgym_format") == 1 + bool(weights)
    for name in ("soft", "soft_quadratic"):
        np.testing.assert_array_equal(getattr(load(path), name), getattr(qp, name))
    assert cli.main(["solve", str(path), "-o", str(tmp_path / "answer.json")]) == 0
    answer = json.loads((tmp_path / "answer.json").read_text())
    assert answer["x"] == pytest.approx(x, abs=1e-5)
    assert answer["format_version"] == 1 + bool(weights)
    summary = capsys.readouterr().out
    if weights:
        assert answer["violation"] == pytest.approx(np.subtract(x, 1), abs=1e-5)
        assert f"violation        at most {max(x) - 1:g}\n" in summary
    else:
        assert "violation" not in answer and "violation" not in summary


def test_files_of_version_2_open():
    assert Solver(load(FIXTURES / "version_2.npz")).solve().x == pytest.approx([1.5, 1], abs=1e-5)
    stream = load_stream(FIXTURES / "stream_version_2.npz")
    found = [Solver(qp).solve().x for qp in stream]
    np.testing.assert_allclose(found, [x for _, x in CASES], atol=1e-5)


@pytest.mark.parametrize("name", ["qp.qps", "qp.mps.gz"])
@pytest.mark.parametrize(("weights", "x"), CASES[1:3])
def test_text_refuses_weights_and_takes_slacks(name, weights, x, tmp_path):
    with pytest.raises(ProblemError, match="cannot hold soft weights"):
        save(QP(**PARTS, **weights), tmp_path / name)
    assert not list(tmp_path.iterdir())
    save(with_slacks(QP(**PARTS, **weights)), tmp_path / name)
    assert Solver(load(tmp_path / name)).solve().x[:2] == pytest.approx(x, abs=1e-5)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [({}, "corrupt"), ({"soft": [-1, 0]}, r"soft\[0\]"), ({"soft": [1, 2, 3]}, "soft")],
)
def test_damaged_weights_are_refused(weights, cause, tmp_path):
    with np.load(FIXTURES / "version_2.npz") as archive:
        members = {key: array for key, array in archive.items() if "soft" not in key}
    np.savez(tmp_path / "qp.npz", **members, **weights)
    with pytest.raises(ProblemError, match=rf"qp\.npz: .*{cause}"):
        load(tmp_path / "qp.npz")


def test_weights_among_plain_arrays_give_a_warning(tmp_path):
    np.savez(tmp_path / "qp.npz", **PARTS, soft=0.5)
    scipy.io.savemat(tmp_path / "qp.mat", PARTS | {"soft_quadratic": 1})
    for name in ("qp.npz", "qp.mat"):
        with pytest.warns(UserWarning, match="soft"):
            load(tmp_path / name)


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 0, 3, 2, 1], [1, 1], [2, 2], [0, 0]])
def test_a_stream_carries_weights_that_come_and_go(order, tmp_path):
    made = Stream(QP(**PARTS, **CASES[k][0]) for k in order)
    save_stream(made, path := tmp_path / "stream.npz")
    assert version(path, "qpgym_stream_format") == 1 + any(order)
    for stream in (made, load_stream(path)):
        solver = Solver(**PARTS)
        for step, k in enumerate(order):
            solver.update(**stream.changes(step))
            assert solver.solve().x == pytest.approx(CASES[k][1], abs=1e-5)


def test_only_the_weight_that_differs_is_a_change(tmp_path):
    first = QP(**PARTS, soft=1, soft_quadratic=2)
    assert list(Stream([first, dataclasses.replace(first, soft=3)]).changes(1)) == ["soft"]
    np.savez(tmp_path / "plain.npz", **PARTS, soft=[[1, 1], [3, 3]], soft_quadratic=2)
    assert list(load_stream(tmp_path / "plain.npz").changes(1)) == ["soft"]
