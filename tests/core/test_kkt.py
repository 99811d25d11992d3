"""Each KKT back end by itself. kkt.c has the checks."""

import subprocess
from pathlib import Path

import pytest
from c_programs import compile_c, needs_compiler

import qpgym.core

METHODS = {"scalar": 1, "supernodal": 2, "dense": 3}
CHECKS = {"factor", "second_solve", "new_weights", "new_values", "stiffen", "loosen"}
pytestmark = needs_compiler


@pytest.fixture(scope="module")
def driver(core_objects, tmp_path_factory):
    program, source = tmp_path_factory.mktemp("kkt") / "kkt", Path(__file__).with_name("kkt.c")
    compile_c("-I", Path(qpgym.core.__file__).parent, source, *core_objects, "-lm", "-o", program)
    return program


@pytest.mark.parametrize(
    ("n", "m", "density"),
    [(3, 9, 0.5), (8, 16, 0), (13, 29, 0.2), (37, 21, 1), (70, 45, 0.03), (101, 67, 0.1)],
)
@pytest.mark.parametrize("method", METHODS)
def test_a_back_end_agrees_with_a_dense_solve(method, n, m, density, driver):
    arguments = map(str, (driver, METHODS[method], n, m, density))
    run = subprocess.run([*arguments], capture_output=True, text=True, timeout=60)
    assert run.returncode == 0, run.stderr
    errors = [(name, float(error)) for name, error in map(str.split, run.stdout.splitlines())]
    assert {name for name, _ in errors} == CHECKS
    assert not [(name, error) for name, error in errors if not error < 1e-9]
