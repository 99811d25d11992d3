import shlex
from pathlib import Path

import numpy as np
import pytest

from qpgym.agents.training import cli
from qpgym.benchmarks.folder import read_run
from qpgym.benchmarks.paper import shipped
from qpgym.policy import shipped_policies
from qpgym.policy_file import read_policy_file

RECORD = Path(__file__).parents[2] / "runs" / "results" / "shipped"


def test_the_record_has_the_benchmarks_tasks():
    recorded = [(row["policy"], row["problem"]) for row in read_run(RECORD)[1]]
    tasks = shipped.tasks(shipped.Options(count=14))
    assert recorded == [(task["policy"], task["problem"]) for task in tasks]


@pytest.mark.parametrize("name", shipped_policies())
def test_a_policy_takes_about_its_recorded_iterations(name):
    recorded = [row for row in read_run(RECORD)[1] if row["policy"] == name][:14]
    assert len(recorded) == 14
    found = [
        shipped.measure(shipped.Options(), row | {"seed": int(row["seed"])}) for row in recorded
    ]
    assert {row["status"] for row in found} == {"solved"}
    ratios = [
        new["iterations"] / float(old["iterations"])
        for new, old in zip(found, recorded, strict=True)
    ]
    # Another processor rounds differently, which can change a long solve's path.
    assert np.exp(np.log(ratios).mean()) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "name", [n for n in shipped_policies() if n.endswith(("published", "fast"))]
)
def test_a_preset_gives_the_command_of_its_policies(name):
    file, (agent, preset) = read_policy_file(shipped_policies()[name]), name.split("/")
    _, config = cli.parse(["--agent", agent, "--preset", preset, "--seed", str(file.seed)])
    assert shlex.split(file.command) == shlex.split(config.command(agent))
