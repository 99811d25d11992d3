import dataclasses
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from c_programs import compile_c, needs_compiler
from reference import osqp_solution

import qpgym
from qpgym import QP, PolicyError, ProblemError, Solver, cli
from qpgym.benchmarks.solver.sequences import mpc
from qpgym.problems import generate, generate_stream, save
from qpgym.problems.slacks import with_slacks

ROOT = Path(__file__).parents[2]
TWO_CONTROLLERS = Path(__file__).with_name("two.c")
pytestmark = needs_compiler


def build(folder, objects, main=None):
    sources = folder / "qp.c", main or folder / "main.c", *objects
    compile_c("-I", folder, *sources, "-lm", "-o", folder / "run")
    return folder / "run"


def printed(program):
    lines = subprocess.run([program], stdout=subprocess.PIPE, text=True).stdout.splitlines()
    return dict(map(str.split, lines))


@pytest.mark.parametrize(
    ("qp", "policy"),
    [
        (generate("random_qp"), "compact"),
        (generate("lp"), "active-set"),
        (generate("planning", size=1000), "compact"),
        (generate("planning"), "compact"),
        (generate("lp", 1, 100), "compact"),
        (generate("portfolio"), "osqp"),
        (QP([[2]], [4], r=1.5), "compact"),
    ],
    ids=["dense", "lp", "supernodal", "sparse", "handed over", "osqp's rule", "no rows"],
)
def test_the_example_prints_the_optimum(qp, policy, core_objects, tmp_path, monkeypatch):
    found = printed(build(Solver(qp, policy=policy).export(tmp_path / "c"), core_objects))
    monkeypatch.setattr(qpgym.limits, "MAX_CACHE_BYTES", 0)
    expected = Solver(qp, policy=policy).solve()
    assert found["status"] == "solved"
    assert float(found["objective"]) == pytest.approx(expected.objective, rel=1e-5)
    assert int(found["iterations"]) == pytest.approx(expected.iterations, rel=0.2, abs=1)


def test_the_command_keeps_a_files_sign_and_takes_settings(core_objects, tmp_path):
    save(QP([[2]], [-4], r=1, maximize=True), tmp_path / "most.qps")
    save(generate("random_qp"), tmp_path / "hard.npz")
    for name, flags, key, expected in (
        ("most.qps", [], "objective", "3"),
        ("hard.npz", ["--max-iter", "2"], "status", "max_iter"),
    ):
        folder = tmp_path / f"{name} c"
        assert cli.main(["export", str(tmp_path / name), "--out", str(folder), *flags]) == 0
        assert printed(build(folder, core_objects))[key] == expected


def test_a_closed_loop_follows_python_and_osqp(core_objects, tmp_path):
    (qp,), rng = mpc(1, seed=0), np.random.default_rng(0)
    solver, states = Solver(qp), 12
    program = build(solver.export(tmp_path / "c"), core_objects, Path(__file__).with_name("loop.c"))
    dynamics = -qp.A[states : 2 * states, :states].toarray()
    with subprocess.Popen([program], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:

        def ask(qp, max_iter=100, sign=1):
            parts = [max_iter], qp.q, qp.l, qp.u, sign * sp.triu(qp.P, format="csc").data, qp.A.data
            child.stdin.write(np.concatenate(parts).tobytes())
            child.stdin.flush()
            reply = np.frombuffer(child.stdout.read(8 * (3 + qp.n)))
            return *reply[:3], reply[3:]

        error, status, iterations, _ = ask(qp, max_iter=2)
        assert (error, status, iterations) == (0, 4, 2)  # QPG_MAX_ITER
        assert ask(dataclasses.replace(qp, q=qp.q + 1), max_iter=-5)[:3] == (0, 4, 1)
        counts = []
        for step in range(25):
            error, status, iterations, x = ask(qp)
            solver.update(P=qp.P, q=qp.q, A=qp.A, l=qp.l, u=qp.u)
            assert (error, status) == (0, 1)
            np.testing.assert_allclose(x, solver.solve().x, atol=1e-4)
            if step % 8 == 0:
                np.testing.assert_allclose(x, osqp_solution(qp).x, atol=1e-4)
            counts.append(iterations)
            last, l, u, A = qp, qp.l.copy(), qp.u.copy(), qp.A.copy()
            l[:states] = u[:states] = dynamics @ (x[:states] + rng.uniform(-0.1, 0.1, states))
            A.data *= rng.uniform(0.999, 1.001, A.nnz)
            qp = dataclasses.replace(qp, P=1.01 * qp.P, q=rng.normal(0, 0.01, qp.n), A=A, l=l, u=u)
        assert 0 < np.mean(counts) < 8
        error, status, iterations, _ = ask(last, sign=-1)
        assert error != 0 and (status, iterations) == (1, 0)  # Refused, and nothing has changed.
        child.stdin.close()


def play(folder, objects, problems):
    """Each step's iterations, factorizations, x and violation, from the exported C."""
    program = build(folder, objects, Path(__file__).with_name("stream.c"))
    parts = [getattr(qp, name) for qp in problems for name in (*"qlu", "soft", "soft_quadratic")]
    given = np.concatenate([part for part in parts if part is not None]).tobytes()
    output = subprocess.run([program], input=given, stdout=subprocess.PIPE, check=True).stdout
    steps = np.frombuffer(output).reshape(len(problems), -1)
    return steps[:, 0], steps[:, 1], *np.hsplit(steps[:, 2:], [problems[0].n])


def memory_of(folder):
    return int(re.search(r"QP_MEMORY (\d+)", (folder / "qp.h").read_text("utf-8"))[1])


def test_soft_weights_are_exported_and_updated(core_objects, tmp_path):
    hard = generate("random_qp")
    rows = np.where(np.arange(hard.m) % 3, 1, np.inf)
    weights = (0.02, 0.1), (0.1, 0), (1e4, 1), (1e-3, 2)
    problems = [dataclasses.replace(hard, soft=w * rows, soft_quadratic=w2) for w, w2 in weights]
    save(problems[0], tmp_path / "soft.npz")
    assert cli.main(["export", str(tmp_path / "soft.npz"), "--out", str(tmp_path / "c")]) == 0
    right = [osqp_solution(with_slacks(qp)).x[: qp.n] for qp in problems]
    objective = float(printed(build(tmp_path / "c", core_objects))["objective"])
    assert objective == pytest.approx(problems[0].objective(right[0]), rel=1e-5)
    *_, x, violation = play(tmp_path / "c", core_objects, problems)
    np.testing.assert_allclose(x, right, atol=1e-4)
    Ax = x @ hard.A.T
    np.testing.assert_allclose(violation, abs(Ax - Ax.clip(hard.l, hard.u)), atol=1e-6)
    assert violation[0].max() > 1e-2 > violation[2].max()


def test_a_cache_spares_a_stream_its_factorizations(core_objects, tmp_path):
    stream, factorizations = generate_stream("sparse_masses", steps=20), []
    for budget in (0, 1 << 22):
        folder = Solver(stream[0]).export(tmp_path / str(budget), cache_bytes=budget)
        _, counts, x, _ = play(folder, core_objects, stream)
        factorizations.append(counts.sum())
        for step in (0, 7, 19):
            np.testing.assert_allclose(x[step], osqp_solution(stream[step]).x, atol=1e-4)
    assert factorizations[1] < factorizations[0] / 2


@pytest.mark.parametrize("family", ["random_qp", "planning"])
def test_the_memory_grows_within_the_budget(family, tmp_path):
    save(generate(family), file := tmp_path / "qp.npz")
    sizes = {}
    for budget in (0, 1, 3000, 20_000, 10**12):
        flags = "--out", str(tmp_path / str(budget)), "--cache-bytes", str(budget)
        assert cli.main(["export", str(file), *flags]) == 0
        sizes[budget] = memory_of(tmp_path / str(budget))
        assert 0 <= sizes[budget] - sizes[0] <= budget
    assert sizes[0] + 10_000 < sizes[20_000] <= sizes[10**12]


@pytest.mark.parametrize("budget", [-1, 1.5, "1", None, True])
def test_a_bad_budget_is_refused(budget, tmp_path):
    with pytest.raises(ProblemError, match="cache_bytes must be a whole number"):
        Solver([[1]], [1]).export(tmp_path / "c", cache_bytes=budget)
    assert not list(tmp_path.iterdir())


def test_re_solves_use_the_second_network(core_objects, tmp_path, monkeypatch):
    monkeypatch.setattr(qpgym.limits, "MAX_CACHE_BYTES", 0)
    stream, first = generate_stream("sparse_masses", steps=6), qpgym.load_policy("compact")
    first = dataclasses.replace(first, opens=False, resolve_hidden=None, resolve_heads=None)
    both = dataclasses.replace(first, resolve_hidden=first.hidden, resolve_heads=0.1 * first.heads)

    def iterations(policy):
        solver = Solver(stream[0], policy=policy)
        return sum(
            solver.update(q=qp.q, l=qp.l, u=qp.u) or solver.solve().iterations for qp in stream
        )

    folder = Solver(stream[0], policy=both).export(tmp_path / "c")
    found = play(folder, core_objects, stream)[0].sum()
    assert abs(found - iterations(both)) < abs(found - iterations(first)) / 3


def test_the_c_interface_checks_its_caller(core_objects, tmp_path):
    folder = Solver(np.eye(2), [0, 0], [[0.9, 1]], [1], [1]).export(tmp_path / "c")
    program = build(folder, core_objects, Path(__file__).with_name("caller.c"))
    run = subprocess.run([program], stdout=subprocess.PIPE, text=True)
    assert (run.returncode, run.stdout) == (0, "")


@pytest.mark.skipif(not shutil.which("nm"), reason="needs binutils")
def test_the_core_calls_no_allocator_and_has_no_globals(core_objects):
    listing = subprocess.run(["nm", *core_objects], capture_output=True, text=True).stdout
    symbols = re.findall(r"^\w* +(\w) _*(\S+)$", listing, re.MULTILINE)
    needed = {name for kind, name in symbols if kind == "U" and not name.startswith("qpg_")}
    assert "sqrt" in needed
    assert not [name for name in needed if re.search("alloc|free|printf|gemm|puts", name)]
    assert not [name for kind, name in symbols if kind in "BbCD"]


@pytest.mark.skipif(not shutil.which("cmake"), reason="needs CMake")
def test_cmake_builds_the_example_and_a_program_with_two_folders(tmp_path):
    Solver([[2]], [4]).export(tmp_path / "first")
    export_arm_and_leg(tmp_path / "first", tmp_path / "second")
    shutil.copy(TWO_CONTROLLERS, tmp_path)
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.13)\nproject(robot C)\n"
        "add_subdirectory(first)\nadd_subdirectory(second)\n"
        "add_executable(robot two.c)\ntarget_link_libraries(robot qp leg)\n"
    )
    built = tmp_path / "build"
    for arguments in (["-S", tmp_path, "-B", built], ["--build", built]):
        subprocess.run(["cmake", *arguments], check=True, capture_output=True)
    example = printed(built / "first" / "example")
    assert (example["status"], example["objective"]) == ("solved", "-4")
    assert_both_solve(built / "robot")


def export_arm_and_leg(arms_folder, legs_folder):
    Solver(np.eye(2), [-1, -3], [[1, 1]], u=[1]).export(arms_folder, prefix="arm")
    save(QP(np.eye(3), [1, 2, 3], np.eye(3), l=[-2.5] * 3), file := legs_folder.with_suffix(".qps"))
    flags = "--out", str(legs_folder), "--prefix", "leg", "--policy", "active-set"
    assert cli.main(["export", str(file), *flags]) == 0


def assert_both_solve(program):
    found = {name: float(value) for name, value in printed(program).items()}
    assert found == pytest.approx({"arm": 1.5, "leg": -2.5}, abs=1e-4)


@pytest.mark.parametrize("second", ["a", "b"], ids=["one folder", "two folders"])
def test_two_controllers_share_one_core(second, core_objects, tmp_path):
    a, b, program = tmp_path / "a", tmp_path / second, tmp_path / "run"
    export_arm_and_leg(a, b)
    sources = TWO_CONTROLLERS, a / "arm.c", b / "leg.c", *core_objects
    compile_c("-I", a, "-I", b, *sources, "-lm", "-o", program)
    assert_both_solve(program)
    assert not list(tmp_path.rglob("qp.*"))


def test_a_problem_joins_only_the_same_core_under_a_new_name(tmp_path):
    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    solver = Solver([[1]], [1])
    solver.export(tmp_path, prefix="arm")
    (tmp_path / "main.c").write_text("mine")
    before = files()
    solver.export(tmp_path)
    after = files()
    assert after.items() >= before.items()
    assert {path.name for path in after.keys() - before.keys()} == {"qp.h", "qp.c"}
    with pytest.raises(ProblemError, match=r"arm\.[ch] is in the way; choose another prefix"):
        solver.export(tmp_path, prefix="ARM")
    assert files() == after
    (tmp_path / "qpgym.h").write_text("// Of another version.")
    with pytest.raises(ProblemError, match=r"qpgym\.h is missing or is not this qpgym's"):
        solver.export(tmp_path, prefix="leg")


@pytest.mark.parametrize(
    ("prefixes", "cause"),
    [
        (
            ["", "2arm", "a-b", "../a", "arm\n", "arm_", "_a", "ärm", "a" * 41, None],
            "be a name",
        ),
        (["qpg", "QPG_arm", "qpgym"], "core's own names"),
        (["math", "features"], "hide the C library's"),
        (["main", "m"], "example or CMake"),
        (["aux"], "Windows"),
    ],
)
def test_a_bad_prefix_is_refused(prefixes, cause, tmp_path):
    for prefix in prefixes:
        with pytest.raises(ProblemError, match=cause):
            Solver([[1]], [1]).export(tmp_path / "c", prefix=prefix)
    assert not list(tmp_path.iterdir())


def test_nothing_is_overwritten_or_left_half_written(tmp_path):
    (tmp_path / "mine.c").write_text("mine")
    for target in (tmp_path, tmp_path / "mine.c"):
        with pytest.raises(ProblemError, match="new or empty folder"):
            Solver([[1]], [1]).export(target)
    with pytest.raises(PolicyError, match="compact policy or a rule"):
        Solver([[1]], [1], policy=lambda o: o["dual_mask"], protocol="fast").export(tmp_path / "c")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_robot_example_goes_the_whole_way(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["sh", ROOT / "examples" / "robot" / "run.sh", "--steps", "2", "--quiet", "True"]
    run = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    path = np.array(re.findall(r"position +(\S+) +speed +(\S+)", run.stdout), float)
    assert len(path) == 40 and abs(path[-1]).max() < 1e-2
    assert abs(path[:, 1]).max() == pytest.approx(1.5, abs=1e-5)
