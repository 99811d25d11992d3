import gzip
import random
import re

import numpy as np
import pytest
import scipy.sparse as sp
from problem_checks import INF, assert_same_problem, every_kind_of_row

from qpgym import QP, ProblemError, limits
from qpgym.problems.datasets import maros_meszaros_optimum
from qpgym.problems.files import load, save

TEXT = """\
NAME          SAMPLE
* A comment
ROWS
 N  cost
 G  more
 L  less
 E  same
COLUMNS
    x         cost             1.5E0   more               2.0
    x         less              -1.0
    y         cost              -2.0   more               1.0
    y         less               2.0   same            2.5E-1
RHS
    b         more               2.0   less               6.0
    b         cost              -4.0   same               0.5
RANGES
    w         less               1.0
BOUNDS
 UP v         x                 20.0
 FR v         y
QUADOBJ
    x         x                  8.0
    x         y                  2.0
    y         y                 10.0
ENDATA
"""
pytestmark = pytest.mark.filterwarnings("error:.*line [0-9]")
PUBLIC_FILES = (
    *("CVXQP1_S", "DPKLO1", "DUALC1", "HS118", "HS21", "HS268", "HS35MOD", "HS51"),
    *("QADLITTL", "QAFIRO", "QCAPRI", "QFORPLAN", "QPCBOEI2", "QPTEST", "QRECIPE", "TAME"),
)
SQUEEZED = re.sub(" +", " ", TEXT)
SPACED_NAMES = TEXT.replace("more", "m re").replace("x  ", "x 1").replace("b  ", "b 1")
FULL_MATRIX = SQUEEZED.replace(" x y 2.0\n", " x y 2.0\n y x 2.0\n")


def sample(**changes):
    parts = {"P": [[8, 2], [2, 10]], "q": [1.5, -2], "A": [[2, 1], [-1, 2], [0, 0.25], [1, 0]]}
    return QP(**parts | {"l": [2, 5, 0.5, 0], "u": [INF, 6, 0.5, 20], "r": 4.0} | changes)


@pytest.fixture
def read(tmp_path):
    def read(content, name="problem.qps"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(path)

    return read


SPELLINGS = {
    "fixed": TEXT,
    "free": SQUEEZED,
    "spaces in names": SPACED_NAMES,
    "spaces in names, tabs between": re.sub(
        "  +|(?<=^ [NGLE]) |(?<=^ UP|^ FR) ", "\t", SPACED_NAMES, flags=re.M
    ),
    "numbers as names": TEXT.replace("more", "1   ").replace(" x ", " 1 ").replace(" b ", " 1 "),
    "keywords as names": re.sub(r"\bx\b", "NAME", SQUEEZED.replace(" b ", " RHS ")),
    "unindented": re.sub("(?m)^ ", "", SQUEEZED.replace(" b ", " RHS ")),
    "indented": re.sub("(?m)^(?=[A-Z])", "  ", TEXT),
    "no set names": re.sub(" [bwv] ", " ", SQUEEZED),
    "no name": TEXT.split("\n", 1)[1],
    "tabs": re.sub(" +", "\t", TEXT),
    "no-break spaces": TEXT.replace(" ", "\xa0"),
    "lower case": TEXT.lower(),
    "blank lines": TEXT.replace("\n", "  \n\n \t\n"),
    "no last newline": TEXT.rstrip(),
    "crlf": TEXT.replace("\n", "\r\n") + "\x1a",
    "cr": TEXT.replace("\n", "\r"),
    "fortran": TEXT.replace("E0", "D0")
    .replace("E-1", "d-1")
    .replace("less               1.0", "less             .1D+1"),
    "dollar comments": SQUEEZED.replace("-1.0", "-1.0 $ why").replace("same", "$same"),
    "dollar in field 3": SQUEEZED.replace("RHS\n", " y $ no entry\nRHS\n b $none\n")
    .replace("BOUNDS\n", " w $ 2\nBOUNDS\n UP v $ later\n")
    .replace(" G more", " G more $at 1")
    .replace("FR v y", "FR y $free")
    .replace("ENDATA", " y $ done\nENDATA"),
    "dollar lines": re.sub("(?m)^(?=[A-Z]+$)", f"{'':14}$cost of it\n $ 1\n", TEXT),
    "dollar as a name": re.sub(r"\bx\b", "$", SQUEEZED),
    "blank names repeat": TEXT.replace("x         less", "          less").replace(
        "b         cost", "          cost"
    ),
    "lazy constraints": TEXT.replace(" G  more", "LAZYCONS\n G  more")
    .replace(" L  less", "LAZYCONS 2\n L  less")
    .replace(" E  same", "USERCUTS\n E  same"),
    "empty sections": TEXT.replace("QUADOBJ", "SOS\nQUADOBJ").replace("END", "INDICATORS\nEND"),
    "range on a dropped row": SQUEEZED.replace(" G", " N spare\n G")
    .replace("less 1.0", "less 1.0 spare 3")
    .replace("RANGES", " b spare 1e30\nRANGES"),
    "a bound said twice": SQUEEZED.replace(" FR v y", " FR v y\n MI v y\n UP v x 20"),
    "value on an unnamed FR": re.sub(" v ", " ", SQUEEZED.replace("FR v y", "FR v y 0.0")),
    "sif sections": TEXT.replace("ROWS", "GROUPS").replace("COLUMNS", "VARIABLES"),
    "lower triangle": SQUEEZED.replace(" x y 2.0", " y x 2.0"),
    "qmatrix": FULL_MATRIX.replace("QUADOBJ", "QMATRIX"),
    "qsection, full": FULL_MATRIX.replace("QUADOBJ", "QSECTION cost"),
    "qsection, triangle": TEXT.replace("QUADOBJ", "QSECTION      cost"),
    "minimize": TEXT.replace("ROWS", "OBJSENSE\n    MIN\nROWS"),
    "second N row": SQUEEZED.replace(" G", " N spare\n G").replace("-1.0", "-1.0 spare 3"),
    "objname": SQUEEZED.replace("ROWS", "OBJNAME\n cost\nROWS\n N spare"),
    "latin-1": TEXT.replace("more", "möre").encode("latin-1"),
    "gzip without .gz": gzip.compress(TEXT.encode()),
    **{
        encoding: SPACED_NAMES.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_problem(read, spelling):
    assert_same_problem(read(SPELLINGS[spelling]), sample())


@pytest.mark.parametrize("name", ["a.QPS", "a.mps", "a.SIF", "a.b.qps", "a.Mps.GZ"])
def test_extensions(read, name):
    qp = read(gzip.compress(TEXT.encode()) if name.endswith("GZ") else TEXT, name)
    assert_same_problem(qp, sample())
    assert qp.name == "SAMPLE"


@pytest.mark.parametrize(
    "sense", ["OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE", "objsense\nmax", "*SENSE:Maximize"]
)
def test_a_file_that_maximizes_is_negated(read, sense):
    expected = sample(P=[[-8, -2], [-2, -10]], q=[-1.5, 2], r=-4.0, maximize=True)
    assert_same_problem(read(TEXT.replace("* A comment", sense)), expected)


@pytest.mark.parametrize(
    ("kind", "width", "expected"),
    [
        ("G", "3", (6, 9)),
        ("G", "-3", (6, 9)),
        ("L", "3", (3, 6)),
        ("L", "-3", (3, 6)),
        ("E", "3", (6, 9)),
        ("E", "-3", (3, 6)),
        ("L", "0", (6, 6)),
        ("L", "1e20", (-INF, 6)),
        ("E", "inf", (6, INF)),
    ],
)
def test_ranges(read, kind, width, expected):
    qp = read(SQUEEZED.replace("L less", f"{kind} less").replace("less 1.0", f"less {width}"))
    assert (qp.l[1], qp.u[1]) == expected


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ("", (0, INF)),
        ("LO v x -3", (-3, INF)),
        ("FX v x -3", (-3, -3)),
        ("PL v x", (0, INF)),
        ("UP v x 0", (0, 0)),
        ("UP v x 1e30", (0, INF)),
        ("UP v x -3", (-INF, -3)),
        ("UP v x -3\n LO v x -5", (-5, -3)),
        ("UP v x 3\n MI v x", (-INF, 3)),
        ("LO v x -Infinity\n UP v x 3", (-INF, 3)),
        ("MI v x", None),
        ("FR v x 0.0", None),
    ],
)
def test_bounds(read, bounds, expected):
    qp = read(SQUEEZED.replace("UP v x 20.0", bounds))
    assert list(zip(qp.l[3:], qp.u[3:], strict=True)) == ([expected] if expected else [])


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ("FR v x\n UP v x 2", [-INF, 2.0]),
        ("FX v x 2\n LO v x 1", [1.0, 2.0]),
        ("UP v x 2\n UP v x 3", [0.0, 3.0]),
        ("LO v x 1\n FX v x 1", [1.0, 1.0]),
        ("MI v x\n LO v x 1", [1.0, INF]),
    ],
)
def test_a_bound_stated_twice_warns_of_the_reading_taken(read, bounds, expected):
    with pytest.warns(UserWarning, match=rf"qps: line 20: .*'x'.*{re.escape(str(expected))}"):
        qp = read(SQUEEZED.replace("UP v x 20.0", bounds))
    assert [qp.l[3], qp.u[3]] == expected


@pytest.mark.parametrize(
    ("before", "lines", "warning"),
    [
        ("RANGES", " c more 7\n less 8", r"16: RHS .* first, 'b', .* 'c' \(and 1 more"),
        ("BOUNDS", " z more 7", "18: RANGES has several sets; took the first, 'w'"),
        ("QUADOBJ", " UP z y 7\n UP z new 1", "21: BOUNDS has several sets; took the first, 'v'"),
        ("BOUNDS", " w cost 7", "18: ignored a range on the objective"),
    ],
)
def test_ignored_lines_give_one_warning(read, before, lines, warning):
    with pytest.warns(UserWarning, match=f"line {warning}") as caught:
        assert_same_problem(read(SQUEEZED.replace(before, f"{lines}\n{before}")), sample())
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("before", "lines", "curvature", "bounds"),
    [
        ("QUADOBJ", " LO v z 1\n UP v z 3", 0, (1, 3)),
        ("QUADOBJ", " UP v $z 3", 0, (0, 3)),
        ("ENDATA", " z z 6", 6, (0, INF)),
    ],
)
def test_a_variable_that_columns_lacks_comes_last(read, before, lines, curvature, bounds):
    with pytest.warns(UserWarning, match="z' is not in COLUMNS"):
        qp = read(SQUEEZED.replace(before, f"{lines}\n{before}"))
    base = sample()
    P, A = sp.block_diag([base.P, [[curvature]]]), sp.block_diag([base.A, [[1]]])
    l, u = [*base.l, bounds[0]], [*base.u, bounds[1]]
    assert_same_problem(qp, QP(P, [*base.q, 0], A, l, u, base.r))


def test_a_comment_can_declare_a_variable(read):
    assert read(SQUEEZED.replace("RHS", " z $ unused\nRHS")).n == 3


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        (" G more", " X more", 5, "N, E, L or G"),
        (" L less", " L more", 6, "'more' was declared before"),
        (" x less", " M 'MARKER' 'INTORG'\n x less", 10, "integer"),
        (" UP v x 20.0", " BV v x", 19, "integer"),
        (" UP v", " UI v", 19, "integer"),
        (" UP v", " SC v", 19, "semi-continuous"),
        (" x less", " x lest", 10, "'lest' is not declared"),
        ("less -1.0", "less", 10, "pairs of row and value"),
        ("less -1.0", "more -1.0", 10, "given before"),
        ("-1.0", "-1,0", 10, "expected a number, got '-1,0'"),
        ("-1.0", "1_0", 10, "expected a number"),
        ("-1.0", "nan", 10, "expected a number"),
        ("-1.0", "1e999", 10, "finite"),
        (" b cost -4.0", " c cost four", 15, "expected a number"),
        ("same 0.5", "more 0.5", 15, "given before"),
        ("same 0.5", "same 1e30", 15, "no value of 'same'"),
        ("less 1.0", "less 1.0 less 2", 17, "range was given before"),
        ("RANGES", "RANGE", 16, "expected a section"),
        ("RANGES", "RHS", 16, "second RHS"),
        (" UP v x 20.0", " UP v x", 19, "expected a number"),
        (" FR v y", " UP v 3", 20, "a variable after the set's name"),
        (" x less", " x $lest", 10, "lest' is not declared"),
        (" FR v y", " LO v x 21", 20, "no value of 'x'"),
        (" y y 10.0", " y x 2.0", 23, "mirror"),
        ("QUADOBJ", "QMATRIX", 23, "across the diagonal"),
        ("QUADOBJ", "QCMATRIX more", 22, "quadratic constraints"),
        ("QUADOBJ", "QSECTION more", 21, "quadratic constraints"),
        ("QUADOBJ", "SOS", 22, "special ordered sets"),
        ("QUADOBJ", "ENDATA\nQUADOBJ", 22, "after ENDATA"),
        ("* A comment", "OBJSENSE UP", 2, "MIN or MAX"),
        ("* A comment", "OBJSENSE", 25, "MIN or MAX"),
        ("* A comment", "OBJNAME more", 25, "type N"),
        ("ROWS", "ENDATA", 3, "no variables"),
    ],
)
def test_a_fault_is_reported_with_its_file_and_line(read, old, new, line, cause):
    with pytest.raises(ProblemError, match=rf"problem\.qps: line {line}: .*{cause}"):
        read(SQUEEZED.replace(old, new))


def test_a_fault_in_fixed_form_is_not_blamed_on_the_spaces_in_names(read):
    with pytest.raises(ProblemError, match="line 24: expected a number"):
        read(SPACED_NAMES.replace("10.0", "1O.0"))


@pytest.mark.parametrize("limit", ["MAX_DIMENSION", "MAX_NONZEROS"])
def test_parsing_stops_at_a_limit(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(ProblemError, match=rf"line (7|10): .*{limit}"):
        read(TEXT)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_cut_anywhere_is_an_error(read, encoding):
    content = SQUEEZED.rstrip().encode(encoding)
    for length in range(1, len(content)):
        with pytest.raises(ProblemError, match=r"line \d+"):
            read(content[:length])


@pytest.mark.usefixtures("recwarn")
def test_fuzzed_text_is_a_problem_that_can_be_saved_or_a_clear_error(read, tmp_path):
    rng = random.Random(0)
    words = [
        *SQUEEZED.split(),
        "1e400",
        "-1e30",
        "1e-9999999999999999999",
        "$",
        "*",
        "\0",
        "\n",
        "\t",
        "MAX",
        "OBJSENSE",
        "QMATRIX",
        "MI",
        "FX",
        "٣",
        "",
    ]
    outcomes = []
    for _ in range(1500):
        pieces = re.split(r"(\s+)", rng.choice([TEXT, SPACED_NAMES, FULL_MATRIX]))
        for _ in range(rng.randint(1, 2)):
            start = rng.randrange(len(pieces))
            pieces[start : start + rng.choice([1, 1, 2, 7])] = [rng.choice(words)]
        try:
            qp = read("".join(pieces))
        except ProblemError as error:
            assert re.search(r"problem\.qps: line \d+: ", str(error))
            outcomes.append("error")
        else:
            save(qp, tmp_path / "again.qps")
            assert_same_problem(load(tmp_path / "again.qps"), qp)
            outcomes.append("problem")
    assert min(map(outcomes.count, ("error", "problem"))) > 30


@pytest.mark.parametrize("name", PUBLIC_FILES)
def test_a_public_file_has_its_published_optimum(data_dir, name):
    clarabel = pytest.importorskip("clarabel")
    qp = load(data_dir / "qps" / f"{name}.SIF")
    equal = qp.l == qp.u
    upper, lower = np.isfinite(qp.u) & ~equal, np.isfinite(qp.l) & ~equal
    A = sp.vstack([qp.A[equal], qp.A[upper], -qp.A[lower]], format="csc")
    b = np.concatenate([qp.u[equal], qp.u[upper], -qp.l[lower]])
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(b) - equal.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-12
    x = clarabel.DefaultSolver(sp.triu(qp.P, format="csc"), qp.q, A, b, cones, settings).solve().x
    optimum = maros_meszaros_optimum(name)
    assert qp.objective(np.array(x)) == pytest.approx(optimum, rel=1e-6, abs=1e-6)


def one_sided_rows(qp):
    """Each finite bound as a row [a, b] of aᵀx ≤ b, in an order that the file does not affect."""
    A = qp.A.toarray()
    rows = np.vstack([np.column_stack([A, qp.u]), -np.column_stack([A, qp.l])])
    rows = rows[np.isfinite(rows[:, -1])]
    return rows[np.lexsort(rows.T.astype(np.float32)[::-1])]


@pytest.mark.parametrize("name", PUBLIC_FILES)
def test_a_public_file_equals_its_mat_twin(data_dir, name):
    text = load(data_dir / "qps" / f"{name}.SIF")
    twin = load(data_dir / "maros_meszaros" / f"{name}.mat")
    if name == "QRECIPE":  # Its text has `UP 0` twice, which is [0, 0]. The twin has (−∞, 0].
        twin.l[twin.m - twin.n + np.array([50, 52])] = 0
    np.testing.assert_allclose(text.P.toarray(), twin.P.toarray(), rtol=1e-12)
    np.testing.assert_allclose([*text.q, text.r], [*twin.q, twin.r], rtol=1e-12, atol=1e-10)
    np.testing.assert_allclose(one_sided_rows(text), one_sided_rows(twin), rtol=1e-12, atol=1e-12)


def test_two_sided_rows_read_back_exactly(tmp_path):
    rng = np.random.default_rng(0)
    ends = rng.standard_normal((2, 600)) * 10.0 ** rng.integers(-2, 3, (2, 600))
    ends[:, :100] *= 10.0 ** rng.integers(-300, 15, (2, 100))
    qp = QP(None, [1.0], np.full((600, 1), 2), *np.sort(ends, axis=0))
    assert (qp.l + (qp.u - qp.l) != qp.u).any()
    save(qp, tmp_path / "ranges.qps")
    assert_same_problem(load(tmp_path / "ranges.qps"), qp)


def test_a_range_that_would_read_as_infinite_is_not_written(tmp_path):
    with pytest.raises(ProblemError, match=r"use \.npz"):
        save(QP(None, [1], [[2]], [-9e19], [9e19]), tmp_path / "wide.qps")


def test_a_name_cannot_add_lines_to_the_file(tmp_path):
    save(sample(name="a\nOBJSENSE\x85 MAX\r"), tmp_path / "named.qps")
    assert_same_problem(load(tmp_path / "named.qps"), sample())


def test_another_reader_takes_what_is_written(tmp_path):
    highspy = pytest.importorskip("highspy")
    qp = every_kind_of_row()
    save(qp, tmp_path / "written.mps")
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(tmp_path / "written.mps")) == highspy.HighsStatus.kOk
    model = highs.getModel()
    lp, matrix, hessian = model.lp_, model.lp_.a_matrix_, model.hessian_
    A = sp.csc_matrix((matrix.value_, matrix.index_, matrix.start_), (6, 3))
    P = sp.csc_matrix((hessian.value_, hessian.index_, hessian.start_), (3, 3))
    assert lp.sense_ == highspy.ObjSense.kMaximize
    np.testing.assert_array_equal(A.toarray(), qp.A[:6].toarray())
    np.testing.assert_array_equal(np.tril(P.toarray()), -np.tril(qp.P.toarray()))
    np.testing.assert_array_equal([*lp.col_cost_, lp.offset_], [*-qp.q, -qp.r])
    np.testing.assert_allclose([*lp.row_lower_, *lp.col_lower_], [*qp.l, -INF], rtol=1e-15)
    np.testing.assert_allclose([*lp.row_upper_, *lp.col_upper_], [*qp.u, INF], rtol=1e-15)
