import json
from pathlib import Path

import numpy as np
import pytest

import qpgym
from qpgym import cli
from qpgym.agents import plot
from qpgym.agents.training.run import Run
from qpgym.problems import generate, save
from qpgym.protocol import PAPER


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make_run(name, curve):
    Path(name).mkdir()
    record = {"format_version": 1, "agent": "rlqp", "command": "", "config": {}}
    Path(name, "run.json").write_text(json.dumps(record))
    run = Run(name)
    for step, iterations in curve:
        run.log(step, {"validation_iterations": iterations})
    return run


def test_a_record_has_every_iteration_of_the_solve():
    qp = generate("random_qp", seed=2)
    trace, status = plot.record(qp, qpgym.load_policy("osqp", PAPER), PAPER)
    result = qpgym.solve(qp, policy="osqp", protocol=PAPER)
    assert status == result.status == "solved"
    assert trace.iterations == list(range(result.iterations + 1))
    assert max(trace.residuals[-1]) <= 1e-3 < max(trace.residuals[-2])
    changes = np.flatnonzero(np.diff(trace.log_rho, axis=0).any(axis=1))
    assert len(changes) > 0
    assert not (changes % PAPER.interval).any()


def test_rules_run_under_the_learned_policys_protocol():
    qp = generate("random_qp")
    policies = ["osqp", "ca-admm/random_qp"]
    figure = plot.solve_figure(qp, policies)
    for axes, name in zip(figure.axes[:2], policies, strict=True):
        iterations = qpgym.solve(qp, policy=name, protocol=PAPER).iterations
        assert axes.get_title() == f"{name}\nsolved after {iterations} iterations"


def test_a_curve_shows_the_runs_metrics_and_its_best():
    axes = plot.curve_figure([make_run("one", [(0, 90), (50, 30), (100, 35)])]).axes[0]
    curve, best = (line.get_xydata().tolist() for line in axes.lines)
    assert curve == [[0, 90], [50, 30], [100, 35]]
    assert best == [[50, 30]]


def test_the_command_never_overwrites_a_picture_unasked():
    make_run(r"_$\odd$", [(0, 90), (50, 30)])
    assert cli.main(["plot", "curve", r"_$\odd$"]) == cli.main(["plot", "curve", r"_$\odd$"]) == 0
    pictures = sorted(Path("runs/plots").iterdir())
    assert [picture.name for picture in pictures] == ["curve-1.png", "curve-2.png"]
    assert pictures[0].read_bytes().startswith(b"\x89PNG")


def test_the_command_draws_a_file_without_constraints():
    save(qpgym.QP([[2.0]], [1.0]), "free.npz")
    arguments = "--problem free.npz --policies active-set --protocol fast --out free.svg"
    assert cli.main(["plot", "solve", *arguments.split()]) == 0
    assert "<svg" in Path("free.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve --problem laso --policies osqp", "unknown family 'laso'"),
        ("solve --policies nobody", "'nobody' is neither a file"),
        ("solve --policies osqp --out picture.txt", "--out must end in"),
        ("curve nowhere", "not a run folder"),
        ("curve unstarted", "no validation"),
    ],
)
def test_bad_input_is_named(arguments, message, capsys):
    make_run("unstarted", [])
    assert cli.main(["plot", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
