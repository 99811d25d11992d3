"""`qpgym sweep` and `qpgym retrain`."""

import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from qpgym.agents.training import cli, retrain
from qpgym.agents.training.run import Run
from qpgym.agents.training.sweep_config import SweepConfig
from qpgym.cli import main
from qpgym.policy import shipped_policies
from qpgym.policy_file import read_policy_file

SWEEPS = Path(__file__).parents[2] / "runs" / "sweeps"
TINY = {"agent": "rlqp", "steps": 16, "warmup_steps": 4, "envs": 4, "validation_problems": 2}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_sweep(parameters, method="grid", **rest):
    fixed = {name: {"value": value} for name, value in TINY.items()}
    sweep = {"method": method, "parameters": fixed | parameters, **rest}
    Path("sweep.yaml").write_text(yaml.safe_dump(sweep))
    return "sweep.yaml"


@pytest.mark.parametrize("agent", ["ca-admm", "rlqp"])
def test_every_trial_of_a_shipped_sweep_is_a_valid_training(agent):
    config = SweepConfig.read(SWEEPS / f"{agent}.yaml")
    for trial in config.trials(8, seed=0):
        chosen, settings = cli.parse(config.arguments(trial))
        assert chosen == agent and settings.actor_lr == trial["actor_lr"]
    assert len(config.parameters["seed"]["values"]) >= 3
    for name, spec in config.parameters.items():
        default = getattr(cli.parse(["--agent", agent])[1], name)
        assert (
            "value" in spec
            or default in spec.get("values", ())
            or spec["min"] <= default <= spec["max"]
        )
    assert (
        yaml.safe_load((SWEEPS / f"{agent}.yaml").read_text())["project"] == settings.wandb_project
    )


def test_a_grid_is_ranked_keeps_its_failures_and_resumes(capsys):
    sweep = write_sweep({"seed": {"min": 0, "max": 1}, "problem": {"values": ["x.mat", "control"]}})
    assert main(["sweep", sweep, "--out", "out"]) == 0
    ranking = json.loads(Path("out/ranking.json").read_text())["ranking"]
    assert [entry["parameters"]["problem"] for entry in ranking] == ["control"] * 2 + ["x.mat"] * 2
    curves = [Run(Path("out", entry["trial"])).metrics() for entry in ranking[:2]]
    best = [min(row["validation_iterations"] for row in curve) for curve in curves]
    assert [entry["score"] for entry in ranking[:2]] == best and best[0] < best[1]
    printed = capsys.readouterr().out
    assert "failed" in printed and f"{np.mean(best):.5g}" in printed.split("mean over seeds")[1]
    assert Run(Path("out", ranking[0]["trial"])).config["wandb_group"] == "out"
    assert main(["sweep", sweep, "--out", "out"]) == 0
    assert Run(Path("out", ranking[0]["trial"])).metrics() == curves[0], "even the seconds agree"


def test_a_random_search_follows_its_distributions_and_its_seed():
    parameters = {
        "actor_lr": {"distribution": "log_uniform_values", "min": "1e-5", "max": 0.1},
        "gamma": {"min": 0.5, "max": 1.0},
        "history": {"min": 1, "max": 3},
    }
    config = SweepConfig.read(Path(write_sweep(parameters, "random", run_cap=400)))
    trials = config.trials(None, seed=0)
    assert trials == config.trials(400, seed=0) != config.trials(400, seed=1)
    assert np.mean([np.log10(trial["actor_lr"]) for trial in trials]) == pytest.approx(-3, abs=0.2)
    assert np.mean([trial["gamma"] for trial in trials]) == pytest.approx(0.75, abs=0.03)
    assert {trial["history"] for trial in trials} == {1, 2, 3}


@pytest.mark.parametrize(
    ("parameters", "method", "message"),
    [
        ({}, "bayes", "wandb sweep"),
        ({}, "random", "--count"),
        ({"gamma": {"min": 0.1, "max": 0.9}}, "grid", "gamma is continuous"),
        ({"gamma": {"values": [0.9, 7]}}, "grid", "gamma must be between"),
        ({"gamma": 0.9}, "grid", "not a sweep config"),
    ],
)
def test_a_bad_sweep_stops_before_its_first_trial(parameters, method, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        sys.exit(main(["sweep", write_sweep(parameters, method)]))
    assert message in capsys.readouterr().err
    assert not Path("runs").exists()


def test_shipped_policies_train_on_their_own_set_and_zero_shot_sources_on_nothing_else():
    for name, path in shipped_policies().items():
        agent, config = cli.parse(shlex.split(read_policy_file(path).command)[2:])
        kind, _, label = name.replace("ca-admm/deep", "deep/mixed").partition("/")
        expected = {"published": "random_qp", "fast": "mixed"}.get(label, label)
        sources = (expected,) if label else ("streams/mixed", "streams/dispatch", "broad")
        assert (agent, config.problem) == (kind, sources)
        if expected.endswith("random_qp"):
            assert not config.size and config.starting_policy("shipped", on_files=False) is None


def test_retrain_repeats_the_commands_and_fine_tunes_the_retrained_parent(monkeypatch):
    tiny = [f"--{name}={value}" for name, value in TINY.items()] + ["--tau=1"]
    parent = cli.train_in(Path("parent"), tiny).policy_path
    child = cli.train_in(Path("child"), [*tiny, "--seed=1", f"--init={parent}"]).policy_path
    files = {"child": child, str(parent): parent}
    monkeypatch.setattr(retrain, "shipped_policies", lambda: files)
    assert main(["retrain", "--out", "again"]) == 0
    assert Path(Run("again/child").config["init"]).parent == Path("again").absolute()
    for name, path in files.items():
        old, new = map(read_policy_file, (path, f"again/weights/{name}.safetensors"))
        assert new.command == old.command
        assert all(np.array_equal(new.weights[key], old.weights[key]) for key in old.weights)


def test_retrain_selects_by_kind_and_names_the_choices(capsys):
    assert main(["retrain", "rlqp", "hga/random_qp", "--dry-run"]) == 0
    assert capsys.readouterr().out.count("qpgym train") == 12
    assert main(["retrain", "ca-admm/laso"]) == 2
    assert "ca-admm/lasso" in capsys.readouterr().err
