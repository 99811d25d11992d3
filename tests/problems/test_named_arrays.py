"""The names, structs and containers in which a binary file may hold a problem."""

import io
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from problem_checks import INF, assert_same_problem, every_kind_of_row, refused_within

from qpgym import QP, ProblemError, solve
from qpgym.problems import load, save
from qpgym.problems.formats import mat5, mat73

pytestmark = pytest.mark.filterwarnings("error:.*problem[.](mat|npz)")

P, q, NONE = [[2.0, 1], [1, 3]], [1.0, -2], np.zeros((0, 0))
OSQP = {"P": P, "q": q, "A": [[1.0, 2]], "l": [-1.0], "u": [4.0]}
QUADPROG = {"H": P, "f": q, "A": [[1.0, 2]], "b": [4.0]}
EQUALITY = {"Aeq": [[1.0, -1]], "beq": [0.5]}
BOX = {"lb": [0, -INF], "ub": [7, INF]}
PIQP = {"P": P, "c": q, "A": [[1.0, -1]], "b": [0.5], "G": [[1.0, 2]], "h_l": [-1.0], "h_u": [4.0]}
PIQP |= {"x_l": BOX["lb"], "x_u": BOX["ub"]}
PROXQP = {"H": P, "g": q, "A": [[1.0, -1]], "b": [0.5], "C": [[1.0, 2]], "l": [-1.0], "u": [4.0]}
PROXQP |= {"l_box": BOX["lb"], "u_box": BOX["ub"]}
TWO_SIDED, BELOW, EQUAL = ([1, 2], -1, 4), ([1, 2], -INF, 4), ([1, -1], 0.5, 0.5)
BOUNDED = ([1, 0], 0, 7)
MATLAB_SAMPLES = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


def with_rows(*rows, P=P, q=q, r=0.0):
    return QP(P, q, *zip(*rows, strict=True), r=r) if rows else QP(P, q, r=r)


def fill_hdf5(group, variables):
    for name, value in variables.items():
        kind = "double"
        if isinstance(value, dict):
            fill_hdf5(node := group.create_group(name), value)
            kind = "struct"
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=[[ord(c)] for c in value]), "char"
        elif sp.issparse(value):
            node = group.create_group(name)
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["jc"] = value.indptr.astype(np.uint64)
            if value.nnz:
                node["ir"], node["data"] = value.indices.astype(np.uint64), value.data
        elif np.size(value) == 0:
            node = group.create_dataset(name, data=np.shape(value), dtype=np.uint64)
            node.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            node = group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_(kind)


def write_v73(path, variables, then=lambda file: None):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        fill_hdf5(file, variables)
        then(file)
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


@pytest.fixture(params=["v7", "v7.3", "npz"])
def read(request, tmp_path):
    def read(variables):
        path = tmp_path / ("problem.npz" if request.param == "npz" else "problem.mat")
        if request.param == "npz":
            np.savez(path, **variables)
        elif request.param == "v7":
            scipy.io.savemat(path, variables, do_compression=True)
        else:
            write_v73(path, variables)
        return load(path)

    return read


matlab_only = pytest.mark.parametrize("read", ["v7", "v7.3"], indirect=True)

FORMS = {
    "osqp": (OSQP | {"r": 3.0}, with_rows(TWO_SIDED, r=3.0)),
    "osqp and more": (OSQP | EQUALITY | BOX, with_rows(TWO_SIDED, EQUAL, BOUNDED)),
    "osqp and G": (OSQP | {"G": [[1.0, 2]], "h": [4.0]}, with_rows(TWO_SIDED, BELOW)),
    "qpsolvers": (
        {"P": P, "q": q, "G": [[1.0, 2]], "h": [4.0], "A": [[1.0, -1]], "b": [0.5]},
        with_rows(BELOW, EQUAL),
    ),
    "quadprog": (QUADPROG | EQUALITY | BOX, with_rows(BELOW, EQUAL, BOUNDED)),
    "quadprog, empty parts": (QUADPROG | dict.fromkeys([*EQUALITY, *BOX], NONE), with_rows(BELOW)),
    "quadprog, no constraints": ({"H": P, "f": NONE, "r": 5.0}, with_rows(q=[0, 0])),
    "quadprog, linear": (QUADPROG | {"H": NONE}, with_rows(BELOW, P=None)),
    "prob2struct": (
        {"H": P, "f": q, "f0": 2.0, "Aineq": [[1.0, 2]], "bineq": [4.0], "solver": "quadprog"},
        with_rows(BELOW, r=2.0),
    ),
    "piqp": (PIQP, with_rows(TWO_SIDED, EQUAL, BOUNDED)),
    "piqp, one side": (
        {"P": P, "c": q, "G": [[1.0, 2]], "h_l": NONE, "h_u": [4.0]},
        with_rows(BELOW),
    ),
    "piqp before 0.6": (
        {"P": P, "c": q, "G": [[1.0, 2]], "h": [4.0], "x_lb": BOX["lb"], "x_ub": BOX["ub"]},
        with_rows(BELOW, BOUNDED),
    ),
    "piqp's bounds": (
        {"P": P, "q": q, "A": [[1.0, -1]], "b": [0.5], "x_l": BOX["lb"], "x_u": BOX["ub"]},
        with_rows(EQUAL, BOUNDED),
    ),
    "proxqp": (PROXQP, with_rows(TWO_SIDED, EQUAL, BOUNDED)),
    "proxqp, no equalities": (PROXQP | {"A": NONE, "b": NONE}, with_rows(TWO_SIDED, BOUNDED)),
    "proxqp's rows": (
        {"P": P, "q": q} | {key: PROXQP[key] for key in "AbClu"},
        with_rows(TWO_SIDED, EQUAL),
    ),
    "proxqp's rows alone": (
        {"P": P, "q": q} | {key: PROXQP[key] for key in "Clu"},
        with_rows(TWO_SIDED),
    ),
    "workspace": (
        OSQP | {"H": np.eye(3), "t": [0.0, 1, 2], "note": "to", "cube": np.ones((2, 2, 2))},
        with_rows(TWO_SIDED),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, form):
    variables, expected = FORMS[form]
    assert_same_problem(read(variables), expected)


@matlab_only
@pytest.mark.parametrize("form", FORMS)
def test_a_struct_holds_the_problem(read, form):
    variables, expected = FORMS[form]
    assert_same_problem(read({"options": {"tol": 1.0}, "run": {"qp": variables}}), expected)


def test_piqps_names_mean_what_they_do_to_piqp(read):
    solver = pytest.importorskip("piqp").DenseSolver()
    variables = PIQP | {"c": [9.0, 9], "x_l": [-5.0, -INF]}
    solver.setup(**{key: np.array(value, order="F") for key, value in variables.items()})
    solver.solve()
    np.testing.assert_allclose(solve(read(variables)).x, solver.result.x, atol=1e-5)


@matlab_only
def test_sparse_parts(read):
    sparse = {"H": sp.csc_matrix((2, 2)), "A": sp.csc_matrix([[1.0, 2], [0, 0]]), "b": [4.0, 1]}
    expected = with_rows(BELOW, ([0, 0], -INF, 1), P=None)
    assert_same_problem(read(QUADPROG | sparse), expected)


@pytest.mark.parametrize(
    ("variables", "warning", "row"),
    [
        (OSQP | {"h": 0.1}, "ignored h as unrelated", TWO_SIDED),
        (OSQP | {"G": np.eye(3), "h": 0.1}, "ignored G and h as unrelated", TWO_SIDED),
        (OSQP | {"r": q}, "ignored r as unrelated", TWO_SIDED),
        (OSQP | {"r": "text"}, "ignored r as unrelated", TWO_SIDED),
        (OSQP | {"b": [1.0]}, "ignored b;", TWO_SIDED),
        (OSQP | {"A_eq": [q], "b_eq": [1.0]}, "ignored A_eq, b_eq;", TWO_SIDED),
        (OSQP | {"xl": q, "xu": q}, "ignored xl, xu;", TWO_SIDED),
        (OSQP | {"C": np.ones((3, 2)), "d": [1.0, 2, 3]}, "ignored C, d;", TWO_SIDED),
        (OSQP | {"CI": np.ones((2, 3)), "ci0": [1.0, 2, 3]}, "ignored CI, ci0;", TWO_SIDED),
        (OSQP | {"C": [q]}, "ignored C;", TWO_SIDED),
        (OSQP | {"C": np.eye(3), "b": [1.0]}, "ignored b;", TWO_SIDED),
        (OSQP | {"floor": [0.0]}, "ignored floor;", TWO_SIDED),
        (OSQP | {"Z": sp.csc_matrix(P)}, "ignored Z;", TWO_SIDED),
        (OSQP | {"c": q}, "ignored c;", TWO_SIDED),
        (OSQP | {"x_l": [0.0, 0, 0]}, "ignored x_l;", TWO_SIDED),
        (OSQP | {"H": P, "f": q}, "from P and q, and ignored H and f", TWO_SIDED),
        (QUADPROG | {"LB": q, "u": q}, "ignored LB, u;", BELOW),
        (QUADPROG | {"H": [[2.0, 2], [0, 3]]}, r"read as \(H \+ H'\)/2", BELOW),
    ],
)
def test_what_may_be_part_of_the_problem_is_never_dropped_silently(read, variables, warning, row):
    with pytest.warns(UserWarning, match=warning):
        assert_same_problem(read(variables), with_rows(row))


@matlab_only
def test_a_constraint_outside_the_struct_is_not_dropped_silently(read):
    with pytest.warns(UserWarning, match="ignored Aeq, beq"):
        assert_same_problem(read({"qp": QUADPROG} | EQUALITY), with_rows(BELOW))


def test_a_constraint_added_to_our_own_format_is_not_dropped_silently(tmp_path):
    save(every_kind_of_row(), path := tmp_path / "problem.npz")
    with np.load(path) as archive:
        members = dict(archive)
    np.savez(path, **members, **EQUALITY)
    with pytest.warns(UserWarning, match="ignored Aeq, beq"):
        assert_same_problem(load(path), every_kind_of_row())


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        (OSQP | {"Aeq": [q]}, "Aeq is given without beq"),
        (OSQP | {"Aeq": [[1.0, 2, 3]], "beq": [1.0]}, "Aeq must have 2 columns"),
        ({"P": P, "q": q, "A": [q], "b": [1.0]} | EQUALITY, "inequalities or equalities"),
        (QUADPROG | {"G": [q], "h": [1.0]}, "inequalities or equalities"),
        (QUADPROG | {key: PROXQP[key] for key in "Clu"}, "inequalities or equalities"),
        (PIQP | {"x_l": [8.0, 0]}, r"x_l\[0\] exceeds x_u\[0\]"),
        (PIQP | {"x_u": [1.0, 2, 3]}, "x_u must have length 2"),
        (PIQP | {"h_l": [np.nan]}, r"h_l\[0\] is NaN"),
        (PROXQP | {"C": np.ones((1, 3))}, "C must have 2 columns"),
        ({"Q": P, "f": q}, "lacks H"),
        (QUADPROG | {"H": "text"}, "[HP] must .*real numbers"),
    ],
)
def test_what_has_no_one_meaning_is_refused(read, variables, cause):
    with pytest.raises(ProblemError, match=cause):
        read(variables)


@matlab_only
def test_two_problems_are_refused(read):
    with pytest.raises(ProblemError, match=r"several problems \(one.P and one.q; two.H"):
        read({"one": OSQP, "two": QUADPROG})


def test_an_object_beside_the_problem_is_passed_over(tmp_path):
    def element(code, payload):
        return struct.pack("<II", code, len(payload)) + payload + bytes(-len(payload) % 8)

    text = b"".join(element(1, word) for word in (b"label", b"MCOS", b"string"))
    scipy.io.savemat(buffer := io.BytesIO(), OSQP)
    string = element(14, element(6, struct.pack("<II", 17, 0)) + text + element(14, b""))
    (tmp_path / "problem.mat").write_bytes(buffer.getvalue() + string)
    assert_same_problem(load(tmp_path / "problem.mat"), with_rows(TWO_SIDED))


@pytest.mark.skipif(not MATLAB_SAMPLES.is_dir(), reason="this SciPy has no test data")
def test_files_that_matlab_wrote():
    for name, order in (("teststructnest_7.4_GLNX86", "<"), ("teststructnest_6.1_SOL2", ">")):
        variables = mat5.variables((MATLAB_SAMPLES / f"{name}.mat").read_bytes()[128:], order)
        assert variables["teststructnest.one"]().tolist() == [[1]]
        assert "teststructnest.two.three" in variables
    pytest.importorskip("h5py")
    with mat73.opened((MATLAB_SAMPLES / "testhdf5_7.4_GLNX86.mat").read_bytes()) as variables:
        np.testing.assert_allclose(variables["testdouble"](), [np.arange(9) * np.pi / 4])


def test_v73_without_h5py_says_what_to_install(tmp_path, monkeypatch):
    (tmp_path / "problem.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ProblemError, match=r"problem\.mat: .*needs h5py.*mat73"):
        load(tmp_path / "problem.mat")


def test_v73_cut_anywhere_is_an_error(tmp_path):
    content = write_v73(path := tmp_path / "problem.mat", OSQP).read_bytes()
    for length in range(128, len(content), len(content) // 50):
        path.write_bytes(content[:length])
        with pytest.raises(ProblemError, match="truncated"):
            load(path)


def test_v73_cannot_ask_for_memory_or_for_other_files(tmp_path):
    h5py = pytest.importorskip("h5py")
    (other := tmp_path / "other.bin").write_bytes(bytes(16))

    def with_lb(**layout):
        def add(file):
            file.create_dataset("lb", dtype="f8", **layout).attrs["MATLAB_class"] = "double"

        return write_v73(tmp_path / "problem.mat", OSQP, add)

    with refused_within(megabytes=5, match="MAX_FILE_BYTES"):
        load(with_lb(shape=(10**5, 10**5), chunks=(10, 10)))
    with pytest.raises(ProblemError, match="another file"):
        load(with_lb(shape=(2,), external=str(other)))
    link = {"lb": h5py.ExternalLink(str(other), "/")}
    with pytest.raises(ProblemError, match="lb is a link"):
        load(write_v73(tmp_path / "problem.mat", OSQP, lambda file: file.update(link)))
