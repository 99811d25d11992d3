import os
from pathlib import Path

import pytest

os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public test data, which is not part of the repository."""
    folder = os.environ.get("QPGYM_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set QPGYM_TEST_DATA to the folder of public test data")
    return Path(folder).resolve()
