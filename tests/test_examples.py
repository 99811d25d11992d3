"""Runs examples/ and the Python blocks of the README and the docs."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from qpgym.problems import load, registry

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^(<!-- not run -->\n+)?```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def runnable_blocks(text):
    """Each block after as many blank lines as make a traceback give its line in the page."""
    matches = (match for match in BLOCK.finditer(text) if not match[1])
    return ["\n" * text.count("\n", 0, match.start(2)) + match[2] for match in matches]


PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCKS = {page: runnable_blocks(page.read_text("utf-8")) for page in PAGES}


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_FAMILIES", dict(registry._FAMILIES))


def run_example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


def test_own_agent(capsys):
    run_example("own_agent")
    *episodes, rule, agent = map(int, re.findall(r": solved in (\d+)", capsys.readouterr().out))
    assert len(episodes) == 3 and agent < rule


def test_own_family():
    from scipy.optimize import isotonic_regression

    fitted = run_example("own_family")["result"].x
    samples = -registry.generate("isotonic", seed=0, size=200).q
    np.testing.assert_allclose(fitted, isotonic_regression(samples).x, atol=1e-3)
    assert 20 <= load("isotonic_files/0.npz").n <= 30


def test_mpc():
    assert run_example("mpc")["state"] == pytest.approx([0, 0], abs=0.01)


def test_cvxpy_portfolio():
    cvxpy = pytest.importorskip("cvxpy")
    problem = run_example("cvxpy_portfolio")["problem"]
    assert problem.value == pytest.approx(problem.solve(solver=cvxpy.CLARABEL), abs=1e-5)


def test_every_example_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in ROOT.glob("examples/*.py"))


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCKS[page]], ids=lambda p: p.name)
def test_the_code_on_a_page_runs(page):
    namespace = {"__name__": "__main__"}
    for block in BLOCKS[page]:
        exec(compile(block, str(page), "exec"), namespace)


def test_only_marked_blocks_are_skipped():
    page = "```python\na\n```\n<!-- not run -->\n```python\nb\n```\n"
    page += "```sh\nc\n```\n```python\nd\n```"
    assert [block.strip() for block in runnable_blocks(page)] == ["a", "d"]


def test_the_guide_for_osqp_users_covers_every_call_setting_and_status():
    import osqp

    solver = osqp.OSQP()
    solver.setup(sp.csc_matrix([[1.0]]), np.ones(1), None, None, None, verbose=False)
    names = [name for name in dir(solver.settings) if not name.startswith("_")]
    names += ["setup", *(name for name in dir(solver) if name.startswith(("update", "adjoint")))]
    names += [status.name.removeprefix("OSQP_") for status in osqp.SolverStatus]
    words = set(re.findall(r"\w+", (ROOT / "docs" / "from-osqp.md").read_text("utf-8")))
    assert set(names) - words == set()
