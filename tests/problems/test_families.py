import numpy as np
import pytest

from qpgym import QP, ProblemError
from qpgym.benchmarks.solver.solvers import Clarabel
from qpgym.problems import families, generate, registry

# Variables and rows at size 10.
SHAPES = {
    "random_qp": (10, 30),
    "eq_qp": (10, 5),
    "portfolio": (110, 111),
    "svm": (110, 200),
    "huber": (310, 300),
    "control": (85, 145),
    "lasso": (120, 120),
    "entire_random_qp": (10, 23),
    "lp": (10, 30),
}


@pytest.mark.parametrize("family", families())
def test_problems_are_convex_feasible_and_bounded(family):
    for seed, size in enumerate([1, 2, 3] + [None] * 12):
        qp = generate(family, seed, size)
        eigenvalues = np.linalg.eigvalsh(qp.P.toarray())
        assert eigenvalues[0] >= -1e-10 * eigenvalues[-1]
        # In large units Clarabel takes some feasible problems for infeasible.
        unit = max(abs(bound[np.isfinite(bound)]).max(initial=1) for bound in (qp.l, qp.u))
        cost = max(unit * qp.P.max(), abs(qp.q).max(), 1)
        clarabel = Clarabel(QP(qp.P * unit / cost, qp.q / cost, qp.A, qp.l / unit, qp.u / unit))
        clarabel.solve(1e-6, 10.0)
        assert "Solved" in str(clarabel.result.status), (seed, size)


@pytest.mark.parametrize("family", families())
def test_a_seed_fixes_the_problem(family):
    def fingerprint(seed):
        qp = generate(family, seed)
        return [array.tobytes() for array in (qp.P.data, qp.q, qp.A.data, qp.l, qp.u)]

    assert fingerprint(3) == fingerprint(3) != fingerprint(4)


@pytest.mark.parametrize("family", SHAPES)
def test_sizes_and_sparsity(family):
    small, large = generate(family, size=10), generate(family, size=1000)
    assert (small.n, small.m) == SHAPES[family]
    assert large.P.nnz + large.A.nnz < 200 * large.n


def test_a_range_of_sizes_includes_both_ends():
    assert {generate("lp", seed, (3, 5)).n for seed in range(40)} == {3, 4, 5}
    assert {generate("random_qp", seed).n for seed in range(80)} == set(range(10, 16))


def test_another_package_adds_a_family_through_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "their_package.py").write_text(
        "import qpgym\ndef build(rng, size):\n    return qpgym.QP(None, rng.random(size))\n"
    )
    metadata = tmp_path / "their_package-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: their-package\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[qpgym.problems]\ntheirs = their_package:build\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "_FAMILIES", dict(registry._FAMILIES))
    monkeypatch.setattr(registry, "_entry_points", registry._entry_points.__wrapped__)
    assert "theirs" in families()
    assert generate("theirs", size=7).n == 7


def test_running_out_of_memory_names_the_family_and_the_size():
    greedy = registry.Family(lambda rng, size: np.zeros((size, size, 10**4)))
    with pytest.raises(ProblemError, match="not enough memory for greedy at size 1,000,000"):
        registry.build("greedy", greedy, 0, 10**6)


@pytest.mark.parametrize("arguments", [{"seed": -1}, {"seed": 1.5}, {"size": 0}, {"size": "big"}])
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ProblemError, match=f"{next(iter(arguments))} must be"):
        generate("lasso", **arguments)
