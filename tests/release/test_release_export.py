"""A C program written against a release's export still builds, and prints what it did."""

import subprocess

import pytest
from c_programs import compile_c, needs_compiler
from release_views import FIXTURES

import qpgym

RELEASE = FIXTURES / "release-0.2"


def words(line):
    return [float(word) if "." in word else word for word in line.split()]


@needs_compiler
def test_a_program_of_release_0_2(core_objects, tmp_path):
    P, A = [[4, 1], [1, 2]], [[1, 1], [1, 0], [0, 1]]
    folder = qpgym.Solver(P, [1, 1], A, [1, 0, 0], [1, 0.7, 0.7]).export(tmp_path / "c")
    sources = RELEASE / "program.c", folder / "qp.c", *core_objects
    compile_c("-I", folder, *sources, "-lm", "-o", folder / "run")
    new = subprocess.run([folder / "run"], stdout=subprocess.PIPE, text=True, check=True).stdout
    old = (RELEASE / "program.txt").read_text()
    for ours, theirs in zip(new.splitlines(), old.splitlines(), strict=True):
        assert words(ours) == pytest.approx(words(theirs), abs=1e-4)
