import copy
import pickle
import re

import numpy as np
import pytest
import scipy.sparse as sp
from problem_checks import refused_within

import qpgym
from qpgym import QP, ProblemError, limits
from qpgym.problems import generate

GOOD = {
    "P": [[4, 1], [1, 2]],
    "q": [1, 1],
    "A": [[10, 10], [10, 0], [0, 10]],
    "l": [10, 0, 0],
    "u": [10, 7, 7],
}
X = [0.3, 0.7]


def read_only(values):
    array = np.array(values, float)
    array.flags.writeable = False
    return array


def strided(values):
    return np.array(values, float).repeat(2, axis=-1)[..., ::2]


def untidy(values):
    """CSC with each entry split in two, unsorted, and an explicit zero."""
    matrix = np.array(values, float)
    rows, columns = matrix.shape
    index = np.tile(np.arange(rows)[::-1], 2 * columns)
    data = np.concatenate([np.tile(column[::-1] / 2, 2) for column in matrix.T])
    return sp.csc_matrix((data, index, np.arange(columns + 1) * 2 * rows), matrix.shape)


ANY_ARRAY = [
    list,
    read_only,
    strided,
    *(lambda v, kind=kind: np.array(v, kind) for kind in (np.uint8, np.float32, ">f8", object)),
]
MATRICES = [
    np.asfortranarray,
    untidy,
    lambda v: untidy(np.transpose(v)).T,
    lambda v: untidy(v).tocoo(),
    *(
        lambda v, name=f"{form}_{kind}": getattr(sp, name)(np.array(v))
        for form in ("csc", "csr", "coo", "lil", "dok", "dia", "bsr")
        for kind in ("matrix", "array")
    ),
]
VECTORS = [tuple, lambda v: np.array(v)[:, None], lambda v: [v], lambda v: sp.csr_matrix([v]).T]


@pytest.mark.parametrize(
    ("names", "form"),
    [("PqAlu", f) for f in ANY_ARRAY]
    + [("PA", f) for f in MATRICES]
    + [("qlu", f) for f in VECTORS],
)
def test_every_form_of_array_is_read_and_left_unchanged(names, form):
    given = GOOD | {name: form(GOOD[name]) for name in names}
    before = pickle.dumps(copy.deepcopy(given))
    np.testing.assert_allclose(qpgym.solve(**given).x, X, atol=1e-5)
    assert pickle.dumps(copy.deepcopy(given)) == before


@pytest.mark.parametrize(
    "P", [[[4, 1], [0, 2]], [[4, 0], [1, 2]], [[4, 1 + 1e-12], [1 - 1e-12, 2]]]
)
def test_one_triangle_or_rounding_gives_the_full_matrix(P):
    np.testing.assert_allclose(QP(P, [1, 1]).P.toarray(), GOOD["P"], rtol=1e-15)


@pytest.mark.parametrize(
    ("arguments", "x"),
    [
        ({"P": [[2]], "q": [-2]}, [1]),
        ({"P": 2, "q": -2, "A": [], "l": [], "u": []}, [1]),
        ({"P": [[2]], "q": [-2], "A": sp.csc_matrix((0, 1))}, [1]),
        ({"P": [[2]], "q": [-2], "A": [[1]], "u": [0.5]}, [0.5]),
        ({"P": None, "q": [1], "A": [[1]], "l": [3]}, [3]),
        ({"P": [[2]], "q": [-2], "A": [[1]], "l": [-1e20], "u": [1e30]}, [1]),
    ],
)
def test_parts_may_be_absent(arguments, x):
    np.testing.assert_allclose(qpgym.solve(**arguments).x, x, atol=1e-5)


def test_1e20_is_infinite():
    assert qpgym.solve(None, [1], [[1]], [-1e20], [0]).status == "dual_infeasible"


def corrupt(form, **attributes):
    matrix = form(np.array(GOOD["A"], float))
    for name, values in attributes.items():
        setattr(matrix, name, np.array(values))
    return matrix


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"P": np.eye(3)}, r"P must have shape \(2, 2\), got shape \(3, 3\)"),
        ({"A": np.ones((3, 4))}, "A must have 2 columns"),
        ({"A": np.ones((3, 2, 1))}, "A must have 2 columns"),
        ({"l": [0, 0]}, "l must have length 3, got 2"),
        ({"q": np.ones((2, 2))}, "q must be a vector"),
        ({"q": None}, "q must hold real numbers"),
        ({"q": []}, "q is empty"),
        ({"q": ["1", "2"]}, "q must hold real numbers"),
        ({"q": [1j, 1]}, "q must hold real numbers"),
        ({"A": [[1, 2], [3]]}, "A is not a rectangular array"),
        ({"A": None}, "l and u need A"),
        ({"q": [1, np.nan]}, r"q\[1\] is not finite"),
        ({"P": [[4, 1], [1, np.inf]]}, r"P\[1, 1\] is not finite"),
        ({"A": sp.csr_matrix([[1, 1], [1, 0], [np.nan, 1]])}, r"A\[2, 0\] is not finite"),
        ({"l": [10, np.nan, 0]}, r"l\[1\] is NaN"),
        ({"l": [10, 0, np.inf], "u": [10, 7, np.inf]}, r"l\[2\] is inf"),
        ({"u": [10, 7, -1]}, r"l\[2\] exceeds u\[2\]"),
        ({"P": [[4, 1], [-1, 2]]}, r"P is not symmetric: P\[1, 0\]"),
        ({"P": [[1, 2], [2, 1]]}, "not convex"),
        ({"P": [[0, 1], [1, 0]]}, "not convex"),
        ({"P": [[1e6, 0], [0, -1e-6]]}, r"not convex.*P\[1, 1\]"),
        ({"A": corrupt(sp.csc_matrix, indices=[0, 1, 0, 9])}, "A is corrupt: it stores index 9"),
        ({"A": corrupt(sp.csc_matrix, indices=[0, 1, 0, 2**32])}, "stores index 4294967296"),
        ({"A": corrupt(sp.csr_matrix, indices=[0, 1, -1, 1])}, "A is corrupt"),
        ({"A": corrupt(sp.csc_matrix, indptr=[0, 9, 4])}, "A is corrupt: indptr"),
        ({"A": corrupt(sp.csc_matrix, data=[1.0])}, "A is corrupt"),
        ({"A": corrupt(sp.coo_matrix, row=[0, 0, 1, 7])}, "A is corrupt"),
        ({"A": sp.coo_matrix((10**9, 2))}, "MAX_DIMENSION"),
        ({"x0": [1]}, "x0 must have length 2"),
        ({"y0": [1, np.inf, 1]}, r"y0\[1\] is not finite"),
        ({"eps_abs": -1}, "eps_abs must be"),
        ({"eps_rel": np.nan}, "eps_rel must be"),
        ({"eps_abs": 0, "eps_rel": 0}, "cannot both be 0"),
        ({"max_iter": 2.5}, "max_iter must be a positive integer"),
        ({"time_limit": 0}, "time_limit must be"),
        ({"protocol": "slow"}, "protocol must be"),
        ({"tolerance": 1}, "unknown setting 'tolerance'"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(ProblemError, match=message):
        qpgym.solve(**GOOD | change)


@pytest.mark.parametrize("n", [5, 40, 200])
@pytest.mark.parametrize("density", [0.03, 1.0])
def test_convexity_agrees_with_the_eigenvalues(n, density):
    rng = np.random.default_rng(n)
    M = sp.random(n, n, density, random_state=rng).toarray()
    symmetric = M + M.T + np.eye(n, k=1) + np.eye(n, k=-1)
    least, *_, most = np.linalg.eigvalsh(symmetric)
    constraints = (np.ones(n), sp.random(n, n, 0.1, random_state=rng), -np.ones(n), np.ones(n))
    singular = symmetric - least * np.eye(n)
    assert qpgym.solve(singular, *constraints, max_iter=1).iterations == 1
    with pytest.raises(ProblemError, match="not convex"):
        qpgym.solve(singular - 1e-3 * most * np.eye(n), *constraints)


def test_a_problem_changed_after_it_was_made_is_checked_again():
    qp = generate("lasso")
    qp.A.indices[0] = 10**6
    with pytest.raises(ProblemError, match="A is corrupt"):
        qpgym.solve(qp)


def outcome(P, q, A, l, u):
    try:
        return qpgym.solve(P, q, A, l, u, max_iter=3).x.tobytes()
    except ProblemError as error:
        return str(error)


def test_csc_and_plain_vectors_are_checked_as_strictly_as_lists():
    """They go to compiled code unconverted, where a list takes the long way."""
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(500):
        qp = generate("random_qp", size=4)
        P, A = (sp.triu(qp.P, format="csc") if rng.random() < 0.5 else qp.P), qp.A
        arrays = (P.indptr, P.indices, P.data, qp.q, A.indptr, A.indices, A.data, qp.l, qp.u)
        victim = arrays[rng.integers(len(arrays))]
        values = [-1, 0, 1, 3, 12, 2**31 - 1] + [np.nan, np.inf, -1e30] * (victim.dtype == float)
        victim[rng.integers(len(victim))] = rng.choice(values)
        before = [array.tobytes() for array in arrays]
        outcomes.append(outcome(P, qp.q, A, qp.l, qp.u))
        assert outcomes[-1] == outcome(P, list(qp.q), A, qp.l, qp.u)
        assert [array.tobytes() for array in arrays] == before
    assert 100 < sum(isinstance(each, str) for each in outcomes) < 400


@pytest.mark.parametrize("part", ["indptr", "indices", "data"])
def test_a_csc_array_of_the_wrong_length_is_refused(part):
    qp = generate("lasso")
    setattr(qp.A, part, getattr(qp.A, part)[:-1])
    with pytest.raises(ProblemError, match="A is corrupt"):
        qpgym.solve(qp)


@pytest.mark.parametrize("size", [1e150, 1e300, 1e-300])
def test_extreme_numbers_end_in_a_status(size):
    for name in "PqA":
        result = qpgym.solve(**GOOD | {name: size * np.array(GOOD[name], float)}, max_iter=200)
        assert not np.isnan(result.x).any()
        assert result.status != "dual_infeasible"


def rounded_to_digits(matrix, digits):
    return np.array([[float(f"{value:.{digits}g}") for value in row] for row in matrix])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("assets", "rounded"), [(300, lambda P: rounded_to_digits(P, 6)), (40, lambda P: P.round(8))]
)
def test_a_singular_covariance_that_was_rounded_is_convex_enough(assets, rounded, seed):
    rng = np.random.default_rng(seed)
    exact = np.cov(rng.standard_normal((assets, 20)) * rng.uniform(0.005, 0.03, (assets, 1)))
    P, A = rounded(exact), np.vstack([np.ones(assets), np.eye(assets)])
    assert np.linalg.eigvalsh(P)[0] < -1e-7 * P.max()
    rest = -1e-3 * rng.random(assets), A, np.eye(assets + 1)[0], np.ones(assets + 1)
    result = qpgym.solve(P, *rest)
    assert result.status == "solved"
    assert result.objective == pytest.approx(qpgym.solve(exact, *rest).objective, rel=1e-4)


def test_a_refusal_says_how_indefinite_P_is_and_its_repair_works():
    P = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    with pytest.raises(ProblemError, match="clip its eigenvalues") as caught:
        qpgym.solve(P, np.ones(3))
    least, shift = map(float, re.findall(r"(?:about|add) (-?[\d.]+)", str(caught.value)))
    assert least == pytest.approx(np.linalg.eigvalsh(P)[0], rel=0.01)
    assert qpgym.solve(P + shift * np.eye(3), np.ones(3)).status == "solved"


def test_bounds_that_cross_by_rounding_are_an_equality():
    assert qpgym.solve([[1]], [1], [[1]], [0.1 + 0.2], [0.3]).x == pytest.approx([0.3])
    with pytest.raises(ProblemError, match="exceeds"):
        qpgym.solve([[1]], [1], [[1]], [0.3 + 1e-12], [0.3])


def test_a_scalar_bound_applies_to_every_row():
    solver = qpgym.Solver(np.eye(3), [-5, 0, 5], np.eye(3), -1, 2)
    assert solver.solve().x == pytest.approx([2, 0, -1], abs=1e-5)
    solver.update(u=0.5)
    assert solver.solve().x == pytest.approx([0.5, 0, -1], abs=1e-5)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, sp.coo_array, sp.bsr_array])
def test_a_matrix_past_the_limit_is_refused_before_it_is_converted(monkeypatch, form):
    A, q = form(np.ones((1000, 1000), np.float32)), np.ones(1000)
    monkeypatch.setattr(limits, "MAX_NONZEROS", 999_999)
    with refused_within(megabytes=1, match="nonzeros in A is 1,000,000.*MAX_NONZEROS"):
        qpgym.solve(None, q, A)
    assert QP(None, q, form(np.eye(1000, dtype=np.float32))).m == 1000
