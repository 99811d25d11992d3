"""Which way includes and imports may point. docs/architecture.md has the reasons."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
CORE = ROOT / "qpgym" / "core"
ROOMS = ["support", "linalg", "model", "kkt", "verdict", "methods", "policy", "driver"]
PUBLIC = {"qpgym.h", "qpgym_inspect.h"}
PRIVATE = {"driver/solver.h", "kkt/factor.h"}
PACKAGES = {"qpgym": "qpgym"} | {n: f"qpgym.{n}" for n in ("agents", "benchmarks", "problems")}
SOLVER = ("solver", "batch", "core", "export", "adapters", "policy", "compact", "rules", "torch")


@pytest.fixture(scope="module")
def c_sources():
    # Beside the binding's .pyx files, a build may leave what Cython made of them.
    paths = [path for form in ("*.h", "*/*.[ch]", "*.pyx", "*/*.pxi") for path in CORE.glob(form)]
    return {path.relative_to(CORE).as_posix(): path.read_text("utf-8") for path in paths}


def may_include(source, header):
    room, home = source.split("/")[0], header.split("/")[0]
    if header in PUBLIC:
        return True
    if room == "binding":
        return header == "binding/platform.h"
    if room not in ROOMS or home not in ROOMS or ".." in header:
        return False
    return room == home if header in PRIVATE else ROOMS.index(home) <= ROOMS.index(room)


def wrong_includes(sources):
    form = r'^\s*(?:#\s*include|cdef extern from)\s*(["<])([^">]+)'
    return [
        (source, header)
        for source, text in sources.items()
        for mark, header in re.findall(form, text, re.MULTILINE)
        if (header in sources or (mark == '"' and source.endswith((".c", ".h"))))
        and not may_include(source, header)
    ]


def test_includes_point_down(c_sources):
    assert {name.split("/")[0] for name in c_sources if "/" in name} == {*ROOMS, "binding"}
    assert wrong_includes(c_sources) == []


@pytest.mark.parametrize(
    ("source", "line"),
    [
        ("kkt/kkt.c", '#include "verdict/judge.h"'),
        ("methods/admm.c", "#  include <policy/view.h>"),
        ("policy/rules.c", '#include "driver/solver.h"'),
        ("driver/solve.c", '#include "kkt/factor.h"'),
        ("model/soft.c", '#include "model/../kkt/kkt.h"'),
        ("driver/solve.c", '#include "binding/platform.h"'),
        ("qpgym.h", '#include "support/vector.h"'),
        ("binding/admm.pxi", 'cdef extern from "model/model.h":'),
    ],
)
def test_a_planted_include_is_found(source, line, c_sources):
    planted = c_sources | {source: f"{line}\n{c_sources[source]}"}
    assert [where for where, _ in wrong_includes(planted)] == [source]


def test_no_files_of_the_core_call_each_other_in_a_circle(c_sources):
    files = {name: text for name, text in c_sources.items() if name.endswith(".c")}
    definition = re.compile(r"^(?!static)\w[\w ]*[ *](qpg_\w+)\([^;{]*\{", re.MULTILINE)
    home = {each: name for name, text in files.items() for each in definition.findall(text)}
    calls = {
        name: {home.get(each, name) for each in re.findall(r"\bqpg_\w+", text)} - {name}
        for name, text in files.items()
    }
    assert "kkt/kkt.c" in calls["methods/admm.c"]
    graphlib.TopologicalSorter(calls).prepare()


def imported(node, package, at_once):
    """The dotted names imported below a node. `at_once` keeps those that run on import."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        base = [package.rsplit(".", node.level - 1)[0]] if node.level else []
        yield from (".".join(filter(None, [*base, node.module, a.name])) for a in node.names)
    elif not (at_once and isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)):
        for_types = isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
        for child in node.orelse if at_once and for_types else ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                yield from imported(child, package, at_once)


@pytest.fixture(scope="module")
def modules():
    """Each module's package and syntax tree."""
    found = {}
    for folder, top in PACKAGES.items():
        for path in (ROOT / folder).rglob("*.py"):
            package = ".".join([top, *path.parent.relative_to(ROOT / folder).parts])
            name = package if path.stem == "__init__" else f"{package}.{path.stem}"
            found[name] = package, ast.parse(path.read_bytes())
    return found


def import_graph(modules, at_once):
    def owner(name):
        return name if name in modules or not name else owner(name.rpartition(".")[0])

    return {
        name: {owner(each) for each in imported(tree, package, at_once)} - {"", name}
        for name, (package, tree) in modules.items()
    }


def cycle_in(modules):
    try:
        graphlib.TopologicalSorter(import_graph(modules, at_once=True)).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def solvers_imports_of_env(modules):
    """From the solver's modules and all that they import at once, be it inside a function."""
    early, ever = import_graph(modules, at_once=True), import_graph(modules, at_once=False)
    waiting = [name for name in modules if name.partition(".")[2].split(".")[0] in SOLVER]
    seen = {"qpgym"}  # The front page has every public name, the environment's too.
    while waiting:
        seen.add(name := waiting.pop())
        waiting += early[name] - seen
    edges = ((name, target) for name in seen - {"qpgym"} for target in ever[name])
    return sorted(edge for edge in edges if is_env(edge[1]) and not is_env(edge[0]))


def is_env(name):
    return f"{name}.".startswith("qpgym.env.")


def with_line(modules, name, line):
    package, tree = modules[name]
    return modules | {name: (package, ast.Module([*tree.body, *ast.parse(line).body], []))}


def test_no_imports_form_a_cycle(modules):
    assert cycle_in(modules) == []


@pytest.mark.parametrize("line", ["from qpgym.solver import solve", "from . import solver"])
def test_a_planted_cycle_is_found(line, modules):
    assert {"qpgym.problem", "qpgym.solver"} <= {
        *cycle_in(with_line(modules, "qpgym.problem", line))
    }


def test_the_solver_imports_nothing_from_env(modules):
    assert solvers_imports_of_env(modules) == []


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("qpgym.policy", "import qpgym.env.rewards"),
        ("qpgym.observation", "def late():\n    from qpgym.env import rewards"),
    ],
)
def test_a_planted_import_of_env_is_found(name, line, modules):
    assert solvers_imports_of_env(with_line(modules, name, line)) == [(name, "qpgym.env.rewards")]
