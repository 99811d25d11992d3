"""What to say when the solver-only install lacks a package."""

import contextlib
from collections.abc import Iterator

from qpgym.errors import PolicyError

_PIP_NAMES = {
    "stable_baselines3": "stable-baselines3",
    "torch_geometric": "torch-geometric",
    "yaml": "pyyaml",
}


class MissingPackageError(PolicyError, ImportError):
    """A part of qpgym needs a package that is not installed."""


@contextlib.contextmanager
def needing_packages(what: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        module = (error.name or "qpgym").partition(".")[0]
        if module == "qpgym":
            raise
        package = _PIP_NAMES.get(module, module)
        raise MissingPackageError(
            f"{what} needs {package}, which is not installed. Run `pip install {package}`, or get "
            "all that the solver-only install leaves out with `pip install .` in qpgym's folder"
        ) from None
