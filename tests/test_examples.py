"""Runs examples/ and the Python blocks of the README and the docs."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from qpgym.adapters import osqp_settings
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
    assert run_example("own_agent")["score"].over("osqp").value < 1
    assert capsys.readouterr().out.count(": solved in") == 4


def test_ppo(monkeypatch):
    monkeypatch.setattr("sys.argv", ["ppo.py", "--steps", "1", "--count", "2"])
    example = run_example("ppo")
    assert example["model"].num_timesteps > 0 and Path("runs/ppo-0/progress.csv").exists()
    assert "active-set" in Path("runs/ppo-0/score.txt").read_text("utf-8")


def test_own_family():
    from scipy.optimize import isotonic_regression

    fitted = run_example("own_family")["result"].x
    samples = -registry.generate("isotonic", seed=0, size=200).q
    np.testing.assert_allclose(fitted, isotonic_regression(samples).x, atol=1e-3)
    assert 20 <= load("isotonic_files/0.npz").n <= 30


def test_stream(capfd):
    example = run_example("stream")
    assert "Time saved" in capfd.readouterr().out
    assert "resolve_heads" in Path("cart-c/cart.c").read_text("utf-8")
    assert example["tuned"].solve().status == "solved"


def test_mpc():
    assert run_example("mpc")["state"] == pytest.approx([0, 0], abs=0.01)


def test_soft_mpc():
    example = run_example("soft_mpc")
    hard, soft = example["hard"], example["soft"]
    assert len(hard) == example["GUST"].start + 1 and len(soft) == example["STEPS"]
    np.testing.assert_allclose(soft[: len(hard)], hard, atol=1e-4)
    assert abs(soft[:, 1]).max() > 1.2 and abs(soft[:, 2]).max() < 1 + 1e-5
    assert abs(soft[-1]).max() < 0.02 and Path("soft_mpc.png").exists()


def test_cvxpy_portfolio():
    cvxpy = pytest.importorskip("cvxpy")
    problem = run_example("cvxpy_portfolio")["problem"]
    assert problem.value == pytest.approx(problem.solve(solver=cvxpy.CLARABEL), abs=1e-5)


def test_qpmpc_triple_integrator():
    qpmpc = pytest.importorskip("qpmpc")
    example = run_example("qpmpc_triple_integrator")
    states = example["plan"].states
    expected = qpmpc.solve_mpc(example["problem"], "piqp", eps_abs=1e-12, eps_rel=0).states
    np.testing.assert_allclose(states, expected, atol=1e-3)
    assert abs(states[:, 2]).max() == pytest.approx(example["MOST_ACCELERATION"], abs=1e-4)


def test_pyportfolioopt_weights():
    pypfopt = pytest.importorskip("pypfopt")
    example = run_example("pyportfolioopt_weights")
    tight = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
    assert len(example["weights"]) == 3
    for goal, weights in example["weights"].items():
        frontier = pypfopt.EfficientFrontier(
            example["returns"], example["covariance"], (0, 0.2), "CLARABEL", solver_options=tight
        )
        assert weights == pytest.approx(getattr(frontier, goal)(), abs=1e-4)


def test_torch_layer():
    losses = run_example("torch_layer")["losses"]
    assert losses[-1] < losses[0] / 100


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


def test_the_guide_for_osqp_users_covers_every_setting():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "from-osqp.md").read_text("utf-8")))
    assert osqp_settings.DEFAULTS.keys() - words == set()
