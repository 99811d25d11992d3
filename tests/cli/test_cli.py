import json

import numpy as np
import pytest

from qpgym import QP, cli
from qpgym.problems import save
from qpgym.problems.datasets import maros_meszaros_optimum


@pytest.fixture
def problem(tmp_path):
    qp = QP([[4, 1], [1, 2]], [1, 1], [[1, 1], [1, 0], [0, 1]], [1, 0, 0], [1, 0.7, 0.7], r=2)
    save(qp, tmp_path / "problem.qps")
    return str(tmp_path / "problem.qps")


def test_solve_prints_and_writes_the_solution(problem, tmp_path, capsys):
    assert cli.main(["solve", problem, "--json", "-o", str(tmp_path / "answer.npz")]) == 0
    with np.load(tmp_path / "answer.npz") as written:
        for answer in (json.loads(capsys.readouterr().out), written):
            assert answer["status"] == "solved"
            assert answer["objective"] == pytest.approx(3.88, abs=1e-5)
            np.testing.assert_allclose(answer["y"], [-2.9, 0, 0.2], atol=1e-4)


def test_a_maximum_is_reported_with_the_files_sign(tmp_path, capsys):
    save(QP(None, [-1], [[1]], [0], [3], maximize=True), tmp_path / "most.qps")
    assert cli.main(["solve", str(tmp_path / "most.qps"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(3, abs=1e-5)


def test_an_unsolved_problem_exits_with_1(problem, tmp_path, capsys):
    assert cli.main(["solve", problem, "--max-iter", "1", "--policy", "osqp"]) == 1
    assert "max_iter" in capsys.readouterr().out
    save(QP([[1]], [0], [[1], [1]], [1, -1], [2, 0]), tmp_path / "none.npz")
    assert cli.main(["solve", str(tmp_path / "none.npz"), "--json"]) == 1
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], answer["objective"]) == ("primal_infeasible", None)
    np.testing.assert_allclose(answer["certificate"], [-1, 1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "absent.qps"], "absent.qps"),
        (["solve", "FILE", "--policy", "nonesuch"], "nonesuch"),
        (["solve", "FILE", "--eps-abs", "-1"], "eps_abs"),
        (["solve", "FILE", "-o", "answer.txt"], ".json or .npz"),
        (["dissolve"], "unknown command"),
    ],
)
def test_bad_input_exits_with_2(arguments, message, problem, capsys):
    assert cli.main([problem if word == "FILE" else word for word in arguments]) == 2
    assert message in capsys.readouterr().err


def test_the_output_cannot_replace_the_problem(tmp_path):
    path = tmp_path / "problem.npz"
    save(QP([[1]], [1]), path)
    before = path.read_bytes()
    assert cli.main(["solve", str(path), "-o", str(path)]) == 2
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", ["HS21", "HS35", "DUAL1", "CVXQP1_S"])
def test_ca_admm_solves_public_files(name, data_dir, capsys):
    file = str(data_dir / "maros_meszaros" / f"{name}.mat")
    assert cli.main(["solve", file, "--policy", "ca-admm/random_qp", "--json"]) == 0
    objective = json.loads(capsys.readouterr().out)["objective"]
    assert objective == pytest.approx(maros_meszaros_optimum(name), rel=0.02, abs=0.01)
