"""CPLEX's LP text."""

import gzip
import sys

import pytest
from problem_checks import INF, assert_same_problem

from qpgym import QP, ProblemError
from qpgym.problems import load

highspy = pytest.importorskip("highspy")

TEXT = """\\ Größen
Maximize
 obj: x + 2 x - y + 7 - [ 2 x^2 + 2 x * y + 4 y^2 ] / 2
Subject To
 first: x + 1e-10 y >= 1
 second: x - z = 2
Bounds
 x free
 -3 <= y <= 5
End
"""
EXPECTED = QP(
    [[2, 1, 0], [1, 4, 0], [0, 0, 0]],
    [-3, 1, 0],
    [[1, 1e-10, 0], [1, 0, -1], [0, 1, 0], [0, 0, 1]],
    [1, 2, -3, 0],
    [INF, 2, 5, INF],
    r=-7.0,
    maximize=True,
)


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "a.lp").write_bytes(content.encode() if isinstance(content, str) else content)
        return load(tmp_path / "a.lp")

    return read


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_a_quadratic_program(read, encoding, capfd):
    content = TEXT.replace("\n", "\r\n").encode(encoding)
    assert_same_problem(read(content), EXPECTED)
    assert_same_problem(read(gzip.compress(content)), EXPECTED)
    assert capfd.readouterr() == ("", "")


def test_no_quadratic_part_and_no_constraints(read):
    assert_same_problem(read("min\n obj: x\nend\n"), QP(None, [1], [[1]], [0], [INF]))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("= 2\n", "= 2 y\n", "line 6: "),
        ("End\n", "", "end of file"),
        ("End", "General\n x\nEnd", "integer"),
        ("x - z", "x + [ z^2 ]", "quadratic constraints"),
        ("-3 <= y <= 5", "y <= -1", "no value of 'y'"),
        (TEXT, "min\nend\n", "no variables"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(read, old, new, cause):
    with pytest.raises(ProblemError, match=rf"a\.lp: .*{cause}"):
        read(TEXT.replace(old, new))


def test_what_highs_drops_is_a_warning(read):
    with pytest.warns(UserWarning, match="line 6: .*constant.*ignored"):
        assert_same_problem(read(TEXT.replace("x - z", "x - z + 1")), EXPECTED)


def test_an_old_or_absent_highspy_says_what_to_install(read, monkeypatch):
    monkeypatch.setattr(highspy.Highs, "versionMinor", lambda self: 15)
    with pytest.raises(ProblemError, match="pip install"):
        read(TEXT)
    monkeypatch.setitem(sys.modules, "highspy", None)
    with pytest.raises(ProblemError, match=r"needs highspy.*`lp`"):
        read(TEXT)
