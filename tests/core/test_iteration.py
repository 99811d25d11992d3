import numpy as np
import pytest
import scipy.sparse as sp
from reference import DenseADMM, assert_solved, dense, paper_scaled
from scipy.sparse.linalg import splu

import qpgym
from qpgym import FAST, PAPER, QP, ProblemError, core
from qpgym.core import _portable, libraries
from qpgym.problems import families, generate

METHODS = ["scalar", "supernodal", "dense"]


@pytest.fixture(params=[_portable, core.build], ids=["portable", "chosen"])
def build(request):
    return request.param


def start(qp, protocol, build=core.build, **options):
    admm = build.ADMM(qp.P, qp.q, qp.A, qp.l, qp.u, protocol.replace(safeguard=False), **options)
    admm.begin()
    return admm


def assert_follows(admm, reference, actions):
    rng = np.random.default_rng(0)
    for _ in range(actions):
        log_rho, before = rng.uniform(-2, 2, len(reference.z)), admm.iterations
        admm.set_log_rho(log_rho)
        status = admm.run()
        for _ in range(admm.iterations - before):
            reference.step(10**log_rho)
        expected = (reference.x, reference.z, reference.y)
        for ours, theirs in zip(admm.state.iterate, expected, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-7 * (1 + np.abs(theirs).max()))
        if status:
            break
    assert admm.iterations > 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", families())
def test_paper_iterates_match_dense_numpy(family, method, build):
    qp = generate(family, 1)
    reference = DenseADMM(*paper_scaled(*dense(qp)), PAPER)
    assert_follows(start(qp, PAPER, build, method=method), reference, actions=3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("family", "size"), [("random_qp", 170), ("control", 30), ("heat_control", 300), ("lasso", 15)]
)
def test_fast_iterates_match_dense_numpy_with_wide_panels(family, size, method, build):
    qp = generate(family, 2, size)
    protocol = FAST.replace(sigma=1e-6)  # At 1e-10 a single step is only good to six digits.
    admm = start(qp, protocol, build, method=method)
    (D, E, c), (P, q, A, l, u) = admm.state.scaling, dense(qp)
    reference = DenseADMM(
        c * np.outer(D, D) * P, c * D * q, np.outer(E, D) * A, E * l, E * u, protocol
    )
    assert_follows(admm, reference, actions=3)


def test_ruiz_balances_rows_and_columns():
    qp, rng = generate("random_qp", 0), np.random.default_rng(0)
    D, E = (sp.diags(10 ** rng.uniform(-4, 4, size)) for size in (qp.n, qp.m))
    scaled = start(QP(D @ qp.P @ D, D @ qp.q, E @ qp.A @ D, qp.l, E @ qp.u), FAST).scaled
    A, P = np.abs(scaled.A.to_scipy(qp.m).toarray()), np.abs(scaled.P.to_scipy(qp.n).toarray())
    np.testing.assert_allclose(A.max(axis=1), 1)
    assert np.vstack([P / P.max(), A]).max(axis=0).min() > 0.03


def test_an_unchanged_rho_does_not_refactor():
    admm = start(generate("random_qp"), PAPER)
    counts = []
    for log_rho in (-2.0, -2.0, -1.5, -1.5):
        admm.set_log_rho(np.full(len(admm.log_rho), log_rho))
        admm.run()
        counts.append((admm.iterations, admm.factorizations))
    assert counts == [(10, 1), (20, 1), (30, 2), (40, 2)]


@pytest.mark.parametrize("family", ["random_qp", "portfolio", "control"])
def test_osqp_rule_under_paper_matches_a_numpy_loop(family):
    qp = generate(family, 3)
    reference, rho, iterations = DenseADMM(*paper_scaled(*dense(qp)), PAPER), 0.1, 0
    P, q, A, l, u = reference.data

    def norm(*vectors):
        return max(np.abs(vector).max() for vector in vectors)

    while True:
        reference.step(np.where(l == u, 1000 * rho, rho).clip(1e-3, 1e3))
        primal, dual = map(norm, reference.residuals())
        iterations += 1
        if max(primal, dual) <= 1e-3:
            break
        if iterations % 10 == 0:
            primal /= norm(A @ reference.x, reference.z)
            dual /= norm(P @ reference.x, A.T @ reference.y, q)
            rho = np.clip(rho * np.sqrt(primal / dual), 1e-3, 1e3)
    result = qpgym.solve(qp, policy="osqp", protocol="paper")
    assert (result.status, result.iterations) == ("solved", iterations)
    np.testing.assert_allclose(result.x, reference.x, atol=1e-6)


def grid_graph(side):
    line = sp.diags([1.0, 1.0], [-1, 1], (side, side))
    graph = sp.csc_matrix(sp.kronsum(line, line))
    graph.eliminate_zeros()
    return graph.sorted_indices()


def entries_below(matrix, order):
    """Of each column of a dense Cholesky factor."""
    return np.count_nonzero(np.linalg.cholesky(matrix[np.ix_(order, order)]), axis=0) - 1


def unconstrained(P):
    return start(QP(P, np.ones(len(P))), FAST, method="scalar")


def test_orderings_cut_the_fill_of_a_grid():
    graph = grid_graph(30)
    matrix = graph.toarray() + 5 * np.eye(900)
    orders = [unconstrained(matrix).ordering]
    if libraries.metis():
        orders.append(libraries.nested_dissection(graph.indptr, graph.indices))
    for order in orders:
        assert sorted(order) == list(range(900))
        assert entries_below(matrix, order).sum() < entries_below(matrix, np.arange(900)).sum() / 2


@pytest.mark.parametrize("seed", range(6))
def test_minimum_degree_fills_about_as_little_as_superlu(seed):
    edges = sp.random(400, 400, 0.002 * (2 + seed), random_state=np.random.default_rng(seed))
    P = (edges + edges.T + 80 * sp.identity(400)).tocsc()
    theirs = splu(P, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).perm_c.argsort()
    ours = unconstrained(P.toarray()).ordering
    assert entries_below(P.toarray(), ours).sum() < 1.1 * entries_below(P.toarray(), theirs).sum()


def test_solves_with_and_without_metis(monkeypatch):
    edges = sp.random(1500, 1500, 0.004, random_state=np.random.default_rng(0))
    identity, ones = sp.identity(1500), np.ones(1500)
    qp = QP(edges + edges.T + 30 * identity, ones, identity, l=-0.028 * ones)
    orders, dissect = [], libraries.nested_dissection

    def recorded(*graph):
        orders.append(dissect(*graph))
        return orders[-1]

    monkeypatch.setattr(libraries, "nested_dissection", recorded)
    expected = 1 if libraries.metis() else 0
    assert_solved(qp, qpgym.solve(qp))
    assert len(orders) == expected
    monkeypatch.setattr(libraries, "metis", lambda: None)
    assert_solved(qp, qpgym.solve(qp))
    assert len(orders) == expected


def test_too_much_fill_is_refused(monkeypatch):
    monkeypatch.setattr(qpgym.limits, "MAX_FACTOR_ENTRIES", 5_000)
    with pytest.raises(ProblemError, match="MAX_FACTOR_ENTRIES"):
        qpgym.solve(generate("random_qp", 0, 200))


@pytest.mark.parametrize("seed", range(5))
def test_counted_fill_is_that_of_a_dense_cholesky(seed):
    rng = np.random.default_rng(seed)
    edges = sp.random(80, 80, 0.02, random_state=rng).toarray()
    P = edges + edges.T + 80 * np.eye(80)
    admm = unconstrained(P)
    below = entries_below(P, admm.ordering)
    assert admm.factor_work == below @ (below + 1) / 2 + 10 * 80
