import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from qpgym import QP, cli
from qpgym.problems import generate, save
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


def test_flags_take_underscores_and_none(problem):
    assert cli.main(["solve", problem, "--max_iter=1", "--policy", "osqp", "-o", "None"]) == 1
    assert cli.main(["solve", "--max-iter", "None", "--protocol", "None", problem]) == 0


def test_a_warning_is_one_line_beside_the_answer(problem, capsys):
    text = Path(problem).read_text().replace("QUADOBJ", " UP bound x1 0.6\nQUADOBJ")
    Path(problem).write_text(text)
    assert cli.main(["solve", problem, "--json"]) == 0
    output = capsys.readouterr()
    assert json.loads(output.out)["x"] == pytest.approx([0.4, 0.6], abs=1e-5)
    [line] = output.err.splitlines()
    assert line.startswith(f"qpgym solve: warning: {problem}: line ") and "[0.0, 0.6]" in line


def on_console(encoding, arguments, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(sys, "stderr", console)
    try:
        code = cli.main(arguments)
    except SystemExit as stop:
        code = stop.code
    assert console.errors == "strict"
    return code, console.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
@pytest.mark.parametrize("command", cli.COMMANDS)
def test_help_is_legible_on_any_console(command, encoding, monkeypatch):
    code, text = on_console(encoding, [command, "--help"], monkeypatch)
    assert code == 0 and f"qpgym {command}" in text and "\\u" not in text


def test_what_a_console_lacks_is_spelled_out(monkeypatch):
    assert "rho-é-\\u6f22.qps" in on_console("cp1252", ["solve", "ρ-é-漢.qps"], monkeypatch)[1]
    assert "Maros-Meszaros" in on_console("ascii", ["solve", "maros_meszaros/X"], monkeypatch)[1]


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


ONLY_NUMPY_AND_SCIPY = """
import importlib.metadata, sys
for name in importlib.metadata.packages_distributions().keys() - {"numpy", "scipy", "qpgym"}:
    sys.modules.setdefault(name, None)
from qpgym.cli import main
from qpgym.problems import generate, load, save
for path in ("lasso.qps.gz", "lasso.npz"):
    save(generate("lasso"), path)
    assert load(path).n == generate("lasso").n
    assert main(["solve", path, "-o", "answer.npz"]) == 0
"""


def test_solving_a_file_needs_only_numpy_and_scipy(tmp_path):
    command = [sys.executable, "-c", ONLY_NUMPY_AND_SCIPY]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0 and "solved" in run.stdout, run.stderr


def test_the_log_goes_to_stderr_and_leaves_the_json_whole(tmp_path, capsys):
    save(generate("lasso"), tmp_path / "lasso.npz")
    assert cli.main(["solve", str(tmp_path / "lasso.npz"), "--verbose", "--json"]) == 0
    out, err = capsys.readouterr()
    assert err.count("  policy\n") == json.loads(out)["iterations"] > 0
