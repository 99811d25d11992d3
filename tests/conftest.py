import os
from pathlib import Path

import pytest
from c_programs import compile_c

from qpgym import Solver

os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public test data, which is not part of the repository."""
    folder = os.environ.get("QPGYM_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set QPGYM_TEST_DATA to the folder of public test data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def core_objects(tmp_path_factory):
    """Every exported folder has the same core, so it is compiled once."""
    folder = Solver([[1]], [1]).export(tmp_path_factory.mktemp("core"))
    compile_c("-I", folder, "-c", *folder.glob("*/*.c"), cwd=folder)
    return list(folder.glob("*.o"))
