import bz2
import gzip
import io
import lzma
import pickle
import random
import re
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from problem_checks import INF, assert_same_problem, every_kind_of_row, refused_within

from qpgym import QP, ProblemError, limits
from qpgym.problems.files import load, problem_files, save

FIXTURES = Path(__file__).parents[1] / "fixtures" / "problems"
PARTS = {
    "P": np.array([[2.0, 1], [1, 3]]),
    "q": np.array([1.0, 200]),
    "A": np.array([[1.0, 2], [0, 1], [0, 0]]),
    "l": np.array([0, -1e20, -1]),
    "u": np.array([4, 5, 1e20]),
}


def mat_bytes(compress=False, **changes):
    buffer = io.BytesIO()
    sparse = {name: sp.csc_matrix(PARTS[name]) for name in "PA"}
    scipy.io.savemat(buffer, PARTS | sparse | changes, do_compression=compress)
    return buffer.getvalue()


def npz_bytes(**arrays):
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def own_npz_bytes(**changes):
    with np.load(FIXTURES / "version_1.npz") as archive:
        return npz_bytes(**dict(archive) | changes)


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "name", ["a.npz", "a.qps", "a.MPS", "a.qps.gz", "a.NPZ.gz", "a.mps.bz2", "a.npz.XZ"]
)
@pytest.mark.parametrize(
    "qp",
    [
        every_kind_of_row(),
        QP(None, [0.0, 0.0], name="empty"),
        QP(np.eye(2), [1, 2], np.eye(2), [0, -INF], [INF, INF], name="a free bound"),
        QP(np.eye(2), [1, 2], np.eye(2)[[1, 0, 0]], [0, 1, -2], [0, 2, 0], name="bounds ρ"),
    ],
    ids=lambda qp: qp.name,
)
def test_a_saved_problem_reads_back_the_same(tmp_path, qp, name):
    save(qp, tmp_path / name)
    again = load(tmp_path / name)
    assert_same_problem(again, qp)
    assert again.name == qp.name
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", ["version_1.npz", "version_1.qps"])
def test_files_of_the_first_release_still_open(name):
    assert_same_problem(load(FIXTURES / name), every_kind_of_row())


@pytest.mark.parametrize("name", ["afiro", "pilot.ja", "afiro.bz2"])
def test_mps_needs_no_extension(write, name):
    text = b"* A comment\n\n" + (FIXTURES / "version_1.qps").read_bytes()
    path = write(name, bz2.compress(text) if "bz2" in name else text)
    assert_same_problem(load(path), every_kind_of_row())


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_save_compresses_as_the_name_says(tmp_path, suffix, module):
    save(every_kind_of_row(), path := tmp_path / f"a.qps.{suffix}")
    assert b"ENDATA" in module.decompress(path.read_bytes())


def test_a_newer_format_is_refused(write):
    with pytest.raises(ProblemError, match=r"version 3.*upgrade"):
        load(write("new.npz", own_npz_bytes(qpgym_format=3)))


def test_a_failed_save_names_the_file_and_keeps_the_old_one(write):
    old = write("old.mat", b"precious")
    with pytest.raises(ProblemError, match=r"old\.mat: cannot write this format"):
        save(every_kind_of_row(), old)
    with pytest.raises(ProblemError, match=r"inside\.npz: "):
        save(every_kind_of_row(), old / "inside.npz")
    assert old.read_bytes() == b"precious"


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"P": PARTS["P"], "A": PARTS["A"].astype(np.int16)},
        {"q": PARTS["q"].astype(np.uint8)[:, None]},
        {"P": sp.triu(PARTS["P"], format="csc"), "u": sp.csc_matrix(PARTS["u"])},
        {"l": np.array([0, 1e5 - 1e20, -1])},
        {"note": "text", "options": {"tolerance": 1}, "z": 1j},
    ],
)
def test_mat_files(write, changes, compress):
    path = write("a.mat", mat_bytes(compress, r=np.int16(-100), **changes))
    assert_same_problem(load(path), QP(**PARTS, r=-100.0))


def test_public_mat_files_read_as_scipy_reads_them(data_dir):
    files = problem_files(data_dir / "maros_meszaros")
    for path in (path for path in files if path.stat().st_size < 100_000):
        qp, raw = load(path), scipy.io.loadmat(path, mat_dtype=True)
        assert (raw["P"] != qp.P).nnz == (raw["A"] != qp.A).nnz == 0
        for part in "qlur":
            expected = raw[part].ravel()
            expected[abs(expected) > 9e19] *= INF
            np.testing.assert_array_equal(getattr(qp, part), expected)


def test_qpsolvers_files_read_as_qpsolvers_reads_them(data_dir):
    qpsolvers = pytest.importorskip("qpsolvers")
    for path in problem_files(data_dir / "mpc"):
        P, q, G, h, A, b, lb, ub = qpsolvers.Problem.load(path).unpack()
        blocks = [(G, np.full(len(h), -INF), h), (A, b, b), (np.eye(len(q)), lb, ub)]
        rows = [block for block in blocks if block[1] is not None]
        A, l, u = (np.concatenate(part) for part in zip(*rows, strict=True))
        binding = np.isfinite(l) | np.isfinite(u) | (np.arange(len(l)) < len(h))
        assert_same_problem(load(path), QP(P, q, A[binding], l[binding], u[binding]))


def test_npz_in_either_form(write):
    assert_same_problem(load(write("osqp.npz", npz_bytes(**PARTS))), QP(**PARTS))
    P, q = PARTS["P"], PARTS["q"]
    split = npz_bytes(P=P, q=q, G=None, h=None, A=[[1, 2]], b=[3], lb=[-INF, 0], ub=None)
    expected = QP(P, q, [[1, 2], [0, 1]], [3, 0], [3, INF])
    assert_same_problem(load(write("split.npz", split)), expected)


class Touch:
    """Creates a file when unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_pickle_is_neither_run_nor_taken_for_an_absent_part(write, tmp_path):
    marker = tmp_path / "ran"
    for G in (Touch(marker), sp.csc_matrix(PARTS["A"]), [None, None]):
        path = write("a.npz", npz_bytes(P=PARTS["P"], q=PARTS["q"], G=G, h=None))
        with pytest.raises(ProblemError, match="G is a pickled object"):
            load(path)
    with pytest.raises(ProblemError, match=r"not an \.npz"):
        load(write("b.npz", pickle.dumps(Touch(marker))))
    assert not marker.exists()


BAD_FILES = [
    ("a.txt", b"ROWS", "unknown format"),
    ("a.qps", b"", "empty"),
    ("a.qps", b"<!DOCTYPE html>", "line 1"),
    ("a.qps.gz", gzip.compress(b"ROWS")[:-3], "truncated"),
    ("a.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\3IM", "-v7"),
    ("a.mat", mat_bytes(q=[1j, 2]), "q must be an array of real numbers"),
    ("a.mat", mat_bytes(q=[np.nan, 2]), r"q\[0\]"),
    ("a.mat", mat_bytes(l=[5, 0, 0]), r"l\[0\] exceeds"),
    ("a.mat", mat_bytes(lb=[0, 0, 0]), "lb must have length 2"),
    ("a.mat", mat_bytes(A=sp.csc_matrix((2**31 - 1, 2))), "MAX_DIMENSION"),
    ("a.mat", mat_bytes(A=sp.csc_matrix(([1.0], [7], [0, 1, 1]), (3, 2))), "row index"),
    ("a.npz", npz_bytes(x=[1]), "lacks P, q"),
    ("a.npz", npz_bytes(P=None, q=[1], A=[[1]]), "A is given without"),
    ("a.npz", npz_bytes(P=None, q=[1], G=[[1]], h=None), "G is given without h"),
    ("a.npz", npz_bytes(P=None, q=[1], G=[[1, 1]], h=[1]), "G must have 1 columns"),
    ("a.npz", npz_bytes(P=None, q=[1], lb=[1], ub=[0]), r"lb\[0\]"),
    ("a.npz", npz_bytes(P=None, q=["1"]), "real numbers"),
    ("a.npz", own_npz_bytes(P_indices=[0, 1, 0, 10**9]), "row index"),
    ("a.npz", own_npz_bytes(P_indices=[0, -1, 0, 1]), "row index"),
    ("a.npz", own_npz_bytes(P_indices=[0, 0.5, 0, 1]), "row index"),
    ("a.npz", own_npz_bytes(P_indptr=[0, 10**9, 4, 4]), "column pointers"),
    ("a.npz", own_npz_bytes(P_indptr=np.array([0, 3, 2, 4], np.uint8)), "column pointers"),
    ("a.npz", own_npz_bytes(P_indptr=[0, 2, 4]), "column pointers"),
    ("a.npz", own_npz_bytes(A_data=None), "lacks A_data"),
    ("a.npz", own_npz_bytes(maximize=[1, 2]), "single bool"),
    ("a.npz", own_npz_bytes(name=np.array(-1, np.int32).view("U1")), "not text"),
]


@pytest.mark.parametrize(("name", "content", "cause"), BAD_FILES, ids=[c for *_, c in BAD_FILES])
def test_a_bad_file_is_named_with_the_cause(write, name, content, cause):
    with pytest.raises(ProblemError, match=f"{re.escape(name)}: .*{cause}"):
        load(write(name, content))


def test_what_is_not_a_file(tmp_path):
    with pytest.raises(ProblemError, match=r"absent\.qps: no such file"):
        load(tmp_path / "absent.qps")
    with pytest.raises(ProblemError, match="not a file"):
        load(tmp_path)


BINARY_FILES = {
    "plain.mat": mat_bytes(),
    "compressed.mat": mat_bytes(compress=True),
    "own.npz": (FIXTURES / "version_1.npz").read_bytes(),
    "plain.npz": npz_bytes(**PARTS),
    "text.qps.gz": gzip.compress((FIXTURES / "version_1.qps").read_bytes()),
    "text.qps.bz2": bz2.compress((FIXTURES / "version_1.qps").read_bytes()),
    "text.xz": lzma.compress((FIXTURES / "version_1.qps").read_bytes(), preset=0),
}


@pytest.mark.parametrize("name", BINARY_FILES)
def test_a_binary_file_cut_anywhere_is_an_error(write, name):
    content = BINARY_FILES[name]
    for length in range(0, len(content), 1 + len(content) // 1000):
        with pytest.raises(ProblemError, match=name):
            load(write(name, content[:length]))


@pytest.mark.parametrize("name", BINARY_FILES)
def test_a_damaged_byte_never_crashes_and_never_passes_a_checksum(write, name):
    rng, original = random.Random(0), load(write(name, BINARY_FILES[name]))
    for _ in range(300):
        content = bytearray(BINARY_FILES[name])
        content[rng.randrange(len(content))] = rng.choice([0, 1, 127, 255, rng.randrange(256)])
        try:
            qp = load(write(name, content))
        except ProblemError as error:
            assert name in str(error)
        else:
            if name != "plain.mat":  # It has no checksum.
                assert_same_problem(qp, original)


def zipped(content, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        archive.writestr("P.npy", content)
        archive.writestr("q.npy", b"")
    return buffer.getvalue()


def compressed_variable(stated_size, payload):
    packed = zlib.compress(struct.pack("<II", 14, stated_size) + payload)
    return mat_bytes()[:128] + struct.pack("<II", 15, len(packed)) + packed


def understated(archive):
    """The archive, with its directory claiming that the entry inflates to 100 bytes."""
    size_field = archive.index(b"PK\1\2") + 24
    return archive[:size_field] + struct.pack("<I", 100) + archive[size_field + 4 :]


@pytest.mark.parametrize(
    ("name", "pack", "cause"),
    [
        ("a.qps", bytes, "MAX_FILE_BYTES"),
        ("a.qps.gz", gzip.compress, "MAX_FILE_BYTES"),
        ("a.qps.gz", lambda zeros: gzip.compress(zeros) + gzip.compress(b""), "MAX_FILE_BYTES"),
        ("a.qps.bz2", bz2.compress, "MAX_FILE_BYTES"),
        ("a.qps.xz", lambda zeros: lzma.compress(zeros, preset=0), "MAX_FILE_BYTES"),
        ("a.npz", zipped, "MAX_FILE_BYTES"),
        ("a.npz", lambda zeros: understated(zipped(zeros)), "corrupt"),
        ("a.npz", lambda zeros: understated(zipped(zeros, zipfile.ZIP_BZIP2)), "method"),
        ("a.mat", lambda zeros: compressed_variable(len(zeros), zeros), "MAX_FILE_BYTES"),
        ("a.mat", lambda zeros: compressed_variable(100, zeros), "stated size"),
    ],
)
def test_a_bomb_is_refused_before_it_is_inflated(write, monkeypatch, name, pack, cause):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 5_000_000)
    path = write(name, pack(bytes(8_000_000)))
    with refused_within(megabytes=1, match=cause):
        load(path)


def test_an_array_header_cannot_ask_for_memory(write):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (10**9,)}
    np.lib.format.write_array_header_1_0(header, fields)
    path = write("a.npz", zipped(header.getvalue()))
    with refused_within(megabytes=1, match="P is corrupt"):
        load(path)


def test_problem_files(tmp_path, write):
    with pytest.raises(ProblemError, match="no problem file"):
        problem_files(tmp_path)
    for name in ("b.QPS.gz", "a.npz", "notes.txt", "._a.npz", "log.gz", "README"):
        write(name, b"")
    write("cut.gz", b"\x1f\x8b")
    for name in ("afiro", "afiro.bak"):
        write(name, (FIXTURES / "version_1.qps").read_bytes())
    (tmp_path / "folder.mat").mkdir()
    assert problem_files(tmp_path) == [tmp_path / name for name in ("a.npz", "afiro", "b.QPS.gz")]


def test_importing_the_readers_loads_nothing_heavy():
    code = "import sys, qpgym.problems.files; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pooch", "scipy.io", "rich", "tyro", "torch", "h5py", "highspy"} & set(modules)


def test_bounds_in_text_may_cross_by_rounding_alone(write):
    text = f"ROWS\n N c\nCOLUMNS\n x c 1\nBOUNDS\n LO b x {0.1 + 0.2}\n UP b x 0.3\nENDATA\n"
    qp = load(write("a.mps", text.encode()))
    assert [*qp.l, *qp.u] == pytest.approx([0.3, 0.3])
