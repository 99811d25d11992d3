"""The classes of problems that solvers are timed on."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from qpgym import QP, ProblemError
from qpgym.problems import PAPER_FAMILIES, generate, load
from qpgym.problems.datasets import data_folder, dataset_path, maros_meszaros_names
from qpgym.problems.files import problem_files

Suite = Literal["robots", "paper-sized", "large", "maros-meszaros"]
TITLES = {
    "robots": "Robot QPs",
    "paper-sized": "Paper-sized families",
    "large": "Families, 200–1,000 variables",
    "maros-meszaros": "Maros–Mészáros",
}
FAMILY_SUITES = ("paper-sized", "large")
LARGE = {
    "random_qp": (200, 1000),
    "eq_qp": (200, 1000),
    "portfolio": (19, 90),
    "svm": (19, 90),
    "huber": (7, 32),
    "control": (24, 117),
    "lasso": (17, 83),
}
"""Each family's sizes that give 200 to 1,000 variables."""


def robot_folder() -> Path:
    if not (folder := data_folder() / "mpc").is_dir():
        raise ProblemError(
            f"the robot problems are not on this machine; put the .npz files of "
            f"github.com/qpsolvers/mpc_qpbenchmark in {folder}, or set QPGYM_DATA to a folder "
            "that has them in mpc/"
        )
    return folder


def named_folders(folders: Sequence[Path]) -> dict[str, Path]:
    """A user's folders as classes, each under its last name."""
    named = {Path(folder).resolve().name: Path(folder) for folder in folders}
    if len(named) < len(folders) or named.keys() & TITLES.keys():
        raise ProblemError(f"folders must differ in name from each other and {', '.join(TITLES)}")
    return named


def members(suite: str, folders: dict[str, Path], count: int) -> list[tuple[str, int]]:
    """Each problem's name and seed. `count` is the number of problems of a generated family."""
    if suite in FAMILY_SUITES:
        return [(family, seed) for family in PAPER_FAMILIES for seed in range(count)]
    if suite == "maros-meszaros":
        dataset_path("maros_meszaros/HS21")  # Says how to get the set, if it is absent.
        return [(name, 0) for name in maros_meszaros_names(on_disk=True)]
    return [(file.name, 0) for file in problem_files(folders.get(suite) or robot_folder())]


def problem(suite: str, folders: dict[str, Path], name: str, seed: int) -> QP:
    if suite in FAMILY_SUITES:
        return generate(name, seed, LARGE[name] if suite == "large" else None)
    if suite == "maros-meszaros":
        return load(f"maros_meszaros/{name}")
    return load((folders.get(suite) or robot_folder()) / name)


def group(suite: str, name: str) -> str:
    """The line of a table that a problem counts toward. LIPMWALK7.npz is one of LIPMWALK."""
    return re.sub(r"\d*\..*", "", name) if suite == "robots" else name
