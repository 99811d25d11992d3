import dataclasses
import json

import numpy as np
import pytest
from safetensors import safe_open

import qpgym
from qpgym import ProblemError, cli
from qpgym.agents.compact.stream_split import split_streams
from qpgym.agents.compact.train import CompactConfig, train
from qpgym.agents.training.run import Run
from qpgym.policy_file import write_policy_file
from qpgym.problems import generate_stream, save_stream


@pytest.fixture
def recorded(tmp_path):
    save_stream(generate_stream("sqp", size=8, steps=40), path := tmp_path / "drive.npz")
    return str(path)


def test_a_recorded_stream_is_split_in_order_of_time(recorded):
    split = split_streams(CompactConfig(problem=(recorded,)))

    def resolved(parts):
        return {int(qp.name.partition("[")[2][:-1]) for part in parts for qp in part[1:]}

    training, validation, test = map(resolved, (split.training, split.validation, split.test))
    assert max(training) < min(validation) and max(validation) < min(test)
    assert test == set(range(30, 40))


def test_training_on_a_file_reports_the_time_saved(recorded, tmp_path, capsys):
    flags = "--steps", "4", "--pairs", "8", "--validate-every", "2", "--out", str(tmp_path / "run")
    assert cli.main(["train", "--problem", recorded, *flags]) == 0
    assert "On 10 held-out re-solves" in capsys.readouterr().out
    run = Run(tmp_path / "run")
    report = json.loads(run.report_path.read_text())
    assert report["time_saved"] == 1 - report["after"]["seconds"] / report["before"]["seconds"]
    assert report["after"]["undecided"] == 0
    trained, default = qpgym.load_policy(run.policy_path), qpgym.load_policy("compact")
    assert np.array_equal(trained.heads, default.heads)  # Cold solves are left as they were.


def test_the_second_network_learns(tmp_path):
    settings = {"steps": 30, "pairs": 16, "validate_every": 15, "validation_problems": 6}
    config = CompactConfig(problem=("portfolio", "streams/sqp"), init="compact/broad", **settings)
    run = Run(train(dataclasses.replace(config, out=str(tmp_path), size=(8,), quiet=True)))
    curve = [row["validation_iterations"] for row in run.metrics()]
    assert min(curve) < 0.97 * curve[0]
    policy = qpgym.load_policy(run.policy_path)
    assert not np.array_equal(policy.resolve_heads, policy.heads)


def test_a_short_stream_and_an_unknown_family_are_refused(tmp_path):
    save_stream(generate_stream("arm", steps=5), short := tmp_path / "short.npz")
    for sources, cause in (([str(short)], "has 5 steps"), (["streams/nope"], "streams/arm")):
        with pytest.raises(ProblemError, match=cause):
            train(CompactConfig(problem=tuple(sources), out=str(tmp_path / "run")))
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("name", "version"), [("compact/broad", "1"), ("compact", "2")])
def test_only_a_policy_that_needs_it_takes_the_new_format(name, version, tmp_path):
    policy, path = qpgym.load_policy(name), tmp_path / "policy.safetensors"
    write_policy_file(path, policy.to_file("", 0))
    with safe_open(path, "np") as file:
        assert file.metadata()["format_version"] == version
    again = qpgym.load_policy(path)
    assert again.opens == policy.opens == (version == "2")
    assert np.array_equal(again.resolve_heads, policy.resolve_heads)
