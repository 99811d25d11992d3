"""What a release wrote still opens."""

import csv
import json
import shutil

import numpy as np
import pytest
from release_views import FIXTURES, RELEASES

import qpgym
from qpgym.benchmarks.folder import read_run
from qpgym.cli import main
from qpgym.problems import load


@pytest.fixture(params=RELEASES)
def release(request):
    return FIXTURES / request.param


def steps_logged(folder):
    with (folder / "metrics.csv").open() as file:
        return [int(row["step"]) for row in csv.DictReader(file)]


@pytest.mark.parametrize(("name", "steps"), [("compact-run", 3), ("ddpg-run", 32)])
def test_a_training_run_plots_solves_and_resumes(release, name, steps, tmp_path):
    folder = shutil.copytree(release / name, tmp_path / name)
    assert main(["plot", "curve", str(folder), "--out", str(tmp_path / "curve.png")]) == 0
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    result = qpgym.solve(load(release / "problem.npz"), policy=folder / "policy.safetensors")
    assert result.status == "solved"
    before = (folder / "metrics.csv").read_text().splitlines()[1].split(",")[:2]
    assert main(["train", "--resume", str(folder), "--steps", str(steps)]) == 0
    assert steps_logged(folder) == [*steps_logged(release / name), steps]
    assert (folder / "metrics.csv").read_text().splitlines()[1].split(",")[:2] == before


def test_a_benchmark_run_opens_and_is_left_alone(release, tmp_path, capsys):
    folder = shutil.copytree(release / "bench-run", tmp_path / "run")
    record, rows = read_run(folder)
    assert record["command"] == "qpgym bench demo --count 1"
    assert [row["status"] for row in rows] == ["solved"] * 35
    assert main(["bench", "demo", "--count", "1", "--out", str(folder)]) == 2
    assert "holds a finished run" in capsys.readouterr().err
    for file in (release / "bench-run").iterdir():
        assert (folder / file.name).read_bytes() == file.read_bytes()


@pytest.mark.parametrize("name", ["solution.json", "solution.npz"])
def test_a_solution_file_keeps_its_fields(release, name, tmp_path):
    def read(path):
        if path.suffix == ".json":
            return json.loads(path.read_text())
        with np.load(path) as file:
            return {key: array.tolist() for key, array in file.items()}

    assert main(["solve", str(release / "problem.npz"), "--out", str(tmp_path / name)]) == 0
    old, new = read(release / name), read(tmp_path / name)
    assert {key: type(new.get(key, ...)) for key in old} == {k: type(v) for k, v in old.items()}
    assert new["status"] == old["status"]
    for key in ("x", "y", "objective"):
        np.testing.assert_allclose(new[key], old[key], rtol=1e-4, atol=1e-4, err_msg=key)
