"""Public data sets: their names, their published optima, and where their files are kept."""

import csv
import functools
import os
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import Annotated, NamedTuple

from qpgym.errors import ProblemError

__all__ = ["dataset_path", "fetch", "maros_meszaros_names", "maros_meszaros_optimum"]

MAROS_MESZAROS = "maros_meszaros"
MAROS_MESZAROS_URL = (
    "https://raw.githubusercontent.com/qpsolvers/maros_meszaros_qpbenchmark/"
    "0cae37f473c2fd0a762e537a61bd4db5b31ff00c/data/"
)


class _Entry(NamedTuple):
    name: str
    optimum: float
    checksum: str


def maros_meszaros_names(*, on_disk: bool = False) -> list[str]:
    """The names of the set's 138 problems, or only of those whose files are here."""
    return [name for name in _catalogue() if not on_disk or _file(name).is_file()]


def maros_meszaros_optimum(name: str) -> float:
    """A problem's published optimal objective, with its constant, to 8 digits."""
    return _entry(name).optimum


def is_dataset_name(name: str) -> bool:
    """Whether this has the form `maros_meszaros/NAME`."""
    path = PurePosixPath(name)
    return str(path.parent).replace("-", "_") == MAROS_MESZAROS and not path.suffix


def dataset_path(name: str) -> Path:
    """The file of a problem such as `"maros_meszaros/HS21"`. It is never downloaded unasked."""
    if not is_dataset_name(name):
        raise ProblemError(f"expected a name like 'maros_meszaros/HS21', got {name!r}")
    path = _file(_entry(name).name)
    if not path.is_file():
        raise ProblemError(
            f"{name} is not on this machine; run `qpgym fetch maros-meszaros`, "
            f"or put {path.name} in {path.parent}"
        )
    return path


def data_folder() -> Path:
    """$QPGYM_DATA, else $QPGYM_TEST_DATA, else the user's cache."""
    if chosen := os.environ.get("QPGYM_DATA") or os.environ.get("QPGYM_TEST_DATA"):
        return Path(chosen).expanduser()
    import platformdirs

    return platformdirs.user_cache_path("qpgym")


def fetch(
    dataset: str = "maros-meszaros",
    *,
    names: Iterable[str] | None = None,
    url: str | None = None,
    progress: bool = False,
) -> Path:
    """Download the files of a data set that are missing or damaged, and return their folder.

    Args:
        dataset: `maros-meszaros`, the only one so far.
        names: The problems to download. By default, all.
        url: The address of a mirror's folder. Its files must have the same checksums.
        progress: Whether to show a progress bar.
    """
    from qpgym.problems.download import download

    if dataset.replace("-", "_") != MAROS_MESZAROS:
        raise ProblemError(f"unknown data set {dataset!r}; the only one is maros-meszaros")
    chosen = [names] if isinstance(names, str) else names
    entries = _catalogue().values() if chosen is None else map(_entry, chosen)
    checksums = {f"{entry.name}.mat": entry.checksum for entry in entries}
    folder = data_folder() / MAROS_MESZAROS
    download(url or MAROS_MESZAROS_URL, checksums, folder, progress=progress)
    return folder


def main(argv: list[str]) -> int:
    """`qpgym fetch`."""
    import tyro

    def command(
        dataset: Annotated[str, tyro.conf.arg(metavar="DATASET")],
        /,
        names: Annotated[
            tuple[str, ...], tyro.conf.arg(metavar="NAME ...", help_behavior_hint="(default: all)")
        ] = (),
        url: Annotated[str | None, tyro.conf.arg(metavar="URL")] = None,
    ) -> None:
        """Download a public data set into the user cache, or into $QPGYM_DATA if that is set.

        Args:
            dataset: maros-meszaros, the only one so far.
            names: Download only these problems.
            url: The address of a mirror's folder. Its files must have the same checksums.
        """
        folder = fetch(dataset, names=names or None, url=url, progress=True)
        count = len(maros_meszaros_names(on_disk=True))
        print(f"{count} of {len(_catalogue())} problems are in {folder}")

    tyro.cli(command, args=argv, prog="qpgym fetch")
    return 0


def _file(name: str) -> Path:
    return data_folder() / MAROS_MESZAROS / f"{name}.mat"


def _entry(name: str) -> _Entry:
    key = (PurePosixPath(name).name if is_dataset_name(name) else name).upper()
    if key not in _catalogue():
        import difflib

        similar = difflib.get_close_matches(key, _catalogue())
        hint = f"; similar names are {', '.join(similar)}" if similar else ""
        raise ProblemError(f"the Maros–Mészáros set has no problem {name!r}{hint}")
    return _catalogue()[key]


@functools.cache
def _catalogue() -> dict[str, _Entry]:
    lines = Path(__file__).with_name("maros_meszaros.csv").read_text("utf-8").splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    return {
        row["name"]: _Entry(row["name"], float(row["optimum"]), row["checksum"]) for row in rows
    }
