"""`qpgym train`: run folders, resuming, training on files and wandb."""

import json
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numba
import numpy as np
import pytest
from rich.console import Console

import qpgym
from qpgym import QP, ProblemError
from qpgym.agents.neural.compiling import watching_the_compiler
from qpgym.agents.training import cli, ddpg
from qpgym.agents.training.config import TrainConfig
from qpgym.agents.training.report import before_and_after
from qpgym.agents.training.run import Run
from qpgym.agents.training.split import split_problems
from qpgym.agents.training.tracking import Tracker, track
from qpgym.cli import main
from qpgym.policy_file import read_policy_file
from qpgym.problems import generate, save
from qpgym.protocol import PAPER

ROOT = Path(__file__).parents[2]
TINY = shlex.split(
    "--steps 48 --round-steps 16 --warmup-steps 8 --envs 4 --updates 1 --batch-size 4 "
    "--validation-problems 2 --validation-steps 20"
)
TINY_COMPACT = shlex.split(
    "--problem control --size 2 --pairs 4 --validation-problems 2 --validate-every 2 --quiet True"
)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def folder():
    for seed in range(8):
        save(generate("control", seed), f"problems/{seed}.npz")
    return "problems"


def assert_same_arrays(first, second):
    assert first.keys() == second.keys()
    for name in first.keys() - {"best/file"}:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)


def test_ddpg_learns():
    arguments = "--agent rlqp --problem lasso --size 2 --steps 1600 --round-steps 400"
    arguments += " --settling-steps 800 --validation-problems 8 --batch-size 16"
    run = Run(cli.train_from(shlex.split(arguments)))
    assert json.loads(run.report_path.read_text())["better"], "than OSQP's rule, held out"
    first, *later = (row["validation_iterations"] for row in run.metrics())
    assert min(later) < 0.8 * first


def test_the_saved_policy_is_the_best_validated_and_its_command_reproduces_it():
    reckless = shlex.split("--agent hga --actor-lr 0.05 --tau 1 --settling-steps 0")
    run = Run(cli.train_from([*reckless, *TINY]))
    curve = [row["validation_iterations"] for row in run.metrics()]
    assert run.folder.parent == Path("runs") and min(curve) < curve[-1]
    qps = [generate("random_qp", 1_000_000 + k) for k in range(2)]
    results = [qpgym.solve(qp, policy=run.policy_path, max_iter=200) for qp in qps]
    assert np.mean([result.iterations for result in results]) == min(curve)
    policy = read_policy_file(run.policy_path)
    again = Run(cli.train_from(shlex.split(policy.command)[2:]))
    assert again.folder != run.folder
    assert_same_arrays(again.load_checkpoint()[0], run.load_checkpoint()[0])


def test_a_run_resumed_after_ctrl_c_ends_as_an_uninterrupted_one(monkeypatch, capsys):
    whole = Run(cli.train_from(["--agent", "ca-admm", *TINY]))

    def interrupt(self, step):
        if step == 40:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(ddpg, "CHECKPOINT_SECONDS", 0)
        patch.setattr(Tracker, "advance_to", interrupt)
        assert main(["train", "--agent", "ca-admm", "--out", "my run", *TINY]) == 130
    assert Run("my run").load_checkpoint()[1]["step"] == 32
    advice = capsys.readouterr().out.split("Continue with: ")[1]
    assert main(shlex.split(advice)[1:]) == 0
    resumed = Run("my run")
    assert_same_arrays(resumed.load_checkpoint()[0], whole.load_checkpoint()[0])
    assert [row["step"] for row in resumed.metrics()] == [0, 16, 32, 48]


def test_the_script_takes_a_wandb_agents_arguments_and_resumes_after_a_kill():
    from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

    parameters = {"env": "QPADMM-v0", "problem": "lasso", "size": [2, 3], "actor_lr": 1e-05}
    parameters |= {"quiet": True, "interval": None, "out": "run", "steps": 10**6}
    command = {"args": {name: {"value": value} for name, value in parameters.items()}}
    arguments = [*TINY, *create_sweep_command_args(command)["args"]]
    with subprocess.Popen([sys.executable, ROOT / "agents/train_ddpg.py", *arguments]) as process:
        try:
            while not Path("run/checkpoint.safetensors").exists():
                assert process.poll() is None
                time.sleep(0.1)
        finally:
            process.send_signal(signal.SIGKILL)
    run = Run("run")
    assert run.agent == "ca-admm"
    assert {name: run.config[name] for name in parameters} == parameters | {"problem": ["lasso"]}
    end = run.load_checkpoint()[1]["step"] + 16
    assert main(["train", "--resume", "run", "--steps", str(end)]) == 0
    assert [row["step"] for row in run.metrics()] == list(range(0, end + 1, 16))


def test_a_run_is_never_overwritten_changed_or_shared():
    config = TrainConfig(out="run")
    run = Run.start("hga", config)
    with pytest.raises(ProblemError, match="never overwritten"):
        Run.start("hga", config)
    with pytest.raises(ProblemError, match="seed=0, not 1"):
        Run.start("hga", TrainConfig(resume="run", seed=1))
    with track(run, config, 1), pytest.raises(ProblemError, match="another process"):
        track(run, config, 1).__enter__()


def test_a_refused_second_resume_leaves_the_live_runs_record_alone(capsys):
    run = Run(cli.train_from([*TINY_COMPACT, "--steps", "1"]))
    record = (run.folder / "run.json").read_bytes()
    with run.claimed():
        assert main(["train", "--resume", str(run.folder), "--steps", "9"]) == 2
    assert "another process" in capsys.readouterr().err
    assert (run.folder / "run.json").read_bytes() == record


def test_the_command_of_an_extended_compact_run_reproduces_it():
    folder = cli.train_from([*TINY_COMPACT, "--steps", "3", "--seed", str(2**32 - 1)])
    for steps in ("5", "7", "2"):
        cli.train_from(["--resume", str(folder), "--steps", steps])
    extended = Run(folder)
    again = Run(cli.train_from(shlex.split(extended.command)[2:]))
    assert again.load_checkpoint()[1]["step"] == 7
    assert_same_arrays(again.load_checkpoint()[0], extended.load_checkpoint()[0])
    assert_same_arrays(*(read_policy_file(run.policy_path).weights for run in (again, extended)))


def test_the_published_preset_has_the_papers_training_and_yields_to_flags():
    _, config = cli.parse(["--agent", "rlqp", "--preset", "published"])
    assert (config.batch_size, config.actor_lr, config.critic_lr) == (128, 1e-4, 1e-3)
    assert (config.history, config.reward, config.lr_half_life) == (3, "steps", 0)
    assert (config.steps - config.warmup_steps) / config.envs * config.updates == 5_000
    arguments = ["--agent", "rlqp", "--preset", "published", *TINY, "--seed", str(2**32 - 1)]
    run = Run(cli.train_from(arguments))
    assert run.metrics()[-1]["updates"] == (48 - 8) / 4 * 1
    assert qpgym.load_policy(run.policy_path).networks.design == config.design


def test_imitation_gives_a_start_that_acts_like_the_teacher():
    arguments = "--agent rlqp --preset fast --problem random_qp --size 5 --teacher active-set"
    arguments += " --imitation-updates 150 --steps 4 --validation-problems 4"
    run = Run(cli.train_from([*TINY, *shlex.split(arguments)]))
    report = json.loads(run.report_path.read_text())
    assert report["before"]["policy"] == "active-set"
    assert report["after"]["iterations"] < 1.3 * report["before"]["iterations"]


def test_damaged_and_newer_runs_are_refused():
    run = Run.start("hga", TrainConfig(out="run"))
    Path("run/checkpoint.safetensors").write_bytes(b"\x80\x04 not safetensors")
    with pytest.raises(ProblemError, match="corrupt"):
        run.load_checkpoint()
    record = json.loads(Path("run/run.json").read_text())
    Path("run/run.json").write_text(json.dumps(record | {"format_version": 99}))
    with pytest.raises(ProblemError, match="newer"):
        Run("run")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--agent ppo", "agent must be one of"),
        ("--agent hga --problem laso", "lasso"),
        ("--agent hga --gamma 2", "gamma must be between 0 and 1"),
        ("--agent hga --actor-lr nan", "actor_lr"),
        ("--agent hga --env QPADMM-v9", "QPADMM-v9"),
        ("--agent hga --env Pendulum-v1", "Pendulum-v1"),
        ("--agent hga --init ca-admm/lasso", "init must be a hga policy"),
        ("--agent hga --init hga/random_qp --signs True", "add --signs False"),
        ("--agent ca-admm --history 0", "history must be at least 1"),
        ("--agent hga --preset tuned", "preset must be one of"),
        ("--agent hga --teacher nobody", "nobody"),
        ("--preset published", "DDPG agents"),
        ("--resume nowhere", "not a run folder"),
    ],
)
def test_bad_settings_are_named_before_anything_is_written(arguments, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        sys.exit(main(["train", *shlex.split(arguments)]))
    assert message in capsys.readouterr().err
    assert not Path("runs").exists()


def test_files_are_split_without_overlap_even_if_some_are_copies(folder):
    save(generate("control", 0), "problems/copy.npz")
    split = split_problems(TrainConfig(problem=(folder,)))
    parts = split.training, split.validation, split.test
    assert [len(part) for part in parts] == [4, 2, 2]
    assert len({qp.A.data.tobytes() for part in parts for qp in part}) == 8


def test_every_bad_file_is_named_before_training(folder, capsys):
    save(QP(np.array([[1.0, 2.0], [2.0, 1.0]]), [0, 0]), "problems/saddle.npz")
    Path("problems/cut.npz").write_bytes(Path("problems/0.npz").read_bytes()[:100])
    assert main(["train", "--agent", "rlqp", "--problem", folder]) == 2
    message = capsys.readouterr().err
    assert "saddle.npz" in message and "cut.npz" in message
    assert not Path("runs").exists()


def test_a_folder_fine_tunes_the_shipped_policy_and_says_when_that_is_no_better(folder, capsys):
    arguments = ["--agent", "rlqp", "--problem", folder, "--actor-lr", "0", "--out", "[red]run"]
    assert main(["train", *arguments, *TINY]) == 0
    output = capsys.readouterr().out
    assert "no better than rlqp/all" in output and "[red]run/policy.safetensors" in output
    report = json.loads(Run("[red]run").report_path.read_text())
    assert report["before"]["iterations"] == report["after"]["iterations"]


def test_an_unsolved_problem_counts_as_the_limit():
    run = Run(cli.train_from(["--agent", "rlqp", *TINY, "--steps", "4"]))
    summary = before_and_after(run, "osqp", [generate("lp")], PAPER.replace(max_iter=7), Console())
    assert summary == {"held_out_before": 7, "held_out_after": 7}


def test_the_closing_report_gives_the_safeguard_no_credit(capsys):
    arguments = "--agent rlqp --protocol fast --env QPADMMFast-v0 --problem lp --steps 4"
    report = json.loads(
        Run(cli.train_from([*TINY, *shlex.split(arguments)])).report_path.read_text()
    )
    assert (report["after"]["solved"], report["before"]["solved"]) == (0, 2)
    assert "safeguard off" in capsys.readouterr().out


def test_wandb_offline_gets_the_figures_and_the_policy_and_resumes(monkeypatch, tmp_path):
    import wandb

    for name in ("WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "wandb-home"))
    arguments = shlex.split("--agent rlqp --wandb offline --wandb-group grid --episode-steps 2")
    opened, init = [], wandb.init
    monkeypatch.setattr(wandb, "init", lambda **given: opened.append(given) or init(**given))
    try:
        run = Run(cli.train_from([*arguments, *TINY]))
        wandb.teardown()  # Its service writes the log, and may lag behind.
        (log,) = run.folder.glob("wandb/offline-run-*/*.wandb")
        content = log.read_bytes()
        cli.train_from(["--resume", str(run.folder), "--steps", "64"])
    finally:
        wandb.teardown()
    keys = "actor_lr train/critic_loss rollout/ep_rew_mean baseline_iterations log10_rho"
    assert all(key.encode() in content for key in (*keys.split(), "policy.safetensors"))
    assert log.name == f"run-{opened[1]['id']}.wandb" and opened[1]["resume"] == "allow"
    assert opened[0]["group"] == "grid" and "episode_steps=2" in opened[0]["name"]
    progress = run.metrics("progress.csv")
    assert [row["step"] for row in progress] == list(range(4, 65, 4))
    assert (progress[-1]["rollout/ep_len_mean"], progress[-1]["rollout/ep_rew_mean"]) == (2, -2)
    qps = [generate("random_qp", 1_000_000 + k) for k in range(2)]
    rule = [qpgym.solve(qp, policy="osqp", protocol=PAPER, max_iter=200).iterations for qp in qps]
    assert run.metrics()[0]["baseline_iterations"] == np.mean(rule)


def test_compiling_is_announced_and_ctrl_c_waits_for_a_safe_moment(request):
    said = []
    previous = signal.signal(
        signal.SIGINT, signal.default_int_handler
    )  # Background jobs ignore it.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))

    def say(message):
        signal.raise_signal(signal.SIGINT)
        said.append(message)

    function = numba.njit(lambda x: x + 1)
    with pytest.raises(KeyboardInterrupt), watching_the_compiler(say):
        function(1)
    assert len(said) == 1 and not function.signatures
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert function(1) == 2


def test_the_shared_modules_import_neither_torch_nor_wandb():
    modules = ", ".join(["cli", "report", "retrain", "split", "sweep", "tracking"])
    code = f"from qpgym.agents.training import {modules}; import sys; cli.parse([])\n"
    code += "assert not {'torch', 'wandb'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
